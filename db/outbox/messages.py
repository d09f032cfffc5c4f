"""The outbox: what is due, how each attempt ended, and what people do about dead letters.

Whoever changes a message locks its row first, and its field's alarms second.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from sqlalchemy import exists, func, select
from sqlalchemy.orm import Session, aliased

from trufas.db.engine.bulk import storable
from trufas.db.engine.store import Clash, NotFound, database_time
from trufas.db.fields import lock_field
from trufas.db.logs import SERVICE, check_actor, check_comment
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Folder, Message, MessageEvent, MessageKind, MessageState
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.outbox.listing import (
    MessageRow,
    get_message,
)
from trufas.db.requests.allocator import allocate
from trufas.db.requests.approval import fail
from trufas.db.requests.destinations import HOME_FOLDER, destination_of, is_webhook, webhook_name
from trufas.db.requests.log import move
from trufas.settings.load import Settings
from trufas.settings.requests import NoticeSettings, RequestSettings

MAX_BACKOFF_S = 3600.0
# A century, which keeps any Retry-After within the calendar.
_LONGEST_WAIT_S = 3e9
_OTHER = aliased(Message)
# A message's receiver has asked to be left alone.
QUIET = exists().where(
    _OTHER.bound_to == Message.bound_to,
    _OTHER.state.in_([MessageState.PENDING, MessageState.DEAD]),
    _OTHER.quiet_until > func.clock_timestamp(),
)


@dataclass(frozen=True)
class Receipt:
    """A delivery's outcome: where it went, whether the receiver confirmed it, and what it refused, by key."""

    destination: str
    acknowledged: bool = False
    refused: Mapping[str, str] = field(default_factory=dict)


def retry(session: Session, message_id: int, *, actor: str) -> MessageRow:
    """Make a dead or pending message due now, under the same key and with all its attempts again.

    Raises:
        Clash: It was sent or discarded.
    """
    actor, message = check_actor(actor), _locked(session, message_id)
    if message.state not in (MessageState.PENDING, MessageState.DEAD):
        raise Clash(f"message {message_id} is {message.state}, so there is nothing to retry")
    _make_due(session, message, actor, "to be tried again")
    return get_message(session, message_id)


def redirect(
    session: Session, settings: Settings, message_id: int, *, actor: str, comment: str = ""
) -> MessageRow:
    """Bind a dead or pending message to the destination of these settings, and make it due now.

    If that is the folder that it was bound to, whichever folder now has that path is taken for it.

    Raises:
        Clash: It was sent or discarded, or it is a notice and the settings send none.
    """
    actor, comment, message = check_actor(actor), check_comment(comment), _locked(session, message_id)
    if message.state not in (MessageState.PENDING, MessageState.DEAD):
        raise Clash(f"message {message_id} is {message.state}, so there is nothing to redirect")
    if not settings.requests.webhook_url and not settings.requests.folder:
        home = settings.requests.model_copy(update={"folder": Path(HOME_FOLDER)})
        settings = settings.model_copy(update={"requests": home})
    before, after = message.bound_to, bind(session, settings, message, actor)
    if after is None:
        raise Clash(f"message {message_id} is a notice, and these settings send none of its kind")
    if after != before:
        message.staged_path = None
    elif message.kind is MessageKind.REQUESTS and not is_webhook(after):
        if not (folder := settings.home / after).is_dir():
            raise Clash(f"{folder}: no such folder. Bring it back, make a new one there, or name another")
        session.merge(Folder(name=after, marker=None))
        # A draft that went with the old folder is written anew. The keys tell a list that came twice.
        if message.staged_path and not Path(message.staged_path).exists():
            message.staged_path = None
    message.bound_to = after
    reason = f"redirected from {before or 'no destination'} to {after}" + (f": {comment}" if comment else "")
    _make_due(session, message, actor, reason)
    return get_message(session, message_id)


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


def _make_due(session: Session, message: Message, actor: str, reason: str) -> None:
    message.failures, message.next_attempt_at, message.quiet_until = 0, database_time(session), None
    move_message(session, message, MessageState.PENDING, actor, reason)


def discard(
    session: Session, settings: RequestSettings, message_id: int, *, actor: str, comment: str = ""
) -> MessageRow:
    """Give up a dead letter or a waiting message. Its requests fail, and their windows go to the next stars.

    Raises:
        Clash: It is neither.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "given up"
    message = _locked(session, message_id)
    if message.state is not MessageState.DEAD and not get_message(session, message_id).waiting:
        raise Clash(f"message {message_id} is {message.state}: only a dead letter can be discarded")
    move_message(session, message, MessageState.DISCARDED, actor, reason)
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
        ~QUIET,
        Message.state == MessageState.PENDING,
        Message.next_attempt_at <= func.clock_timestamp(),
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
) -> None:
    """Put off a locked message by at least `wait_s`, or make it a dead letter.

    The requests of a dead letter keep their windows: a receiver that never answered may have applied them.
    """
    message.failures += 1
    message.waiting, message.last_error = False, storable(error)
    backoff_s = settings.backoff_s * 2.0 ** min(message.failures - 1, 30)
    now, wait_s = database_time(session), min(wait_s, _LONGEST_WAIT_S)
    message.next_attempt_at = now + timedelta(seconds=max(min(backoff_s, MAX_BACKOFF_S), wait_s))
    message.quiet_until = now + timedelta(seconds=wait_s) if wait_s > 0 else None
    dead = final or message.failures >= settings.attempts
    move_message(
        session, message, MessageState.DEAD if dead else MessageState.PENDING, SERVICE, message.last_error
    )


def _locked(session: Session, message_id: int) -> Message:
    message = session.get(Message, message_id, with_for_update={"key_share": True}, populate_existing=True)
    if message is None:
        raise NotFound(f"no message {message_id}")
    return message


def _carried(session: Session, message: Message) -> list[Request]:
    lock_field(session, message.field_id)
    return list(session.scalars(select(Request).where(Request.message_id == message.id).order_by(Request.id)))


def move_message(session: Session, message: Message, state: MessageState, actor: str, reason: str) -> None:
    """Change a message's state, on the record."""
    message.state = state
    session.add(MessageEvent(message_id=message.id, state=state, actor=actor, reason=reason))
