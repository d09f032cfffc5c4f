"""What people know better than the search. The database refuses to alter the log."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import ColumnElement, ForeignKey, select, true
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
    comment: Mapped[str]
    actor: Mapped[str]
    recorded_at: Mapped[Now]


UNDOS = Correction.__table__.alias("undos")


def in_force(at: datetime | None = None) -> ColumnElement[bool]:
    """The condition on `Correction` for standing, now or at a moment."""
    undo = UNDOS.c
    undone = select(undo.id).where(undo.undoes_id == Correction.id, undo.recorded_at <= at if at else true())
    made = Correction.recorded_at <= at if at else true()
    return (Correction.kind != CorrectionKind.UNDO) & made & ~undone.exists()
