"""Sending the commands and notices that are due in the outbox. Any number of processes may do it at once."""

import logging
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from trufas.db.engine.store import Store
from trufas.db.models.outbox import Message, MessageKind, MessageState
from trufas.db.outbox.listing import list_messages
from trufas.db.outbox.messages import (
    Receipt,
    bind,
    lock_next_due,
    notice_destinations,
    record_delivery,
    record_failure,
    record_wait,
)
from trufas.db.outbox.notices import post_notices
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.requests.destinations import is_webhook, named_destination
from trufas.db.requests.lists import COLUMNS
from trufas.exports.spreadsheets import csv_bytes
from trufas.flows.sending.attempt import Undelivered, Unreachable
from trufas.flows.sending.folder import recognise, reveal_draft, write_draft
from trufas.flows.sending.mail import mail
from trufas.flows.sending.webhook import post
from trufas.settings.load import Settings
from trufas.settings.requests import NoticeSettings, RequestSettings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DispatchCounts:
    """Messages that were delivered, that will be tried again, and that became dead letters."""

    sent: int = 0
    postponed: int = 0
    dead: int = 0


def dispatch_due(store: Store, settings: Settings) -> DispatchCounts:
    """Try each message that is due, once. A receiver's failure is recorded, and never raised.

    A message stays locked while it is tried, and is settled in the same transaction. If the process dies,
    the message is simply due again, under the same key. After a restore, nothing goes until `reconcile`.
    """
    with store.session() as session:
        if unreconciled_restore(session):
            return DispatchCounts(postponed=len(list_messages(session, state=MessageState.PENDING)))
    failed: dict[int, MessageState] = {}
    stalled: set[MessageKind] = set()
    sent = 0
    while True:
        with store.session() as session:
            message = lock_next_due(session, failed, stalled)
            if message is None:
                break
            try:
                receipt = _attempt(session, message, settings)
            except Unreachable as cause:
                if record_wait(session, message, str(cause)):
                    _log.warning("message %d waits: %s", message.id, cause)
                failed[message.id] = message.state
                continue
            except DBAPIError:
                raise
            except Exception as error:
                failure = _put_off(session, settings, message, error)
                failed[message.id] = message.state
                if failure.stalled:
                    stalled.add(message.kind)
                continue
            if receipt is not None:
                record_delivery(session, settings.requests, message, receipt)
                sent += 1
    dead = sum(state is MessageState.DEAD for state in failed.values())
    return DispatchCounts(sent, len(failed) - dead, dead)


def after_run(store: Store, settings: Settings, run_id: int) -> None:
    """Send a finished run's requests and its notice. A second call adds nothing."""
    with store.session() as session:
        post_notices(session, settings, run_id)
    dispatch_due(store, settings)


def _put_off(session: Session, settings: Settings, message: Message, error: Exception) -> Undelivered:
    # The text of an error that we did not foresee could hold a secret.
    unforeseen = Undelivered(f"cannot send: {type(error).__name__}", may_have_arrived=True)
    failure = error if isinstance(error, Undelivered) else unforeseen
    _log.info("message %d was not delivered: %s", message.id, failure)
    record_failure(
        session,
        settings.requests,
        message,
        str(failure),
        final=failure.final,
        wait_s=failure.wait_s,
        may_have_arrived=failure.may_have_arrived,
    )
    return failure


def _attempt(session: Session, message: Message, settings: Settings) -> Receipt | None:
    """The receipt, or None for a file whose draft must be on record before it is given its name."""
    requests, notices, payload = settings.requests, settings.notices, message.payload
    bound_to = message.bound_to = message.bound_to or _bind_late(session, settings, message)
    if message.kind is MessageKind.REQUESTS and bound_to and not is_webhook(bound_to):
        return _to_folder(session, message, bound_to, settings.home / Path(bound_to).expanduser())
    hook: RequestSettings | NoticeSettings
    if message.kind is MessageKind.REQUESTS:
        own, hook = named_destination(requests), requests
    else:
        own, hook = notice_destinations(notices).get(message.kind), notices
    # Of a webhook that release 99c20e6 used, only the host is known.
    if own is None or bound_to not in (own, own.partition("#")[0]):
        raise Unreachable(
            f"it is bound to {bound_to or message.kind}, which its sender's settings do not name"
        )
    if message.kind is MessageKind.EMAIL_NOTICE:
        return mail(notices, message.key, payload["subject"], payload["text"], requests.timeout_s)
    assert hook.webhook_url is not None
    return post(hook.webhook_url, hook.webhook_secret, message.key, payload, requests.timeout_s)


def _bind_late(session: Session, settings: Settings, message: Message) -> str | None:
    """For a message of release 99c20e6: where its draft lies, or else where it would go if approved now."""
    return (
        str(Path(message.staged_path).parents[1]) if message.staged_path else bind(session, settings, message)
    )


def _to_folder(session: Session, message: Message, name: str, folder: Path) -> Receipt | None:
    recognise(session, name, folder)
    if message.staged_path:
        return reveal_draft(Path(message.staged_path))
    payload = message.payload
    path = folder / payload["field"] / f"week{payload['week']:02d}-{message.id:06d}-{message.key[:8]}.csv"
    write_draft(
        path, csv_bytes(COLUMNS, ([each[column] for column in COLUMNS] for each in payload["requests"]))
    )
    message.staged_path = str(path)
    return None
