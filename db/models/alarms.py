"""Alarms: what the runs found. What people decide about them belongs in tables of its own."""

from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, ForeignKey, ForeignKeyConstraint, Index
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now
from trufas.pipeline.known import KnownKind
from trufas.pipeline.results import Candidate, FollowUpOutcome, Verdict
from trufas.pipeline.vetting.weights import is_stellar


class AlarmState(StrEnum):
    """What the latest search of its star says of an alarm."""

    ACTIVE = "active"
    FADED = "faded"
    # It proved to be the same signal as another alarm, which carries on.
    MERGED = "merged"


class Alarm(Base):
    """One signal on one star, as it was when it last passed the thresholds."""

    __tablename__ = "alarms"
    __table_args__ = (
        Index(None, "field_id", "state"),
        CheckConstraint("(state = 'merged') = (merged_into_id IS NOT NULL)", "merged"),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"))
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    state: Mapped[AlarmState]
    merged_into_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # `Candidate.to_dict()`. The eight columns after it repeat what lists and the ranking use.
    candidate: Mapped[dict[str, Any]]
    period_days: Mapped[float | None]
    snr: Mapped[float]
    score: Mapped[float]
    verdict: Mapped[Verdict | None]
    # The names of its failed tests.
    reasons: Mapped[list[str]] = mapped_column(server_default="{}")
    fast_samples: Mapped[int] = mapped_column(server_default="0")
    # Null where it was not vetted, or was last measured before these two were stored.
    probability: Mapped[float | None]
    # Whether there is clear evidence of a binary, which a single event's verdict does not show.
    stellar: Mapped[bool] = mapped_column(server_default="false")
    # Whether it waits for more data before it asks for a window.
    tentative: Mapped[bool] = mapped_column(server_default="false")
    # What the search last raised, where people's corrections have made `candidate` something else.
    found: Mapped[dict[str, Any] | None]
    # Which of its transits are masked, in words.
    masked: Mapped[str | None]
    # A script joined an unrelated signal to it, and nobody has decided it since.
    join_doubt: Mapped[str | None]
    # What follow-up has shown it to be.
    outcome: Mapped[FollowUpOutcome | None]
    # The name and kind of the known object that it is.
    known_as: Mapped[str | None]
    known_kind: Mapped[KnownKind | None]
    # The span of the history that `candidate` was measured on.
    first_bjd: Mapped[float]
    last_bjd: Mapped[float]
    # Searches in a row that missed it, each on a changed history. Repeating a run does not count.
    misses: Mapped[int] = mapped_column(default=0)
    raised_run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))
    raised_week: Mapped[int]
    raised_at: Mapped[Now]
    updated_run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))

    @property
    def signal(self) -> Candidate:
        """The stored candidate."""
        return Candidate.from_dict(self.candidate)

    @property
    def found_signal(self) -> Candidate:
        """The candidate without people's corrections."""
        return Candidate.from_dict(self.found or self.candidate)

    def show(self, candidate: Candidate) -> None:
        """Store a candidate, and the columns that repeat it."""
        self.candidate, self.period_days, self.verdict = (
            candidate.to_dict(),
            candidate.period_days,
            candidate.verdict,
        )
        self.snr, self.score = float(candidate.snr), float(candidate.score)
        self.reasons, self.fast_samples = list(candidate.reasons), candidate.fast_samples
        self.probability, self.tentative = candidate.planet_probability, candidate.tentative
        self.stellar = candidate.verdict is Verdict.BINARY or is_stellar(candidate)


class AlarmUpdate(Base):
    """The track of an alarm: a row for each run that had something new to say of it."""

    __tablename__ = "alarm_updates"

    alarm_id: Mapped[int] = mapped_column(ForeignKey("alarms.id"), primary_key=True)
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"), primary_key=True, index=True)
    state: Mapped[AlarmState]
    # What the run saw at these transit times, over the thresholds or under them; null for nothing.
    candidate: Mapped[dict[str, Any] | None]
    # The same data at a person's ephemeris, where one was in force.
    refitted: Mapped[dict[str, Any] | None]
    # The field's week then, and the length of the star's history.
    week: Mapped[int]
    samples: Mapped[int]
    recorded_at: Mapped[Now]


class Memory(Base):
    """An alarm that a run measured again, and the point of its track that the run started from."""

    __tablename__ = "memories"
    __table_args__ = (
        ForeignKeyConstraint(["alarm_id", "seen_run_id"], ["alarm_updates.alarm_id", "alarm_updates.run_id"]),
    )

    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"), primary_key=True)
    alarm_id: Mapped[int] = mapped_column(primary_key=True)
    seen_run_id: Mapped[int]
