"""Reading the outbox."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message, MessageEvent, MessageKind, MessageState
from trufas.db.models.requests import CentreState, Request, RequestState

_CARRIED = select(func.count()).where(Request.message_id == Message.id)
_ROWS = select(
    Message,
    Field.name,
    _CARRIED.where(Request.centre_state == CentreState.REFUSED).scalar_subquery(),
    _CARRIED.where(Request.state == RequestState.SENT).scalar_subquery(),
).join(Field)


@dataclass(frozen=True, kw_only=True)
class MessageRow(Listed):
    """A message as lists show it. `Message` explains most attributes.

    Of its requests, the mission centre `refused` some, and has said nothing of the `unacknowledged`.
    """

    id: int
    field: str
    kind: MessageKind
    state: MessageState
    key: str
    run_id: int | None
    request_ids: tuple[int, ...]
    star_ids: tuple[str, ...]
    created_at: datetime
    failures: int
    last_error: str | None
    next_attempt_at: datetime | None
    sent_at: datetime | None
    destination: str | None
    bound_to: str | None
    waiting: bool
    refused: int
    unacknowledged: int


@dataclass(frozen=True)
class MessageEventRow(Listed):
    """A line of a message's log, with the state that it left the message in."""

    message_id: int
    state: MessageState
    actor: str
    reason: str
    recorded_at: datetime


def list_messages(
    session: Session, field: str | None = None, *, state: MessageState | None = None
) -> list[MessageRow]:
    """The messages of one field or of all, oldest first."""
    query = _ROWS.order_by(Message.id)
    if field is not None:
        query = query.where(Message.field_id == find_field(session, field))
    if state is not None:
        query = query.where(Message.state == state)
    return [_row(*row) for row in session.execute(query)]


def get_message(session: Session, message_id: int) -> MessageRow:
    """One message."""
    found = session.execute(_ROWS.where(Message.id == message_id)).first()
    if found is None:
        raise NotFound(f"no message {message_id}")
    return _row(*found)


def message_log(session: Session, message_id: int) -> list[MessageEventRow]:
    """Each attempt on a message, and what people did about it, oldest first."""
    get_message(session, message_id)
    events = select(MessageEvent).where(MessageEvent.message_id == message_id).order_by(MessageEvent.id)
    return [
        MessageEventRow(message_id, each.state, each.actor, each.reason, each.recorded_at)
        for each in session.scalars(events)
    ]


def _row(message: Message, field: str, refused: int, unacknowledged: int) -> MessageRow:
    entries = message.payload["requests"] if message.kind is MessageKind.REQUESTS else []
    return MessageRow(
        id=message.id,
        field=field,
        kind=message.kind,
        state=message.state,
        key=message.key,
        run_id=message.run_id,
        request_ids=tuple(each["request_id"] for each in entries),
        star_ids=tuple(each["star_id"] for each in entries),
        created_at=message.created_at,
        failures=message.failures,
        last_error=message.last_error,
        next_attempt_at=message.next_attempt_at if message.state is MessageState.PENDING else None,
        sent_at=message.sent_at,
        destination=message.destination,
        bound_to=message.bound_to,
        waiting=message.waiting and message.state is MessageState.PENDING,
        refused=refused,
        unacknowledged=unacknowledged,
    )
