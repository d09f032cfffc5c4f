"""A run's life: started, pinned to its deliveries, and then completed or failed."""

from dataclasses import dataclass
from importlib.metadata import version

from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import count_quarantined
from trufas.db.deliveries.histories import Pin, changed_stars, latest_change_id, latest_delivery_id
from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import NotFound, database_time
from trufas.db.models.runs import LIVE_KINDS, Run, RunKind, RunState
from trufas.db.runs.digest import code_digest
from trufas.db.runs.memory import pin_memory
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import Settings

# The sections of the settings that a run records: those that decide what is stored, found or requested.
RECORDED_SETTINGS = {"read", "search", "requests"}
KILLED_CAUSE = "its process ended before it did"


@dataclass(frozen=True)
class Past:
    """What a field held at some moment, and the run that searched that or else the last before."""

    pin: Pin
    run_id: int | None


def mark_killed(session: Session, field_id: int) -> list[str]:
    """Mark the runs that died, and return their Prefect flow runs. The caller holds the run lock."""
    abandoned = update(Run).where(Run.field_id == field_id, Run.state == RunState.RUNNING)
    marking = abandoned.values(state=RunState.KILLED, error=KILLED_CAUSE).returning(Run.flow_run_id)
    return [each for each in session.scalars(marking) if each]


def start_run(
    session: Session,
    field_id: int,
    settings: Settings,
    flow_run_id: str | None = None,
    kind: RunKind = RunKind.MANUAL,
) -> int:
    """Record a new run. The caller holds the run lock, so any run still marked as running was killed."""
    mark_killed(session, field_id)
    run = Run(
        field_id=field_id,
        kind=kind,
        state=RunState.RUNNING,
        version=version("trufas"),
        code_digest=code_digest(),
        settings=settings.model_dump(mode="json", include=RECORDED_SETTINGS),
        flow_run_id=flow_run_id,
        counts={},
    )
    session.add(run)
    session.flush()
    return run.id


def require_running(run: Run) -> None:
    """Do no work for a run that was given up, that another has replaced, or that other code began."""
    if run.state is not RunState.RUNNING:
        raise TrufasError(f"run {run.id} is marked as {run.state}, so it cannot go on")
    # Later runs take over a star's result on the strength of this digest, so it must be the searcher's too.
    if run.code_digest != code_digest():
        raise TrufasError(
            f"run {run.id} was started by the search {run.code_digest}, and one of its workers has "
            f"{code_digest()}: install the same commit with requirements.lock on every machine, and restart "
            "the service and the workers"
        )


def latest_completed(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> Run | None:
    """The field's last run that was published, of those that meet these conditions."""
    published = (Run.field_id == field_id, Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
    return session.scalar(select(Run).where(*published, *conditions).order_by(Run.id.desc()).limit(1))


def pin_deliveries(session: Session, run_id: int, past: Past | None = None) -> Pin:
    """Fix the run's data and memory as they are now, or were in the past. Later arrivals must wait."""
    run = session.get_one(Run, run_id)
    if past is not None:
        _pin(session, run, past.pin)
        before = session.get(Run, past.run_id) if past.run_id else None
        _pin_memory(session, run, before, is_repeat=before is not None and pin_of(before) == past.pin)
        return past.pin
    hold(session, Lock.DELIVERIES, run.field_id)
    _pin(
        session, run, Pin(latest_delivery_id(session, run.field_id), latest_change_id(session, run.field_id))
    )
    if run.kind in LIVE_KINDS:
        # A scheduled run answers for the whole week, also for what a manual run took in meanwhile.
        since = [Run.kind == RunKind.SCHEDULED] if run.kind is RunKind.SCHEDULED else []
        before = latest_completed(session, run.field_id, *since) or latest_completed(session, run.field_id)
        run.record(files_quarantined=count_quarantined(session, run.field_id))
        run.record(no_delivery=run.last_delivery_id == (before.last_delivery_id if before else 0))
    _pin_memory(session, run, latest_completed(session, run.field_id))
    return pin_of(run)


def _pin(session: Session, run: Run, pin: Pin) -> None:
    run.pinned_at = database_time(session)
    run.last_delivery_id, run.last_change_id = pin.last_delivery_id, pin.last_change_id


def _pin_memory(session: Session, run: Run, before: Run | None, *, is_repeat: bool = False) -> None:
    # A new version of the search starts from the alarms as they stand, unless it repeats that very run.
    is_alike = before and (before.code_digest == run.code_digest or is_repeat)
    changed = changed_stars(run.field_id, pin_of(before), pin_of(run)) if before and is_alike else None
    pin_memory(session, run, before, changed)


def pin_of(run: Run) -> Pin:
    """The deliveries that a run searched."""
    if run.last_delivery_id is None or run.last_change_id is None:
        raise NotFound(f"run {run.id} ended before it had any data")
    return Pin(run.last_delivery_id, run.last_change_id)


def fail_run(session: Session, run_id: int, error: str) -> None:
    """Mark a run that could not go on."""
    running = update(Run).where(Run.id == run_id, Run.state == RunState.RUNNING)
    session.execute(running.values(state=RunState.FAILED, error=storable(error), finished_at=func.now()))
