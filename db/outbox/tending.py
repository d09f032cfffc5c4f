"""What people do about a message: retry, redirect, discard or acknowledge it."""

from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.engine.store import Clash, NotFound, database_time
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Folder, Message, MessageKind, MessageState
from trufas.db.models.requests import CentreState, Request, RequestKind, RequestState
from trufas.db.outbox.listing import MessageRow, get_message
from trufas.db.outbox.messages import bind, carried, move_message, notice_destinations
from trufas.db.requests.allocator import allocate
from trufas.db.requests.centre import GivingUp, acknowledge, fail
from trufas.db.requests.destinations import HOME_FOLDER, is_webhook, named_destination
from trufas.db.requests.log import log
from trufas.settings.load import Settings
from trufas.settings.requests import RequestSettings

_UNSENT = (MessageState.PENDING, MessageState.DEAD)


def retry(session: Session, message_id: int, *, actor: str, comment: str = "") -> MessageRow:
    """Make a dead or pending message due now, under the same key and with all its attempts again.

    This overrules its receiver's Retry-After, whichever message brought that.

    Raises:
        Clash: It was sent or discarded.
    """
    message = _unsent(session, message_id, "retry")
    _make_due(session, message, actor, "to be tried again", comment)
    return get_message(session, message_id)


def new_destination(session: Session, settings: Settings, message_id: int) -> str:
    """Where a redirect would send a message.

    Raises:
        Clash: It was sent or discarded, or the settings name no destination for it.
    """
    message = _unsent(session, message_id, "redirect")
    if message.kind is not MessageKind.REQUESTS:
        if (named := notice_destinations(settings.notices).get(message.kind)) is None:
            raise Clash(f"message {message_id} is a notice, and these settings send none of its kind")
        return named
    if session.get_one(Field, message.field_id).simulated and not settings.requests.send_simulated:
        return HOME_FOLDER
    if (named := named_destination(settings.requests)) is None and message.bound_to != HOME_FOLDER:
        raise Clash(
            f"message {message_id} is bound to {message.bound_to or 'no destination'}, and these settings "
            "name no other: set requests.webhook_url or requests.folder first"
        )
    return named or HOME_FOLDER


def redirect(
    session: Session, settings: Settings, message_id: int, *, actor: str, comment: str = ""
) -> MessageRow:
    """Bind a dead or pending message to its `new_destination`, and make it due now.

    If that is the folder that it was bound to, whichever folder now has that path is taken for it.
    """
    after, message = new_destination(session, settings, message_id), _locked(session, message_id)
    # The field's later lists go there too.
    bind(session, settings, message, actor)
    if after != (before := message.bound_to):
        message.staged_path = None
    elif message.kind is MessageKind.REQUESTS and not is_webhook(after):
        if not (folder := settings.home / after).is_dir():
            raise Clash(f"{folder}: no such folder. Bring it back, make a new one there, or name another")
        session.merge(Folder(name=after, marker=None))
        # A draft that went with the old folder is written anew. The keys tell a list that came twice.
        if message.staged_path and not Path(message.staged_path).exists():
            message.staged_path = None
    message.bound_to = after
    _make_due(session, message, actor, f"redirected from {before or 'no destination'} to {after}", comment)
    return get_message(session, message_id)


def arrival_doubt(session: Session, message_id: int) -> str | None:
    """Why the mission centre may have applied an unsent list all the same, if it may."""
    message = _locked(session, message_id)
    if message.state not in _UNSENT:
        return None
    unknown = (Request.message_id == message_id, Request.centre_state == CentreState.UNKNOWN)
    why = session.scalar(select(Request.centre_reason).where(*unknown).limit(1))
    if why or message.staged_path:
        why = why or f"it was being written as {message.staged_path}"
        return f"the mission centre may already have applied message {message_id} ({why})"
    return None


def discard(
    session: Session,
    settings: RequestSettings,
    message_id: int,
    window: GivingUp | None = None,
    *,
    actor: str,
    comment: str = "",
) -> MessageRow:
    """Give up a dead letter or a waiting message. Its requests fail, and their windows go to the next stars.

    If it may have arrived, each `window` is released first, unless a person says that it was not carried out.

    Raises:
        Clash: It is neither.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "given up"
    message = _locked(session, message_id)
    if message.state is not MessageState.DEAD and not get_message(session, message_id).waiting:
        raise Clash(f"message {message_id} is {message.state}: only a dead letter can be discarded")
    doubt = arrival_doubt(session, message_id)
    if window is GivingUp.NOT_CARRIED_OUT:
        doubt, reason = None, f"{reason}; the mission centre has not applied it"
    move_message(session, message, MessageState.DISCARDED, actor, reason)
    if message.kind is MessageKind.REQUESTS:
        for request in carried(session, message):
            request.centre_state, request.centre_reason = CentreState.UNKNOWN if doubt else None, doubt
            fail(session, settings, request, actor, f"message {message_id} was discarded: {reason}")
            if doubt and request.kind is RequestKind.RELEASE:
                switch = session.get_one(Request, request.switch_id)
                switch.centre_state = CentreState.UNKNOWN
                switch.centre_reason = f"release {request.id} was discarded, but may have been carried out"
                log(session, switch, actor, switch.centre_reason)
        allocate(session, message.field_id, settings)
    return get_message(session, message_id)


def acknowledge_list(
    session: Session, settings: RequestSettings, message_id: int, *, actor: str, comment: str = ""
) -> MessageRow:
    """Record that the mission centre has each request of a list that was sent, but for those it refused.

    Raises:
        Clash: It is no such list.
    """
    message = _locked(session, message_id)
    if message.kind is not MessageKind.REQUESTS or message.state is not MessageState.SENT:
        what = message.state if message.kind is MessageKind.REQUESTS else "a notice"
        raise Clash(f"message {message_id} is {what}: only a list that was sent can be acknowledged")
    for request_id in [each.id for each in carried(session, message) if each.state is RequestState.SENT]:
        acknowledge(session, settings, request_id, actor=actor, comment=comment)
    return get_message(session, message_id)


def _make_due(session: Session, message: Message, actor: str, reason: str, comment: str) -> None:
    reason, now = ": ".join(filter(None, (reason, check_comment(comment)))), database_time(session)
    quiet = select(Message).where(Message.bound_to == message.bound_to, Message.quiet_until.is_not(None))
    # One that is locked is being sent, or retried by somebody else.
    for each in (message, *session.scalars(quiet.with_for_update(key_share=True, skip_locked=True))):
        each.next_attempt_at, each.quiet_until = now, None
    message.failures = 0
    move_message(session, message, MessageState.PENDING, check_actor(actor), reason)


def _unsent(session: Session, message_id: int, verb: str) -> Message:
    if (message := _locked(session, message_id)).state not in _UNSENT:
        raise Clash(f"message {message_id} is {message.state}, so there is nothing to {verb}")
    return message


def _locked(session: Session, message_id: int) -> Message:
    message = session.get(Message, message_id, with_for_update={"key_share": True}, populate_existing=True)
    if message is None:
        raise NotFound(f"no message {message_id}")
    return message
