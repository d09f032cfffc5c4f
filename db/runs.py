"""A run's life: started, pinned to its deliveries, and then completed or failed."""

import hashlib
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session

from trufas import pipeline
from trufas.db.bulk import storable
from trufas.db.fields import find_field
from trufas.db.histories import Pin
from trufas.db.locks import Lock, hold, run_is_going
from trufas.db.models.deliveries import Delivery, Refusal
from trufas.db.models.fields import Field, Star
from trufas.db.models.runs import LIVE_KINDS, Outcome, Run, RunKind, RunState, Search
from trufas.db.parcels import RefusedFile
from trufas.db.settings import Settings
from trufas.db.store import NotFound
from trufas.pipeline.errors import TrufasError

# The sections of the settings that a run records: those that decide what is stored, found or requested.
RECORDED_SETTINGS = {"read", "search", "requests"}
_KILLED = "its process ended before it did"


@dataclass(frozen=True)
class RunCounts:
    """What a run did.

    Attributes:
        week: The length of the field's longest history, in weeks begun.
        no_delivery: Whether nothing has arrived since the run before.
        files_waiting: Files that were still being copied, and are left for the next run.
        stars_unchanged: Stars, searched or too short, whose result was taken over from an earlier run.
    """

    week: int = 0
    no_delivery: bool = False
    files_stored: int = 0
    files_waiting: int = 0
    files_refused: int = 0
    conflicts: int = 0
    samples_new: int = 0
    stars_searched: int = 0
    stars_unchanged: int = 0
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
    kind: RunKind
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


@cache
def _version() -> str:
    return version("trufas")


@cache
def code_digest() -> str:
    """A hash of the search's source and of the numerical libraries' versions."""
    digest = hashlib.sha256(" ".join(map(version, ("numpy", "scipy", "numba", "pywavelets"))).encode())
    for path in sorted(Path(pipeline.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{_version()}+{digest.hexdigest()[:16]}"


def mark_killed(session: Session, field_id: int) -> list[str]:
    """Mark the runs that died, and return their Prefect flow runs. The caller holds the run lock."""
    abandoned = update(Run).where(Run.field_id == field_id, Run.state == RunState.RUNNING)
    marking = abandoned.values(state=RunState.KILLED, error=_KILLED).returning(Run.flow_run_id)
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
        version=_version(),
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
            f"run {run.id} was started by TRUFAS {run.code_digest}, and one of its workers has "
            f"{code_digest()}: install the same commit with requirements.lock on every machine, and restart "
            "the service and the workers"
        )


def latest_completed(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> Run | None:
    """The field's last run that was published, of those that meet these conditions."""
    published = (Run.field_id == field_id, Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
    return session.scalar(select(Run).where(*published, *conditions).order_by(Run.id.desc()).limit(1))


def pin_deliveries(session: Session, run_id: int, past: Pin | None = None) -> Pin:
    """Fix the run's data as what its field holds now, or held at a past pin. Later arrivals must wait."""
    run = session.get_one(Run, run_id)
    if past is not None:
        run.last_delivery_id, run.pinned_at = past.last_delivery_id, past.at
        return past
    hold(session, Lock.DELIVERIES, run.field_id)
    latest = select(func.max(Delivery.id), func.clock_timestamp()).where(Delivery.field_id == run.field_id)
    last_delivery_id, run.pinned_at = session.execute(latest).one()
    run.last_delivery_id = last_delivery_id or 0
    if run.kind in LIVE_KINDS:
        # A scheduled run answers for the whole week, also for what a manual run took in meanwhile.
        since = [Run.kind == RunKind.SCHEDULED] if run.kind is RunKind.SCHEDULED else []
        before = latest_completed(session, run.field_id, *since) or latest_completed(session, run.field_id)
        record_counts(
            session, run_id, no_delivery=run.last_delivery_id == (before.last_delivery_id if before else 0)
        )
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


def add_counts(session: Session, run_id: int, **counts: int) -> None:
    """Add to some of the run's `RunCounts`."""
    before = _counts(session.get_one(Run, run_id))
    record_counts(session, run_id, **{name: getattr(before, name) + more for name, more in counts.items()})


def fail_run(session: Session, run_id: int, error: str) -> None:
    """Mark a run that could not go on."""
    running = update(Run).where(Run.id == run_id, Run.state == RunState.RUNNING)
    session.execute(running.values(state=RunState.FAILED, error=storable(error), finished_at=func.now()))


def list_runs(session: Session, field: str | None = None) -> list[RunRow]:
    """The runs of one field or of all, oldest first."""
    query = _ROWS.order_by(Run.id)
    if field is not None:
        query = query.where(Run.field_id == find_field(session, field))
    return [_row(*row) for row in session.execute(query)]


def get_run(session: Session, run_id: int) -> RunRow:
    """One run."""
    found = session.execute(_ROWS.where(Run.id == run_id)).first()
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


def _row(run: Run, field: str, going: bool) -> RunRow:
    columns = {each.name: getattr(run, each.name) for each in fields(RunRow) if hasattr(Run, each.name)}
    columns.update(field=field, counts=_counts(run))
    # Only shown: for a second after a restart of the database, a living run has no lock either.
    if run.state is RunState.RUNNING and not going:
        columns.update(state=RunState.KILLED, error=_KILLED)
    return RunRow(**columns)


_ROWS = select(Run, Field.name, run_is_going(Run.field_id)).join(Field)
