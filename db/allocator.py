"""The one place where alarms become requests."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.alarms import RANKING
from trufas.db.locks import Lock, hold
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.requests import CLOSED_STATES, Request, RequestEvent, RequestKind, RequestState
from trufas.db.settings import RequestSettings
from trufas.pipeline.results import Verdict

ACTOR = "trufas"


def allocate(
    session: Session, field_id: int, settings: RequestSettings, run_id: int | None = None
) -> list[Request]:
    """Open a switch for each star that deserves one and has none, best first. Returns the new requests."""
    hold(session, Lock.ALARMS, field_id)
    deserving = _best_alarms(session, field_id, settings)
    switches = select(Request).where(
        Request.field_id == field_id, Request.kind == RequestKind.SWITCH, Request.state.not_in(CLOSED_STATES)
    )
    for request in session.scalars(switches).all():
        best = deserving.pop(request.star_pk, None)
        # The window stays, and is credited to the alarm that now earns it.
        if best and request.alarm_id not in best:
            request.alarm_id = best[0]
            _log(session, request, f"now held for alarm {best[0]}")
    opened = [
        Request(
            field_id=field_id,
            star_pk=star_pk,
            alarm_id=alarm_ids[0],
            run_id=run_id,
            kind=RequestKind.SWITCH,
            state=RequestState.PROPOSED,
        )
        for star_pk, alarm_ids in deserving.items()
    ]
    session.add_all(opened)
    session.flush()
    for request in opened:
        _log(session, request, f"alarm {request.alarm_id} asks for the fast cadence")
    return opened


def _best_alarms(session: Session, field_id: int, settings: RequestSettings) -> dict[int, list[int]]:
    """By star, the ids of its alarms that ask for a window. Stars and alarms come best first."""
    verdicts = [Verdict.PLANET, Verdict.SINGLE_EVENT, *([Verdict.BINARY] if settings.binaries else [])]
    asking = select(Alarm.star_pk, Alarm.id).where(
        Alarm.field_id == field_id,
        Alarm.state == AlarmState.ACTIVE,
        Alarm.verdict.is_(None) | Alarm.verdict.in_(verdicts),
    )
    best: dict[int, list[int]] = {}
    for star_pk, alarm_id in session.execute(asking.order_by(*RANKING)):
        best.setdefault(star_pk, []).append(alarm_id)
    return best


def _log(session: Session, request: Request, reason: str) -> None:
    session.add(RequestEvent(request_id=request.id, state=request.state, actor=ACTOR, reason=reason))
