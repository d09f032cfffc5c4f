"""Follow-up from the ground. Each is a request of kind `follow_up`, and takes no window."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from trufas.db.alarms.reports import Report, standing_reports
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import Clash, NotFound
from trufas.db.fields import find_field, locked
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.corrections import Correction, in_force
from trufas.db.models.fields import Field, Star
from trufas.db.models.follow_ups import FollowUp, FollowUpState, Priority, Technique
from trufas.db.models.requests import CLOSED_STATES, Request, RequestKind, RequestState
from trufas.db.requests.log import log
from trufas.pipeline.planning.transits import MINUTES_PER_DAY
from trufas.pipeline.results import FollowUpOutcome

# How a follow-up appears among the other requests.
REQUEST_STATES = {
    FollowUpState.REQUESTED: RequestState.APPROVED,
    FollowUpState.SCHEDULED: RequestState.ACKNOWLEDGED,
    FollowUpState.OBSERVED: RequestState.RELEASED,
    FollowUpState.CANCELLED: RequestState.FAILED,
}
FOLLOW_UP_STATES = {request: own for own, request in REQUEST_STATES.items()}


@dataclass(frozen=True, kw_only=True)
class FollowUpRow(Listed):
    """A follow-up request. Its id is the request's, so `request_log` has its history."""

    id: int
    field: str
    star_id: str
    alarm_id: int
    technique: Technique
    priority: Priority
    state: FollowUpState
    comment: str
    requested_by: str
    created_at: datetime
    ra_deg: float | None
    dec_deg: float | None
    magnitude: float | None
    outcome: FollowUpOutcome | None
    transit_bjd: float | None
    transit_err_minutes: float | None


def request_follow_up(
    session: Session,
    alarm_id: int,
    technique: Technique,
    priority: Priority = Priority.NORMAL,
    *,
    actor: str,
    comment: str = "",
) -> FollowUpRow:
    """Ask for an observation of an alarm.

    Raises:
        Clash: The same is asked already and still open, or the alarm was merged.
    """
    actor, comment = check_actor(actor), check_comment(comment)
    technique, priority = Technique(technique), Priority(priority)
    alarm = locked(session, Alarm, alarm_id)
    if alarm.state is AlarmState.MERGED:
        raise Clash(f"alarm {alarm_id} was merged into alarm {alarm.merged_into_id}: follow up that one")
    for earlier in _open_alike(session, alarm_id, technique):
        raise Clash(
            f"{earlier.requested_by} has asked for {technique} of alarm {alarm_id}, in request {earlier.id}"
        )
    request = Request(
        field_id=alarm.field_id,
        star_pk=alarm.star_pk,
        alarm_id=alarm_id,
        kind=RequestKind.FOLLOW_UP,
        state=REQUEST_STATES[FollowUpState.REQUESTED],
        made_week=session.get_one(Field, alarm.field_id).week,
    )
    session.add(request)
    session.flush()
    session.add(
        FollowUp(
            request_id=request.id, technique=technique, priority=priority, comment=comment, requested_by=actor
        )
    )
    log(
        session,
        request,
        actor,
        f"{technique} requested, priority {priority}" + (f": {comment}" if comment else ""),
    )
    return get_follow_up(session, request.id)


def update_follow_up(
    session: Session,
    request_id: int,
    *,
    state: FollowUpState | None = None,
    priority: Priority | None = None,
    actor: str,
    comment: str = "",
) -> FollowUpRow:
    """Change a follow-up's state or priority, or add a comment to its log.

    Raises:
        Clash: It was observed or cancelled, and can take only comments.
    """
    actor, comment = check_actor(actor), check_comment(comment)
    get_follow_up(session, request_id)
    request, follow_up = locked(session, Request, request_id), session.get_one(FollowUp, request_id)
    was, changes = FOLLOW_UP_STATES[request.state], []
    state, priority = FollowUpState(state or was), Priority(priority or follow_up.priority)
    if state is not was:
        changes.append(str(state))
    if priority is not follow_up.priority:
        changes.append(f"priority {priority}")
    if changes and request.state in CLOSED_STATES:
        raise Clash(f"follow-up {request_id} was {was}: ask for a new one")
    request.state, follow_up.priority = REQUEST_STATES[state], priority
    if changes or comment:
        log(session, request, actor, ": ".join(filter(None, (", ".join(changes), comment))))
    return get_follow_up(session, request_id)


