"""Reading requests, and what people do with them: approve, acknowledge, cancel."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.acts import Clash, check_actor, check_comment, lock_field, locked, move
from trufas.db.allocator import allocate
from trufas.db.claims import field_claims
from trufas.db.fields import find_field
from trufas.db.models.fields import Field, Star
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import Request, RequestEvent, RequestKind, RequestState
from trufas.db.request_lists import post_requests
from trufas.db.request_settings import RequestSettings
from trufas.db.store import NotFound


@dataclass(frozen=True, kw_only=True)
class RequestRow:
    """A request as lists show it.

    Attributes:
        run_id: The run that made it, if one did.
        switch_id: For a release, the switch that it ends.
        message_id: The outbox message that carries it.
        overdue: It was sent, and no fast data has come in the time allowed.
        dead_letter: Its message could not be delivered, and waits for a person.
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

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)


@dataclass(frozen=True)
class RequestEventRow:
    """A line of a request's log, with the state that the request was then in."""

    request_id: int
    state: RequestState
    actor: str
    reason: str
    recorded_at: datetime

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)


_ROWS = (
    select(Field.name.label("field"), Star.name.label("star_id"), Star.ccd)
    .add_columns(
        Request.id, Request.alarm_id, Request.kind, Request.state, Request.run_id, Request.created_at
    )
    .add_columns(Request.switch_id, Request.message_id, Request.overdue)
    .add_columns(Message.state.is_not_distinct_from(MessageState.DEAD).label("dead_letter"))
    .join_from(Request, Star)
    .join(Field, Field.id == Request.field_id)
    .outerjoin(Message, Message.id == Request.message_id)
    .order_by(Request.id)
)


def list_requests(
    session: Session,
    field: str | None = None,
    *,
    kind: RequestKind | None = None,
    state: RequestState | None = None,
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
        (Star.name, star_id),
        (Request.alarm_id, alarm_id),
    )
    query = query.where(*(column == value for column, value in wanted if value is not None))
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


def approve(
    session: Session,
    settings: RequestSettings,
    request_ids: Collection[int],
    *,
    actor: str,
    comment: str = "",
) -> list[RequestRow]:
    """Approve proposed requests, all or none, and put them in the outbox as one ranked list a field.

    Raises:
        NotFound: One of them does not exist.
        Clash: One of them is not proposed.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "approved"
    chosen = select(Request).where(Request.id.in_(request_ids)).order_by(Request.id)
    found = {each.id: each.field_id for each in session.scalars(chosen)}
    if missing := sorted(set(request_ids) - set(found)):
        raise NotFound(f"no request {missing[0]}")
    field_ids = sorted(set(found.values()))
    for field_id in field_ids:
        lock_field(session, field_id)
    requests = session.scalars(chosen).all()
    for request in requests:
        if request.state is not RequestState.PROPOSED:
            raise Clash(f"request {request.id} is {request.state}: only a proposed one can be approved")
    for field_id in field_ids:
        own = [each for each in requests if each.field_id == field_id]
        post_requests(session, own, field_claims(session, field_id, settings), actor, reason)
    return list_requests(session, ids=request_ids)


def approve_all(
    session: Session, settings: RequestSettings, field: str, *, actor: str, comment: str = ""
) -> list[RequestRow]:
    """Approve whatever is proposed in a field."""
    lock_field(session, find_field(session, field))
    proposed = list_requests(session, field, state=RequestState.PROPOSED)
    return approve(session, settings, [each.id for each in proposed], actor=actor, comment=comment)


def acknowledge(session: Session, request_id: int, *, actor: str, comment: str = "") -> RequestRow:
    """Record that the mission centre has a request that was sent. Saying so again, or late, does nothing.

    Raises:
        Clash: It has not been sent.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "the mission centre has it"
    request = locked(session, Request, request_id)
    if request.sent_week is None:
        raise Clash(f"request {request_id} has not been sent to the mission centre: it is {request.state}")
    if request.state is RequestState.SENT:
        move(session, request, RequestState.ACKNOWLEDGED, actor, reason)
    return get_request(session, request_id)


def cancel(
    session: Session, settings: RequestSettings, request_id: int, *, actor: str, comment: str = ""
) -> RequestRow:
    """Mark as failed a proposed request, or a sent switch that the mission centre will not carry out.

    Nothing is sent. The same is not asked again for `hysteresis_weeks`, and a window goes to the next star.

    Raises:
        Clash: It is in the outbox, has taken effect, or is closed.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "cancelled"
    request = locked(session, Request, request_id)
    awaited = request.kind is RequestKind.SWITCH and request.state in (
        RequestState.SENT,
        RequestState.ACKNOWLEDGED,
    )
    if request.state is not RequestState.PROPOSED and not awaited:
        raise Clash(
            f"{request.kind} request {request_id} is {request.state}: only a proposed request, "
            "or a sent switch that is not yet active, can be cancelled"
        )
    leaving = select(Request.id).where(
        Request.switch_id == request_id, Request.state == RequestState.APPROVED
    )
    if release_id := session.scalar(leaving):
        raise Clash(f"request {request_id} is being released by request {release_id}, which is in the outbox")
    fail(session, settings, request, actor, reason)
    allocate(session, request.field_id, settings)
    return get_request(session, request_id)


def fail(session: Session, settings: RequestSettings, request: Request, actor: str, reason: str) -> None:
    """Close a request that will not be carried out. The caller holds the field's lock, and then allocates."""
    move(session, request, RequestState.FAILED, actor, reason)
    request.rest_until_week = session.get_one(Field, request.field_id).week + settings.hysteresis_weeks
    moot = select(Request).where(Request.switch_id == request.id, Request.state == RequestState.PROPOSED)
    for release in session.scalars(moot).all():
        move(session, release, RequestState.RELEASED, actor, "nothing to send: the switch failed")
