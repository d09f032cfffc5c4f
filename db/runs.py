"""A run's life: started, pinned to its deliveries, and then completed or failed."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime
from importlib.metadata import version
from typing import Any

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from trufas.db.bulk import storable
from trufas.db.fields import find_field
from trufas.db.histories import Pin
from trufas.db.locks import Lock, hold
from trufas.db.models.deliveries import Delivery, Refusal
from trufas.db.models.fields import Field, Star
from trufas.db.models.runs import Outcome, Run, RunState, Search
from trufas.db.parcels import RefusedFile
from trufas.db.settings import Settings
from trufas.db.store import NotFound

# The sections of the settings that a run records: those that decide what is stored, found or requested.
RECORDED_SETTINGS = {"read", "search", "requests"}


@dataclass(frozen=True)
class RunCounts:
    """What a run did. `week` is the length of the field's longest history, in weeks begun."""

    week: int = 0
    files_stored: int = 0
    files_refused: int = 0
    conflicts: int = 0
    samples_new: int = 0
    stars_searched: int = 0
    stars_too_short: int = 0
    stars_failed: int = 0
    search_cpu_s: float = 0.0
    detections: int = 0
    alarms_new: int = 0
    alarms_faded: int = 0
    alarms_active: int = 0
    requests_new: int = 0


@dataclass(frozen=True)
class FailedStar:
    """A star whose search failed, and why."""

    star_id: str
    error: str


@dataclass(frozen=True, kw_only=True)
class RunRow:
    """A run as lists show it. `Run` explains the attributes."""

    id: int
    field: str
    state: RunState
    started_at: datetime
    finished_at: datetime | None
    version: str
    settings: dict[str, Any]
    last_delivery_id: int | None
    flow_run_id: str | None
    error: str | None
    counts: RunCounts

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON, with the counts beside the rest."""
        row = asdict(self)
        counts = row.pop("counts")
        return row | counts


def start_run(session: Session, field_id: int, settings: Settings, flow_run_id: str | None = None) -> int:
    """Record a new run. The caller holds the run lock, so any run still marked as running was killed."""
    abandoned = update(Run).where(Run.field_id == field_id, Run.state == RunState.RUNNING)
    session.execute(abandoned.values(state=RunState.KILLED, error="its process ended before it did"))
    run = Run(
        field_id=field_id,
        state=RunState.RUNNING,
        version=version("trufas"),
        settings=settings.model_dump(mode="json", include=RECORDED_SETTINGS),
        flow_run_id=flow_run_id,
        counts={},
    )
    session.add(run)
    session.flush()
    return run.id


def pin_deliveries(session: Session, run_id: int) -> Pin:
    """Fix the run's data as what its field holds now. Whatever arrives later waits for the next run."""
    run = session.get_one(Run, run_id)
    hold(session, Lock.DELIVERIES, run.field_id)
    latest = select(func.max(Delivery.id), func.clock_timestamp()).where(Delivery.field_id == run.field_id)
    last_delivery_id, run.pinned_at = session.execute(latest).one()
    run.last_delivery_id = last_delivery_id or 0
    return pin_of(run)


def pin_of(run: Run) -> Pin:
    """The deliveries that a run searched."""
    if run.last_delivery_id is None or run.pinned_at is None:
        raise NotFound(f"run {run.id} ended before it had any data")
    return Pin(run.last_delivery_id, run.pinned_at)


def record_counts(session: Session, run_id: int, **counts: float) -> None:
    """Set some of the run's `RunCounts`."""
    run = session.get_one(Run, run_id)
    run.counts = asdict(_counts(run)) | counts


def fail_run(session: Session, run_id: int, error: str) -> None:
    """Mark a run that could not go on."""
    running = update(Run).where(Run.id == run_id, Run.state == RunState.RUNNING)
    session.execute(running.values(state=RunState.FAILED, error=storable(error), finished_at=func.now()))


def list_runs(session: Session, field: str | None = None) -> list[RunRow]:
    """The runs of one field or of all, oldest first."""
    query = select(Run, Field.name).join(Field).order_by(Run.id)
    if field is not None:
        query = query.where(Run.field_id == find_field(session, field))
    return [_row(run, name) for run, name in session.execute(query)]


def get_run(session: Session, run_id: int) -> RunRow:
    """One run."""
    found = session.execute(select(Run, Field.name).join(Field).where(Run.id == run_id)).first()
    if found is None:
        raise NotFound(f"no run {run_id}")
    return _row(*found)


def failed_stars(session: Session, run_id: int) -> list[FailedStar]:
    """The stars that a run could not search, by name."""
    failed = select(Star.name, Search.note).join(Search).where(Search.run_id == run_id)
    rows = session.execute(failed.where(Search.outcome == Outcome.FAILED).order_by(Star.name))
    return [FailedStar(*row) for row in rows]


def refused_files(session: Session, run_id: int) -> list[RefusedFile]:
    """The files that a run's ingest refused."""
    query = select(Refusal.path, Refusal.cause).where(Refusal.run_id == run_id).order_by(Refusal.id)
    return [RefusedFile(*row) for row in session.execute(query)]


def _counts(run: Run) -> RunCounts:
    return RunCounts(**run.counts)


def _row(run: Run, field: str) -> RunRow:
    columns = {each.name: getattr(run, each.name) for each in fields(RunRow) if hasattr(Run, each.name)}
    columns.update(field=field, counts=_counts(run))
    return RunRow(**columns)
