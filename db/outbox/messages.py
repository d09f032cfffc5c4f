"""The outbox: what is due, how each attempt ended, and what people do about dead letters.

Whoever changes a message locks its row first, and its field's alarms second.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.bulk import storable
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import Clash, NotFound, database_time
from trufas.db.fields import find_field, lock_field
from trufas.db.logs import SERVICE, check_actor, check_comment
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message, MessageEvent, MessageKind, MessageState
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.approval import fail
from trufas.db.requests.log import move
from trufas.settings.requests import RequestSettings

MAX_BACKOFF_S = 3600.0


@dataclass(frozen=True, kw_only=True)
class MessageRow(Listed):
    """A message as lists show it. `Message` explains the attributes."""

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


@dataclass(frozen=True)
class MessageEventRow(Listed):
    """A line of a message's log, with the state that it left the message in."""

    message_id: int
    state: MessageState
    actor: str
    reason: str
    recorded_at: datetime


@dataclass(frozen=True)
class Receipt:
    """A delivery's outcome: where it went, whether the receiver confirmed it, and what it refused, by key."""

    destination: str
    acknowledged: bool = False
    refused: Mapping[str, str] = field(default_factory=dict)


def list_messages(
    session: Session, field: str | None = None, *, state: MessageState | None = None
) -> list[MessageRow]:
    """The messages of one field or of all, oldest first."""
    query = select(Message, Field.name).join(Field).order_by(Message.id)
    if field is not None:
        query = query.where(Message.field_id == find_field(session, field))
    if state is not None:
        query = query.where(Message.state == state)
    return [_row(*row) for row in session.execute(query)]


def get_message(session: Session, message_id: int) -> MessageRow:
    """One message."""
    found = session.execute(select(Message, Field.name).join(Field).where(Message.id == message_id)).first()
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


def retry(session: Session, message_id: int, *, actor: str) -> MessageRow:
    """Make a dead or pending message due now, under the same key and with all its attempts again.

    Raises:
        Clash: It was sent or discarded.
    """
    actor, message = check_actor(actor), _locked(session, message_id)
    if message.state not in (MessageState.PENDING, MessageState.DEAD):
        raise Clash(f"message {message_id} is {message.state}, so there is nothing to retry")
    message.failures, message.next_attempt_at = 0, database_time(session)
    _move(session, message, MessageState.PENDING, actor, "to be tried again")
    return get_message(session, message_id)


def discard(
    session: Session, settings: RequestSettings, message_id: int, *, actor: str, comment: str = ""
) -> MessageRow:
    """Give up a dead letter. Its requests fail, and their windows go to the next stars.

    Raises:
        Clash: It is not a dead letter.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "given up"
    message = _locked(session, message_id)
    if message.state is not MessageState.DEAD:
        raise Clash(f"message {message_id} is {message.state}: only a dead letter can be discarded")
    _move(session, message, MessageState.DISCARDED, actor, reason)
    if message.kind is MessageKind.REQUESTS:
        for request in _carried(session, message):
            fail(session, settings, request, actor, f"message {message_id} was discarded: {reason}")
        allocate(session, message.field_id, settings)
    return get_message(session, message_id)


def lock_next_due(
    session: Session, skip: Collection[int] = (), skip_kinds: Collection[MessageKind] = ()
) -> Message | None:
    """The oldest due message that nobody else is sending. It is ours until the transaction ends."""
    due = select(Message).where(
        Message.state == MessageState.PENDING,
        Message.next_attempt_at <= func.clock_timestamp(),
        Message.id.not_in(list(skip)),
        Message.kind.not_in(list(skip_kinds)),
    )
    return session.scalar(due.order_by(Message.id).limit(1).with_for_update(key_share=True, skip_locked=True))


def record_delivery(session: Session, settings: RequestSettings, message: Message, receipt: Receipt) -> None:
    """Settle a locked message that arrived. The windows that it released go to the next stars."""
    message.sent_at, message.destination = database_time(session), storable(receipt.destination)
    _move(session, message, MessageState.SENT, SERVICE, f"delivered to {message.destination}")
    if message.kind is not MessageKind.REQUESTS:
        return
    requests = _carried(session, message)
    week = session.get_one(Field, message.field_id).week
    keys = {each["request_id"]: each["key"] for each in message.payload["requests"]}
    for request in requests:
        move(
            session, request, RequestState.SENT, SERVICE, f"in message {message.id}, to {message.destination}"
        )
        if (why := receipt.refused.get(keys[request.id])) is not None:
            fail(session, settings, request, SERVICE, storable(f"the receiver refused it: {why}"))
            continue
        request.sent_week = week
        if receipt.acknowledged:
            move(session, request, RequestState.ACKNOWLEDGED, SERVICE, "the receiver confirmed it")
        if request.kind is RequestKind.RELEASE:
            switch = session.get_one(Request, request.switch_id)
            move(session, switch, RequestState.RELEASED, SERVICE, f"by request {request.id}")
            if switch.rest_until_week is not None:
                switch.rest_until_week = week + settings.hysteresis_weeks
    allocate(session, message.field_id, settings)


def record_failure(
    session: Session,
    settings: RequestSettings,
    message: Message,
    error: str,
    *,
    final: bool = False,
    wait_s: float = 0.0,
) -> None:
    """Put off a locked message by at least `wait_s`, or make it a dead letter.

    The requests of a dead letter keep their windows: a receiver that never answered may have applied them.
    """
    message.failures += 1
    message.last_error = storable(error)
    backoff_s = settings.backoff_s * 2.0 ** min(message.failures - 1, 30)
    message.next_attempt_at = database_time(session) + timedelta(
        seconds=min(max(backoff_s, wait_s), MAX_BACKOFF_S)
    )
    dead = final or message.failures >= settings.attempts
    _move(session, message, MessageState.DEAD if dead else MessageState.PENDING, SERVICE, message.last_error)


def _locked(session: Session, message_id: int) -> Message:
    message = session.get(Message, message_id, with_for_update={"key_share": True}, populate_existing=True)
    if message is None:
        raise NotFound(f"no message {message_id}")
    return message


def _carried(session: Session, message: Message) -> list[Request]:
    lock_field(session, message.field_id)
    return list(session.scalars(select(Request).where(Request.message_id == message.id).order_by(Request.id)))


def _move(session: Session, message: Message, state: MessageState, actor: str, reason: str) -> None:
    message.state = state
    session.add(MessageEvent(message_id=message.id, state=state, actor=actor, reason=reason))


def _row(message: Message, field: str) -> MessageRow:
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
    )
