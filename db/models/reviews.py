"""People's decisions, kept apart from a run's findings. The database refuses to alter either log."""

from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class Decision(StrEnum):
    """What a person takes an alarm for."""

    ACCEPT = "accept"
    REJECT = "reject"
    BINARY = "binary"
    DEFER = "defer"


class Mark(StrEnum):
    """A person's word on a star's window, whatever its alarms."""

    PIN = "pin"
    VETO = "veto"
    CLEAR = "clear"


class Review(Base):
    """The append-only log of decisions."""

    __tablename__ = "reviews"

    id: Mapped[Key]
    alarm_id: Mapped[int] = mapped_column(ForeignKey("alarms.id"), index=True)
    decision: Mapped[Decision]
    comment: Mapped[str]
    actor: Mapped[str]
    recorded_at: Mapped[Now]
    # The evidence that the person saw: the candidate, and whether the alarm was active.
    candidate: Mapped[dict[str, Any]]
    was_active: Mapped[bool]


class DecisionInForce(Base):
    """The decision in force on an alarm: its latest review, or one made on an alarm that merged into it."""

    __tablename__ = "standings"

    alarm_id: Mapped[int] = mapped_column(ForeignKey("alarms.id"), primary_key=True)
    review_id: Mapped[int] = mapped_column(ForeignKey("reviews.id"))
    # How the evidence has changed since, if much. It is all that a run may alter.
    evidence_changed: Mapped[str | None]


class StarMark(Base):
    """The append-only log of pins and vetoes. A star's latest row is in force."""

    __tablename__ = "star_marks"

    id: Mapped[Key]
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    mark: Mapped[Mark]
    comment: Mapped[str]
    actor: Mapped[str]
    recorded_at: Mapped[Now]
