"""The notice that sums up a run."""

import uuid
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.alarms.listing import AlarmRow, list_alarms
from trufas.db.fields import find_field, is_simulated
from trufas.db.models.outbox import Message, MessageKind, MessageState
from trufas.db.models.requests import RequestState
from trufas.db.models.runs import LIVE_KINDS, Run, RunState
from trufas.db.outbox.listing import list_messages
from trufas.db.outbox.messages import notice_destinations
from trufas.db.requests.listing import list_requests
from trufas.db.runs.listing import RunRow, get_run
from trufas.db.runs.weeks import week_problem
from trufas.settings.load import Settings
from trufas.words import count

MAX_LISTED = 20
_OF_SIGNAL = ("period_days", "depth_ppm", "snr", "verdict", "period_provisional")
_ATTENTION = {
    "files_refused": "Files refused",
    "files_quarantined": "Files in quarantine",
    "stars_failed": "Stars that could not be searched",
    "requests_proposed": "Requests waiting for approval",
    "requests_overdue": "Switches with no fast data yet",
    "requests_refused": "Requests that the mission centre refused",
    "dead_letters": "Dead letters in the outbox",
    "decisions_flagged": "Decisions whose evidence has changed",
}


def post_notices(session: Session, settings: Settings, run_id: int) -> None:
    """Put a finished run's notice in the outbox, once for each way that is set."""
    kinds = notice_destinations(settings.notices)
    if not kinds or (run := get_run(session, run_id)).state is RunState.RUNNING or run.kind not in LIVE_KINDS:
        return
    field_id = find_field(session, run.field)
    simulated = is_simulated(session, field_id)
    if simulated and not settings.requests.send_simulated:
        return
    for kind, destination in kinds.items():
        for each in (*_missed(session, field_id, kind, run_id), run):
            key = str(uuid.uuid4())
            notice = insert(Message).values(
                field_id=field_id,
                run_id=each.id,
                kind=kind,
                state=MessageState.PENDING,
                key=key,
                bound_to=destination,
                payload=_payload(session, each) | {"key": key, "simulated": simulated},
            )
            session.execute(notice.on_conflict_do_nothing())


def _missed(session: Session, field_id: int, kind: MessageKind, run_id: int) -> list[RunRow]:
    """The completed run before this one, if notices were going out and it was killed before its own."""
    noticed = select(func.max(Message.run_id)).where(Message.field_id == field_id, Message.kind == kind)
    since = select(Run.id).where(
        Run.field_id == field_id,
        Run.id > noticed.scalar_subquery(),
        Run.id < run_id,
        Run.state == RunState.COMPLETED,
        Run.kind.in_(LIVE_KINDS),
    )
    return [get_run(session, each) for each in session.scalars(since.order_by(Run.id.desc()).limit(1)).all()]


def _payload(session: Session, run: RunRow) -> dict[str, Any]:
    alarms, requests = list_alarms(session, run.field), list_requests(session, run.field)
    raised = [each for each in alarms if each.raised_run_id == run.id]
    counts = vars(run.counts) | {
        "requests_proposed": sum(each.state is RequestState.PROPOSED for each in requests),
        "requests_overdue": sum(each.overdue for each in requests),
        "requests_refused": sum(each.refusal_stands for each in requests),
        "dead_letters": len(list_messages(session, run.field, state=MessageState.DEAD)),
        "decisions_flagged": sum(each.evidence_changed is not None for each in alarms),
    }
    if run.state is RunState.COMPLETED:
        subject = f"TRUFAS {run.field}, week {run.counts.week}: {count(len(raised), 'new alarm')}"
        lines = [
            f"Run {run.id}. Stars searched: {run.counts.stars_searched}. "
            f"Active alarms: {run.counts.alarms_active}. New requests: {run.counts.requests_new}.",
            *(["No new data has arrived since the run before."] if run.counts.no_delivery else []),
            *filter(None, [week_problem(session, session.get_one(Run, run.id))]),
        ]
    else:
        subject = f"TRUFAS {run.field}: run {run.id} {run.state}"
        lines = [f"No alarm or request has changed. The cause: {run.error}"]
    lines += [f"{label}: {counts[name]}" for name, label in _ATTENTION.items() if counts[name]]
    if raised:
        lines += ["", "New alarms, best first:", *map(_line, raised[:MAX_LISTED])]
    if len(raised) > MAX_LISTED:
        lines.append(f"  and {len(raised) - MAX_LISTED} more")
    return {
        "type": "run",
        "field": run.field,
        "run_id": run.id,
        "state": run.state,
        "error": run.error,
        "counts": counts,
        "new_alarms": [
            {"id": each.id, "star_id": each.star_id}
            | {name: getattr(each.candidate, name) for name in _OF_SIGNAL}
            for each in raised
        ],
        "subject": subject,
        "text": "\n".join([subject, "", *lines]),
    }


def _line(alarm: AlarmRow) -> str:
    signal = alarm.candidate
    period = f"P = {signal.period_days:.4f} d" if signal.period_days else "one event"
    period += " (provisional)" * signal.period_provisional
    verdict = f", {signal.verdict}" if signal.verdict else ""
    return (
        f"  {alarm.id}: {alarm.star_id}, {period}, {signal.depth_ppm:.0f} ppm, S/N {signal.snr:.1f}{verdict}"
    )
