"""Which fields are served, and which of them have missed a tick."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim
from sqlalchemy import delete, func, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.engine.store import database_time
from trufas.db.models.runs import Run, Schedule
from trufas.db.runs.lifecycle import latest_completed

# How long the service counts as alive after it last said so.
LEASE = timedelta(seconds=90)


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


def due_at(session: Session, schedule: Schedule) -> datetime:
    """The first tick that no completed run has covered. If it is past, one run is owed."""
    # A run that is dated ahead, by a clock that was fast, covers no tick that is yet to come.
    now = database_time(session)
    last = latest_completed(session, schedule.field_id, Run.started_at <= now)
    since = last.started_at if last else min(schedule.first_served_at, now)
    return next_tick(schedule.cron, schedule.timezone, since)
