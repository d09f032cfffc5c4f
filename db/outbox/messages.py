"""The outbox: what is due, and how each attempt ended. `tending` has what people do about it.

Whoever changes a message locks its row first, and its field's alarms second.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import exists, func, select
from sqlalchemy.orm import Session, aliased

from trufas.db.engine.bulk import storable
from trufas.db.engine.store import database_time
from trufas.db.fields import lock_field
from trufas.db.logs import SERVICE
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message, MessageEvent, MessageKind, MessageState
from trufas.db.models.requests import CentreState, Request, RequestState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.centre import note_arrival, note_refusal
from trufas.db.requests.destinations import destination_of, webhook_name
from trufas.db.requests.log import move
from trufas.settings.load import Settings
from trufas.settings.requests import NoticeSettings, RequestSettings

MAX_BACKOFF_S = 3600.0
# No Retry-After is honoured for longer. A time that is further ahead came from a clock that was fast.
LONGEST_WAIT = timedelta(days=1)
_HORIZON = func.clock_timestamp() + LONGEST_WAIT
_OTHER = aliased(Message)
# A message's receiver has asked to be left alone.
QUIET = exists().where(
    _OTHER.bound_to == Message.bound_to,
    _OTHER.state.in_([MessageState.PENDING, MessageState.DEAD]),
    _OTHER.quiet_until.between(func.clock_timestamp(), _HORIZON),
)


@dataclass(frozen=True)
class Receipt:
    """A delivery's outcome: where it went, whether the receiver confirmed it, and what it refused, by key."""

    destination: str
    acknowledged: bool = False
    refused: Mapping[str, str] = field(default_factory=dict)


def bind(session: Session, settings: Settings, message: Message, actor: str = SERVICE) -> str | None:
    """Where these settings would send a message; None for a notice that they do not send."""
    if message.kind is not MessageKind.REQUESTS:
        return notice_destinations(settings.notices).get(message.kind)
    lock_field(session, message.field_id)
    return destination_of(session, session.get_one(Field, message.field_id), settings.requests, actor)


def notice_destinations(settings: NoticeSettings) -> dict[MessageKind, str]:
    """For each kind of notice that the settings ask for, where it goes."""
    posted = {MessageKind.WEBHOOK_NOTICE: webhook_name(settings.webhook_url)} if settings.webhook_url else {}
    return posted | (
        {MessageKind.EMAIL_NOTICE: f"mailto:{','.join(settings.email_to)}"} if settings.email_to else {}
    )


def lock_next_due(
    session: Session, skip: Collection[int] = (), skip_kinds: Collection[MessageKind] = ()
) -> Message | None:
    """The oldest due message that nobody else is sending. It is ours until the transaction ends."""
    due = select(Message).where(
        ~QUIET,
        Message.state == MessageState.PENDING,
        ~Message.next_attempt_at.between(func.clock_timestamp(), _HORIZON),
        Message.id.not_in(list(skip)),
        Message.kind.not_in(list(skip_kinds)),
    )
    return session.scalar(due.order_by(Message.id).limit(1).with_for_update(key_share=True, skip_locked=True))


def record_delivery(session: Session, settings: RequestSettings, message: Message, receipt: Receipt) -> None:
    """Settle a locked message that arrived. The windows that it released go to the next stars."""
    message.sent_at, message.destination = database_time(session), storable(receipt.destination)
    move_message(session, message, MessageState.SENT, SERVICE, f"delivered to {message.destination}")
    if message.kind is not MessageKind.REQUESTS:
        return
    keys = {each["request_id"]: each["key"] for each in message.payload["requests"]}
    for request in carried(session, message):
        request.centre_state, request.centre_reason = CentreState.SENT, None
        move(
            session, request, RequestState.SENT, SERVICE, f"in message {message.id}, to {message.destination}"
        )
        if (why := receipt.refused.get(keys[request.id])) is None:
            note_arrival(session, settings, request, acknowledged=receipt.acknowledged)
        else:
            note_refusal(session, settings, request, storable(why))
    allocate(session, message.field_id, settings)


def record_wait(session: Session, message: Message, cause: str) -> bool:
    """Leave a locked message due, with its attempts whole, for a sender that can reach its destination.

    Returns whether that is news.
    """
    if news := not message.waiting or message.last_error != storable(cause):
        message.waiting, message.last_error = True, storable(cause)
        move_message(session, message, MessageState.PENDING, SERVICE, message.last_error)
    return news


def record_failure(
    session: Session,
    settings: RequestSettings,
    message: Message,
    error: str,
    *,
    final: bool = False,
    wait_s: float = 0.0,
    may_have_arrived: bool = False,
) -> None:
    """Put off a locked message by at least `wait_s`, or make it a dead letter.

    The requests of a dead letter keep their windows: a receiver that never answered may have applied them.
    """
    if may_have_arrived and message.kind is MessageKind.REQUESTS:
        for request in carried(session, message):
            request.centre_state, request.centre_reason = CentreState.UNKNOWN, storable(error)
    message.failures += 1
    message.waiting, message.last_error = False, storable(error)
    backoff_s = settings.backoff_s * 2.0 ** min(message.failures - 1, 30)
    now, wait_s = database_time(session), min(wait_s, LONGEST_WAIT.total_seconds())
    message.next_attempt_at = now + timedelta(seconds=max(min(backoff_s, MAX_BACKOFF_S), wait_s))
    message.quiet_until = now + timedelta(seconds=wait_s) if wait_s > 0 else None
    dead = final or message.failures >= settings.attempts
    move_message(
        session, message, MessageState.DEAD if dead else MessageState.PENDING, SERVICE, message.last_error
    )


def carried(session: Session, message: Message) -> list[Request]:
    """The requests of a locked message, once nobody else can change them."""
    lock_field(session, message.field_id)
    return list(session.scalars(select(Request).where(Request.message_id == message.id).order_by(Request.id)))


def move_message(session: Session, message: Message, state: MessageState, actor: str, reason: str) -> None:
    """Change a message's state, on the record."""
    message.state = state
    session.add(MessageEvent(message_id=message.id, state=state, actor=actor, reason=reason))
