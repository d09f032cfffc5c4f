"""Requests to the mission centre and to observers."""

from enum import StrEnum

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class RequestKind(StrEnum):
    """What is asked for."""

    SWITCH = "switch"
    RELEASE = "release"
    FOLLOW_UP = "follow_up"


class RequestState(StrEnum):
    """How far a request has come."""

    PROPOSED = "proposed"
    APPROVED = "approved"
    SENT = "sent"
    ACKNOWLEDGED = "acknowledged"
    ACTIVE = "active"
    RELEASED = "released"
    FAILED = "failed"


CLOSED_STATES = (RequestState.RELEASED, RequestState.FAILED)


class Request(Base):
    """One request for one star. The database itself refuses a second open switch for a star."""

    __tablename__ = "requests"
    __table_args__ = (
        Index(
            "uq_requests_open_switch",
            "star_pk",
            unique=True,
            postgresql_where=text("kind = 'switch' AND state NOT IN ('released', 'failed')"),
        ),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"), index=True)
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"))
    kind: Mapped[RequestKind]
    state: Mapped[RequestState]
    created_at: Mapped[Now]


class RequestEvent(Base):
    """The append-only log of a request: each state that it entered, by whose act and why."""

    __tablename__ = "request_events"

    id: Mapped[Key]
    request_id: Mapped[int] = mapped_column(ForeignKey("requests.id"), index=True)
    state: Mapped[RequestState]
    actor: Mapped[str]
    reason: Mapped[str]
    recorded_at: Mapped[Now]
