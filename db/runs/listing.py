"""Reading runs, and what went wrong in them."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import observed_stars
from trufas.db.deliveries.reading import RefusedFile
from trufas.db.engine.locks import run_is_going
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field
from trufas.db.models.deliveries import Refusal
from trufas.db.models.fields import Field, Star
from trufas.db.models.runs import Outcome, Run, RunCounts, RunKind, RunState, Search
from trufas.db.runs.lifecycle import KILLED_CAUSE, pin_of


@dataclass(frozen=True)
class FailedStar:
    """A star whose search failed, and why."""

    star_id: str
    error: str


@dataclass(frozen=True)
class Problem(Listed):
    """A run's own error, a refused file or a failed star."""

    kind: str
    name: str
    cause: str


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


@dataclass(frozen=True)
class RunProgress:
    """How far a run has come. It does not know its `stars` until it has stored the week's files."""

    files_stored: int
    searched: int
    stars: int | None


def run_progress(session: Session, row: RunRow) -> RunProgress | None:
    """None for a run that is not going."""
    if row.state is not RunState.RUNNING:
        return None
    run = session.get_one(Run, row.id)
    stars = None if run.last_change_id is None else len(observed_stars(session, run.field_id, pin_of(run)))
    searched = session.execute(select(func.count()).where(Search.run_id == run.id)).scalar_one()
    return RunProgress(row.counts.files_stored, searched, stars)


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


def run_problems(session: Session, run_id: int) -> list[Problem]:
    """A run's own error, and then its refused files and failed stars."""
    run = get_run(session, run_id)
    return [
        *([Problem(f"{run.state}_run", str(run.id), run.error)] if run.error else []),
        *(Problem("refused_file", each.path, each.cause) for each in refused_files(session, run_id)),
        *(Problem("failed_star", each.star_id, each.error) for each in failed_stars(session, run_id)),
    ]


def _row(run: Run, field: str, going: bool) -> RunRow:
    columns = {each.name: getattr(run, each.name) for each in fields(RunRow) if hasattr(Run, each.name)}
    columns.update(field=field, counts=RunCounts(**run.counts))
    # Only shown: for a second after a restart of the database, a living run has no lock either.
    if run.state is RunState.RUNNING and not going:
        columns.update(state=RunState.KILLED, error=KILLED_CAUSE)
    return RunRow(**columns)


_ROWS = select(Run, Field.name, run_is_going(Run.field_id)).join(Field)
