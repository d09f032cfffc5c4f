"""What the commands that use the store share: a transaction, the name for the log, and the sending."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import output
from trufas.settings.load import Settings, load_settings

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from trufas.db.engine.store import Store

Comment = Annotated[str, typer.Option("--comment", "-m", help="Why, for the log.", show_default=False)]
By = Annotated[str | None, typer.Option("--by", help="Who, for the log; your login name unless set.")]


def actor(by: str | None) -> str:
    """The name that the log keeps."""
    try:
        return getpass.getuser() if by is None else by
    except (KeyError, OSError):
        return f"uid {os.getuid()}"


@contextmanager
def changing() -> Iterator[tuple["Session", Settings]]:
    """One transaction. Once it is committed, whatever is due in the outbox is sent."""
    from trufas.db.engine.store import open_store

    settings = load_settings()
    with open_store(settings) as store:
        with store.session() as session:
            yield session, settings
        send(store, settings)


def send(store: "Store", settings: Settings) -> bool:
    """Try what is due, and say on stderr how it went. Returns whether nothing failed."""
    from trufas.db.models.outbox import MessageState
    from trufas.db.outbox.listing import list_messages
    from trufas.db.outbox.reconcile import unreconciled_restore
    from trufas.flows.sending.dispatch import dispatch_due

    with store.session() as session:
        before = {each.id: each for each in list_messages(session)}
        stopped = unreconciled_restore(session) is not None
    counts = dispatch_due(store, settings)
    with store.session() as session:
        changed = [each for each in list_messages(session) if each != before.get(each.id) or each.waiting]
    if stopped and counts.postponed:
        output.warn("nothing is sent after a restore, until `trufas reconcile`")
    for each in changed:
        if each.state is MessageState.SENT:
            output.note(f"Message {each.id} went to {each.destination}")
        elif each.state is MessageState.DEAD:
            output.warn(f"message {each.id} is a dead letter: {each.last_error}. See `trufas outbox --help`.")
        elif each.waiting:
            output.warn(f"message {each.id} waits: {each.last_error}. See `trufas outbox --help`.")
        elif each.last_error:
            output.warn(
                f"message {each.id} was not delivered: {each.last_error}. "
                "`trufas serve` or `trufas outbox --send` tries it again."
            )
    return not (counts.postponed or counts.dead)


@contextmanager
def noting_requests(session: "Session", field: str) -> Iterator[None]:
    """Say on stderr which of a field's requests the block made or changed."""
    from trufas.db.fields import find_field, lock_field
    from trufas.db.requests.listing import list_requests

    lock_field(session, find_field(session, field))
    before = {each.id: each.state for each in list_requests(session, field)}
    yield
    for each in list_requests(session, field):
        if each.state != before.get(each.id):
            output.note(f"Request {each.id}, {each.kind} of {each.star_id}: {each.state}")


@contextmanager
def store_session() -> Iterator["Session"]:
    """One transaction on the store that the settings name."""
    from trufas.db.engine.store import open_store

    with open_store(load_settings()) as store, store.session() as session:
        yield session
