"""Sending what is due in the outbox. Any number of processes may do it at once."""

import logging
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy.orm import Session

from trufas.db.engine.store import Store
from trufas.db.models.outbox import Message, MessageKind, MessageState
from trufas.db.outbox.messages import Receipt, lock_next_due, record_delivery, record_failure
from trufas.db.outbox.notices import post_notices
from trufas.db.requests.lists import COLUMNS
from trufas.exports.spreadsheets import csv_bytes
from trufas.flows.sending.attempt import Undelivered
from trufas.flows.sending.folder import reveal_draft, write_draft
from trufas.flows.sending.mail import mail
from trufas.flows.sending.webhook import post
from trufas.settings.load import Settings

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
    the message is simply due again, under the same key.
    """
    failed: dict[int, MessageState] = {}
    stalled: set[MessageKind] = set()
    sent = 0
    while True:
        with store.session() as session:
            message = lock_next_due(session, failed, stalled)
            if message is None:
                break
            try:
                receipt = _attempt(message, settings)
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
    failure = error if isinstance(error, Undelivered) else Undelivered(f"cannot send: {type(error).__name__}")
    _log.info("message %d was not delivered: %s", message.id, failure)
    record_failure(
        session, settings.requests, message, str(failure), final=failure.final, wait_s=failure.wait_s
    )
    return failure


def _attempt(message: Message, settings: Settings) -> Receipt | None:
    """The receipt, or None for a file whose draft must be on record before it is given its name."""
    requests, notices, payload = settings.requests, settings.notices, message.payload
    if message.kind is MessageKind.EMAIL_NOTICE:
        if not notices.email_to:
            raise Undelivered("notices.email_to is not set")
        return mail(notices, message.key, payload["subject"], payload["text"], requests.timeout_s)
    if message.kind is MessageKind.WEBHOOK_NOTICE:
        if not notices.webhook_url:
            raise Undelivered("notices.webhook_url is not set")
        return post(notices.webhook_url, notices.webhook_secret, message.key, payload, requests.timeout_s)
    if message.staged_path:
        return reveal_draft(Path(message.staged_path))
    kept_home = payload["simulated"] and not requests.send_simulated
    if requests.webhook_url and not kept_home:
        return post(requests.webhook_url, requests.webhook_secret, message.key, payload, requests.timeout_s)
    name = f"week{payload['week']:02d}-{message.id:06d}-{message.key[:8]}.csv"
    folder = requests.folder if requests.folder and not kept_home else Path("outbox")
    path = settings.home / folder.expanduser() / payload["field"] / name
    write_draft(
        path, csv_bytes(COLUMNS, ([each[column] for column in COLUMNS] for each in payload["requests"]))
    )
    message.staged_path = str(path)
    return None
