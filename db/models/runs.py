"""Runs, and what each found on each star."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, ForeignKey, ForeignKeyConstraint
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class RunState(StrEnum):
    """Only a completed run has changed any alarm or request."""

    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    KILLED = "killed"


class RunKind(StrEnum):
    """Why a run was made."""

    MANUAL = "manual"
    SCHEDULED = "scheduled"
    # These two search and compare, and are never published.
    DRY_RUN = "dry_run"
    AS_OF = "as_of"


LIVE_KINDS = (RunKind.MANUAL, RunKind.SCHEDULED)


class Outcome(StrEnum):
    """How one star's search ended."""

    SEARCHED = "searched"
    TOO_SHORT = "too_short"
    FAILED = "failed"


@dataclass(frozen=True)
class RunCounts:
    """What a run did.

    Attributes:
        week: The weeks begun between the field's first and last searched samples.
        no_delivery: Whether nothing has arrived since the run before.
        files_waiting: Files that were still being copied, and are left for the next run.
        files_quarantined: The field's files that are stored, and wait for a person outside the histories.
        files_copied: New files in the inbox that are copies of stored ones.
        stars_current: Stars with data in the field's latest week.
        stars_missing: Stars of the same season with none.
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
    files_quarantined: int = 0
    files_copied: int = 0
    stars_current: int = 0
    stars_missing: int = 0


class Run(Base):
    """One search of a field, with all that is needed to repeat it."""

    __tablename__ = "runs"
    __table_args__ = (
        CheckConstraint("(last_delivery_id IS NULL) = (last_change_id IS NULL)", "pinned"),
        CheckConstraint(
            "state <> 'completed' OR (finished_at IS NOT NULL AND last_change_id IS NOT NULL)", "completed"
        ),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    state: Mapped[RunState]
    kind: Mapped[RunKind] = mapped_column(server_default=RunKind.MANUAL.value)
    version: Mapped[str]
    # A hash of the search's source. Results pass from one run to another only if it is the same.
    code_digest: Mapped[str | None]
    # The sections of the settings that decide results, by name.
    settings: Mapped[dict[str, Any]]
    # The run sees the field's deliveries and changes up to these ids; 0 where there was none.
    last_delivery_id: Mapped[int | None]
    last_change_id: Mapped[int | None]
    pinned_at: Mapped[datetime | None]
    started_at: Mapped[Now]
    finished_at: Mapped[datetime | None]
    flow_run_id: Mapped[str | None]
    # The fields of `RunCounts`.
    counts: Mapped[dict[str, Any]]
    error: Mapped[str | None]
    # The field's quality as `trufas.db.quality` measured it on these deliveries.
    quality: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)

    def record(self, **counts: float) -> None:
        """Set some of its counts."""
        self.counts = vars(RunCounts(**self.counts)) | counts


class Search(Base):
    """One star in one run. It is written with the star's detections, so it also marks the star as done."""

    __tablename__ = "searches"

    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"), primary_key=True)
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), primary_key=True, index=True)
    outcome: Mapped[Outcome]
    # The search's notes, one a line, or the error.
    note: Mapped[str]
    samples: Mapped[int]
    first_bjd: Mapped[float | None]
    last_bjd: Mapped[float | None]
    cpu_s: Mapped[float]
    # `SearchResult.variability`.
    variability: Mapped[dict[str, Any] | None]


class Detection(Base):
    """A candidate as its star's own search gave it, before the field was vetted as a whole."""

    __tablename__ = "detections"
    __table_args__ = (
        ForeignKeyConstraint(
            ["run_id", "star_pk"], ["searches.run_id", "searches.star_pk"], ondelete="CASCADE"
        ),
    )

    run_id: Mapped[int] = mapped_column(primary_key=True)
    star_pk: Mapped[int] = mapped_column(primary_key=True)
    rank: Mapped[int] = mapped_column(primary_key=True)
    candidate: Mapped[dict[str, Any]]
    # The candidate after the field's vetting, where that changed it.
    vetted: Mapped[dict[str, Any] | None]


class Schedule(Base):
    """A field that `trufas serve` runs. It outlives the service, so that a missed tick can be told."""

    __tablename__ = "schedules"

    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), primary_key=True)
    cron: Mapped[str]
    timezone: Mapped[str]
    first_served_at: Mapped[Now]
    # The service keeps moving this ahead of the clock. In the past, it is about when the service ended.
    served_until: Mapped[datetime]
    # Somebody has paused it in Prefect.
    paused: Mapped[bool] = mapped_column(server_default="false")
    # Who has asked for a run that the service has yet to start.
    asked_by: Mapped[str | None]
