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
# The states of a request that the mission centre is not yet known to have.
UNSENT_STATES = (RequestState.PROPOSED, RequestState.APPROVED)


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
    # For a release, the switch that it ends.
    switch_id: Mapped[int | None] = mapped_column(ForeignKey("requests.id"), index=True)
    # The list that carries it to the mission centre, once it is approved.
    message_id: Mapped[int | None] = mapped_column(ForeignKey("messages.id"), index=True)
    # These count as `Field.week` does. A switch has not earned its window since `unearned_week`.
    made_week: Mapped[int] = mapped_column(server_default="0")
    sent_week: Mapped[int | None]
    unearned_week: Mapped[int | None]
    # The week before which the same is not asked again for its star.
    rest_until_week: Mapped[int | None]
    # Who approved it first, where it takes two people.
    first_approved_by: Mapped[str | None]
    # It was sent, and no fast data has come in the time allowed.
    overdue: Mapped[bool] = mapped_column(server_default="false")


class RequestEvent(Base):
    """The append-only log of a request: each state that it entered, who changed it and why."""

    __tablename__ = "request_events"

    id: Mapped[Key]
    request_id: Mapped[int] = mapped_column(ForeignKey("requests.id"), index=True)
    state: Mapped[RequestState]
    actor: Mapped[str]
    reason: Mapped[str]
    recorded_at: Mapped[Now]
