"""Requests to the mission centre and to observers."""

from enum import StrEnum

from sqlalchemy import CheckConstraint, ForeignKey, Index, text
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


class CentreState(StrEnum):
    """What the mission centre is known to have made of a request, whatever we want of it by now."""

    # It was delivered, and the centre has said nothing of it.
    SENT = "sent"
    ACKNOWLEDGED = "acknowledged"
    REFUSED = "refused"
    # It may or may not have been carried out, as when no answer came.
    UNKNOWN = "unknown"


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
        CheckConstraint("kind = 'switch' OR NOT (state = 'active' OR pinned OR overdue)", "switch"),
        CheckConstraint("(kind = 'release') = (switch_id IS NOT NULL)", "release"),
        CheckConstraint(
            "kind <> 'follow_up' OR (alarm_id IS NOT NULL AND num_nonnulls(message_id, centre_state) = 0)",
            "follow_up",
        ),
        CheckConstraint("state <> 'proposed' OR num_nonnulls(message_id, centre_state) = 0", "proposed"),
        CheckConstraint("kind = 'follow_up' OR state <> 'approved' OR message_id IS NOT NULL", "approved"),
        CheckConstraint(
            "kind = 'follow_up' OR state NOT IN ('sent', 'acknowledged') OR centre_state IS NOT NULL", "sent"
        ),
        CheckConstraint("NOT refusal_stands OR centre_state IS NOT DISTINCT FROM 'refused'", "refusal"),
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
    # Null for one that never reached the mission centre. The reason is that of a refusal, or of the doubt.
    centre_state: Mapped[CentreState | None]
    centre_reason: Mapped[str | None]
    # The centre refused it, and nobody has dealt with that.
    refusal_stands: Mapped[bool] = mapped_column(server_default="false")
    # A switch that is held for a pin.
    pinned: Mapped[bool] = mapped_column(server_default="false")
    # The field's newest delivery when a switch was made. Only later ones can show that it was obeyed.
    last_delivery_id: Mapped[int] = mapped_column(server_default="0")

    @property
    def is_abandoned(self) -> bool:
        """Whether it is a switch that we gave up, and that the mission centre may hold all the same."""
        is_given_up = self.kind is RequestKind.SWITCH and self.state is RequestState.FAILED
        return is_given_up and self.centre_state in _MAY_HOLD


_MAY_HOLD = (CentreState.SENT, CentreState.ACKNOWLEDGED, CentreState.UNKNOWN)
OPEN_SWITCH = (Request.kind == RequestKind.SWITCH) & Request.state.not_in(CLOSED_STATES)
ABANDONED = (
    (Request.kind == RequestKind.SWITCH)
    & (Request.state == RequestState.FAILED)
    & Request.centre_state.in_(_MAY_HOLD).is_(True)
)
# The switches that count against the budget.
TAKES_A_WINDOW = OPEN_SWITCH | ABANDONED
# The requests of which we cannot say whether the instrument does as the store shows.
IN_DOUBT = ABANDONED | (
    Request.centre_state.is_not_distinct_from(CentreState.UNKNOWN) & Request.state.not_in(CLOSED_STATES)
)


class RequestEvent(Base):
    """The append-only log of a request: each state that it entered, who changed it and why."""

    __tablename__ = "request_events"

    id: Mapped[Key]
    request_id: Mapped[int] = mapped_column(ForeignKey("requests.id"), index=True)
    state: Mapped[RequestState]
    actor: Mapped[str]
    reason: Mapped[str]
    recorded_at: Mapped[Now]
