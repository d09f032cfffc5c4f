"""What people know better than the search. The database refuses to alter the log."""

from enum import StrEnum

from sqlalchemy import CheckConstraint, ColumnElement, ForeignKey, select, true
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now
from trufas.pipeline.results import FollowUpOutcome


class CorrectionKind(StrEnum):
    """What a person did."""

    REFIT = "refit"
    JOIN = "join"
    RAISE = "raise"
    MASK = "mask"
    FOLLOW_UP = "follow_up"
    UNDO = "undo"


class Correction(Base):
    """One act on a star or one of its alarms. It is in force until an `undo` names it."""

    __tablename__ = "corrections"
    __table_args__ = (
        CheckConstraint(
            "kind NOT IN ('refit', 'join', 'raise') OR num_nulls(alarm_id, epoch_bjd, duration_hours) = 0",
            "ephemeris",
        ),
        CheckConstraint("(kind = 'join') = (joined_alarm_id IS NOT NULL)", "join"),
        CheckConstraint("(kind = 'mask') = coalesce(first_bjd < last_bjd, false)", "mask"),
        CheckConstraint(
            "(kind = 'follow_up') = (request_id IS NOT NULL AND num_nonnulls(outcome, epoch_bjd) > 0)",
            "follow_up",
        ),
        CheckConstraint("(kind = 'undo') = (undoes_id IS NOT NULL)", "undo"),
        CheckConstraint("kind NOT IN ('mask', 'undo') OR change_id IS NOT NULL", "change"),
    )

    id: Mapped[Key]
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    kind: Mapped[CorrectionKind]
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # The ephemeris as it was fitted then; for follow-up, a measured transit time and its error.
    period_days: Mapped[float | None]
    epoch_bjd: Mapped[float | None]
    epoch_err_days: Mapped[float | None]
    duration_hours: Mapped[float | None]
    joined_alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # The stretch that a mask keeps out of the search.
    first_bjd: Mapped[float | None]
    last_bjd: Mapped[float | None]
    request_id: Mapped[int | None] = mapped_column(ForeignKey("requests.id"), index=True)
    outcome: Mapped[FollowUpOutcome | None]
    undoes_id: Mapped[int | None] = mapped_column(ForeignKey("corrections.id"), unique=True)
    # A mask or an undo can change what the search sees.
    change_id: Mapped[int | None] = mapped_column(ForeignKey("changes.id"))
    comment: Mapped[str]
    actor: Mapped[str]
    recorded_at: Mapped[Now]


UNDOS = Correction.__table__.alias("undos")


def in_force(change_id: int | None = None) -> ColumnElement[bool]:
    """The condition on `Correction` for standing now; or on a mask, for standing after a `Change`."""
    undo, is_now = UNDOS.c, change_id is None
    undone = select(undo.id).where(
        undo.undoes_id == Correction.id, true() if is_now else undo.change_id <= change_id
    )
    made = true() if is_now else Correction.change_id <= change_id
    return (Correction.kind != CorrectionKind.UNDO) & made & ~undone.exists()
