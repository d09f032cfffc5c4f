"""People's decisions, kept apart from a run's findings. The database refuses to alter either log."""

from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class Decision(StrEnum):
    """What a person takes an alarm for. A `note` decides nothing, and an `undo` takes a decision back."""

    ACCEPT = "accept"
    REJECT = "reject"
    BINARY = "binary"
    DEFER = "defer"
    NOTE = "note"
    UNDO = "undo"


class Reason(StrEnum):
    """Why, in a word that can be counted."""

    CLEAR_TRANSIT = "clear_transit"
    KNOWN_OBJECT = "known_object"
    ODD_EVEN = "odd_even"
    SECONDARY = "secondary"
    V_SHAPE = "v_shape"
    TOO_LARGE = "too_large"
    OFF_TARGET = "off_target"
    VARIABLE_STAR = "variable_star"
    INSTRUMENT = "instrument"
    TOO_WEAK = "too_weak"
    NEEDS_DATA = "needs_data"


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
    reason: Mapped[Reason | None]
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
