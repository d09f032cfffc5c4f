"""Which fields are served, which of them have missed a tick, and for which a person has asked for a run."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim
from sqlalchemy import delete, func, literal, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.engine.locks import run_is_going
from trufas.db.engine.store import Clash, database_time
from trufas.db.fields import find_field, open_field
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.fields import FieldEvent
from trufas.db.models.runs import Run, Schedule
from trufas.db.runs.lifecycle import latest_completed

# How long the service counts as alive after it last said so.
LEASE = timedelta(seconds=90)
_JUST_PASSED = timedelta(seconds=10)


def next_tick(cron: str, timezone: str, after: datetime) -> datetime:
    """The cron's first tick after a moment, in its own time zone."""
    return next(CronSim(cron, after.astimezone(ZoneInfo(timezone))))


def keep_schedule(session: Session, field_id: int, cron: str, timezone: str) -> None:
    """Record that a field is being served now, on this cron."""
    values = {"cron": cron, "timezone": timezone, "served_until": func.clock_timestamp() + LEASE}
    adding = insert(Schedule).values(field_id=field_id, **values)
    session.execute(adding.on_conflict_do_update(index_elements=["field_id"], set_=values))


def note_pause(session: Session, field_id: int, paused: bool) -> None:
    """Record whether somebody has paused the field in Prefect."""
    changed = (Schedule.field_id == field_id, Schedule.paused != paused)
    session.execute(update(Schedule).where(*changed).values(paused=paused))


def leave_schedule(session: Session, field_id: int) -> None:
    """Record that the service has stopped. The field's ticks still count."""
    session.execute(update(Schedule).where(Schedule.field_id == field_id).values(served_until=func.now()))


def drop_schedule(session: Session, field_id: int) -> None:
    """Stop expecting runs of a field."""
    session.execute(delete(Schedule).where(Schedule.field_id == field_id))


def ask_for_run(session: Session, field: str, *, actor: str, comment: str = "") -> None:
    """Have `trufas serve` run a field as soon as it is free.

    Raises:
        Clash: The field is closed or not served, or a run of it is going or has been asked for.
    """
    field_id, actor = find_field(session, field), check_actor(actor)
    schedule = session.get(Schedule, open_field(session, field), with_for_update=True)
    if schedule is None or schedule.served_until < database_time(session):
        raise Clash(f"`trufas serve` does not run field {field}: it is paused in the settings, or left out")
    if schedule.asked_by:
        raise Clash(f"{schedule.asked_by} has asked for a run of {field} already, which is about to start")
    if session.scalar(select(run_is_going(literal(field_id)))):
        raise Clash(f"a run of {field} is going")
    schedule.asked_by = actor
    reason = ": ".join(filter(None, ("asked for a run", check_comment(comment))))
    session.add(FieldEvent(field_id=field_id, actor=actor, reason=reason))


def answer_wish(session: Session, field_id: int) -> None:
    """Whoever has asked for a run now has one."""
    asked = (Schedule.field_id == field_id, Schedule.asked_by.is_not(None))
    session.execute(update(Schedule).where(*asked).values(asked_by=None))


def due_at(session: Session, schedule: Schedule) -> datetime:
    """The first tick that no completed run has covered. If it is past, one run is owed."""
    # A run that is dated ahead, by a clock that was fast, covers no tick that is yet to come.
    now = database_time(session)
    last = latest_completed(session, schedule.field_id, Run.started_at <= now)
    since = last.started_at if last else min(schedule.first_served_at, now)
    return next_tick(schedule.cron, schedule.timezone, since)


def is_run_wanted(session: Session) -> bool:
    """Whether a run of a served field has been asked for, or one of its ticks has just passed."""
    now = datetime.now(UTC)
    return any(
        each.asked_by or next_tick(each.cron, each.timezone, now - _JUST_PASSED) <= now
        for each in session.scalars(select(Schedule).where(Schedule.served_until > func.now()))
    )
