"""Reading requests."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.accounts import folded
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field
from trufas.db.identity import is_star
from trufas.db.models.fields import Field, Star
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import IN_DOUBT, CentreState, Request, RequestEvent, RequestKind, RequestState
from trufas.db.models.reviews import Decision, DecisionInForce, Review
from trufas.settings.requests import RequestSettings


@dataclass(frozen=True, kw_only=True)
class RequestRow(Listed):
    """A request as lists show it.

    Attributes:
        run_id: The run that made it, if one did.
        switch_id: For a release, the switch that it ends.
        message_id: The outbox message that carries it.
        overdue: It was sent, and no fast data has come in the time allowed.
        dead_letter: Its message could not be delivered, and waits for a person.
        first_approved_by: Who approved it first, where it takes two people.
        centre_state: What the mission centre is known to have made of it; None if it never got there.
        centre_reason: Why the centre refused it, or why its state there is unknown.
        refusal_stands: It was refused, and nobody has dealt with that.
        in_doubt: The instrument may be doing otherwise than `state` says.
    """

    id: int
    field: str
    star_id: str
    ccd: str | None
    alarm_id: int | None
    kind: RequestKind
    state: RequestState
    run_id: int | None
    created_at: datetime
    switch_id: int | None
    message_id: int | None
    overdue: bool
    dead_letter: bool
    first_approved_by: str | None
    centre_state: CentreState | None
    centre_reason: str | None
    refusal_stands: bool
    in_doubt: bool

    def awaits(self, actor: str, settings: RequestSettings) -> bool:
        """Whether it is proposed, and does not wait for somebody other than this person."""
        is_own = folded(self.first_approved_by or "") == folded(actor)
        return self.state is RequestState.PROPOSED and not (settings.second_reviewer and is_own)

    @property
    def is_flagged(self) -> bool:
        """Whether something about it waits for a person."""
        return self.overdue or self.dead_letter or self.refusal_stands or self.in_doubt


@dataclass(frozen=True)
class RequestEventRow(Listed):
    """A line of a request's log, with the state that the request was then in."""

    request_id: int
    state: RequestState
    actor: str
    reason: str
    recorded_at: datetime


_ROWS = (
    select(Field.name.label("field"), Star.name.label("star_id"), Star.ccd)
    .add_columns(
        Request.id, Request.alarm_id, Request.kind, Request.state, Request.run_id, Request.created_at
    )
    .add_columns(Request.switch_id, Request.message_id, Request.overdue, Request.first_approved_by)
    .add_columns(Message.state.is_not_distinct_from(MessageState.DEAD).label("dead_letter"))
    .add_columns(
        Request.centre_state, Request.centre_reason, Request.refusal_stands, IN_DOUBT.label("in_doubt")
    )
    .join_from(Request, Star)
    .join(Field, Field.id == Request.field_id)
    .outerjoin(Message, Message.id == Request.message_id)
    .order_by(Request.id)
)


def list_requests(
    session: Session,
    field: str | None = None,
    *,
    kind: str | None = None,
    state: str | None = None,
    star_id: str | None = None,
    alarm_id: int | None = None,
    ids: Collection[int] | None = None,
) -> list[RequestRow]:
    """The requests of one field or of all, oldest first."""
    query = _ROWS if ids is None else _ROWS.where(Request.id.in_(ids))
    if field is not None:
        query = query.where(Request.field_id == find_field(session, field))
    wanted = (
        (Request.kind, kind),
        (Request.state, state),
        (Request.alarm_id, alarm_id),
    )
    query = query.where(*(column == value for column, value in wanted if value is not None))
    query = query if star_id is None else query.where(is_star(star_id))
    return [RequestRow(**row._asdict()) for row in session.execute(query)]


def get_request(session: Session, request_id: int) -> RequestRow:
    """One request."""
    for row in list_requests(session, ids=[request_id]):
        return row
    raise NotFound(f"no request {request_id}")


def request_log(session: Session, request_id: int) -> list[RequestEventRow]:
    """All that happened to a request, oldest first."""
    get_request(session, request_id)
    events = select(RequestEvent).where(RequestEvent.request_id == request_id).order_by(RequestEvent.id)
    return [
        RequestEventRow(request_id, each.state, each.actor, each.reason, each.recorded_at)
        for each in session.scalars(events)
    ]


def release_reasons(session: Session, request_ids: Collection[int]) -> dict[int, str]:
    """For each of these requests that is a release, why it was made."""
    logged = select(RequestEvent.request_id, RequestEvent.reason).join(Request)
    releases = logged.where(Request.id.in_(request_ids), Request.kind == RequestKind.RELEASE)
    return dict(session.execute(releases.order_by(RequestEvent.id.desc())).all())


def unreviewed(session: Session, request_ids: Collection[int]) -> list[int]:
    """Those of these requests that are switches for an alarm that nobody has accepted."""
    accepted = select(DecisionInForce.alarm_id).join(Review).where(Review.decision == Decision.ACCEPT)
    switches = select(Request.id).where(Request.id.in_(request_ids), Request.kind == RequestKind.SWITCH)
    return list(
        session.scalars(switches.where(Request.alarm_id.is_not(None), Request.alarm_id.not_in(accepted)))
    )