def list_follow_ups(
    session: Session,
    field: str | None = None,
    *,
    alarm_id: int | None = None,
    state: FollowUpState | None = None,
) -> list[FollowUpRow]:
    """The follow-up requests of one field or of all: open ones first, by priority and then by age."""
    conditions = [] if field is None else [Request.field_id == find_field(session, field)]
    if alarm_id is not None:
        conditions.append(Request.alarm_id == alarm_id)
    if state is not None:
        conditions.append(Request.state == REQUEST_STATES[state])
    return sorted(
        _rows(session, *conditions),
        key=lambda each: (
            REQUEST_STATES[each.state] in CLOSED_STATES,
            list(Priority).index(each.priority),
            each.id,
        ),
    )


def get_follow_up(session: Session, request_id: int) -> FollowUpRow:
    """One follow-up request."""
    for row in _rows(session, Request.id == request_id):
        return row
    raise NotFound(f"no follow-up request {request_id}")


def hand_on_follow_ups(session: Session, field_id: int, actor: str) -> None:
    """Move the follow-up of merged alarms to the alarms that carry on."""
    orphans = (
        select(Request, Alarm.merged_into_id)
        .join_from(Request, Alarm)
        .where(
            Request.field_id == field_id,
            Request.kind == RequestKind.FOLLOW_UP,
            Alarm.state == AlarmState.MERGED,
        )
    )
    for request, heir_id in session.execute(orphans).all():
        log(session, request, actor, f"alarm {request.alarm_id} was merged into alarm {heir_id}")
        request.alarm_id = heir_id


def follow_reports(session: Session, request_id: int, actor: str, reason: str) -> None:
    """Bring a follow-up's state in line with its reports, of which one has just been made or undone."""
    request, follow_up = session.get_one(Request, request_id), session.get_one(FollowUp, request_id)
    state = FOLLOW_UP_STATES[request.state]
    if report := _reports(session, [request_id]).get(request_id):
        follow_up.unreported_state = follow_up.unreported_state or state
        state = (
            FollowUpState.CANCELLED
            if report.outcome is FollowUpOutcome.CLOUDED_OUT
            else FollowUpState.OBSERVED
        )
    else:
        state, follow_up.unreported_state = follow_up.unreported_state or state, None
        for other in _open_alike(session, request.alarm_id, follow_up.technique):
            if other.id != request_id and REQUEST_STATES[state] not in CLOSED_STATES:
                state, reason = FollowUpState.CANCELLED, f"{reason}; request {other.id} has taken its place"
    request.state = REQUEST_STATES[state]
    log(session, request, actor, reason)


def _open_alike(session: Session, alarm_id: int | None, technique: Technique) -> list[FollowUpRow]:
    return _rows(
        session,
        Request.alarm_id == alarm_id,
        FollowUp.technique == technique,
        Request.state.not_in(CLOSED_STATES),
    )


def _reports(session: Session, request_ids: Collection[int]) -> dict[int, Report]:
    standing = select(Correction).where(Correction.request_id.in_(request_ids), in_force())
    return standing_reports(session.scalars(standing.order_by(Correction.id)))


def _rows(session: Session, *conditions: ColumnElement[bool]) -> list[FollowUpRow]:
    query = (
        select(
            Request.id, Field.name.label("field"), Star.name.label("star_id"), Request.alarm_id, Request.state
        )
        .add_columns(FollowUp.technique, FollowUp.priority, FollowUp.comment, FollowUp.requested_by)
        .add_columns(Request.created_at, Star.ra_deg, Star.dec_deg, Star.magnitude)
        .join_from(FollowUp, Request)
        .join(Star, Star.id == Request.star_pk)
        .join(Field, Field.id == Request.field_id)
        .where(*conditions)
    )
    rows = [row._asdict() for row in session.execute(query)]
    reports = _reports(session, [row["id"] for row in rows])
    for row in rows:
        report = reports.get(row["id"], Report())
        bjd, error_days = report.time or (None, None)
        row.update(state=FOLLOW_UP_STATES[row["state"]], outcome=report.outcome, transit_bjd=bjd)
        row["transit_err_minutes"] = error_days and error_days * MINUTES_PER_DAY
    return [FollowUpRow(**row) for row in rows]
