"""Requests for observations from the ground."""

from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base


class Technique(StrEnum):
    """How to observe."""

    PHOTOMETRY = "photometry"
    RADIAL_VELOCITY = "radial_velocity"
    IMAGING = "imaging"


class Priority(StrEnum):
    """How soon, most pressing first."""

    URGENT = "urgent"
    HIGH = "high"
    NORMAL = "normal"
    LOW = "low"


class FollowUpState(StrEnum):
    """A follow-up request's state, in an observer's words."""

    REQUESTED = "requested"
    SCHEDULED = "scheduled"
    OBSERVED = "observed"
    CANCELLED = "cancelled"


class FollowUp(Base):
    """What a request of kind `follow_up` asks for. Its state and its log are the request's."""

    __tablename__ = "follow_ups"

    request_id: Mapped[int] = mapped_column(ForeignKey("requests.id"), primary_key=True)
    technique: Mapped[Technique]
    priority: Mapped[Priority]
    comment: Mapped[str]
    requested_by: Mapped[str]
    # Its state before the reports in force, to which it returns if they are undone.
    unreported_state: Mapped[FollowUpState | None]
