"""What all acts on alarms and requests share: who acts, what they may write, and the log of a request."""

from typing import TypeVar

from sqlalchemy.orm import Session

from trufas.db.bulk import storable
from trufas.db.locks import Lock, hold
from trufas.db.models.alarms import Alarm
from trufas.db.models.requests import Request, RequestEvent, RequestState
from trufas.db.store import NotFound
from trufas.pipeline.errors import InputError, TrufasError

# The actor of whatever the service does by itself.
SERVICE = "trufas"
MAX_COMMENT_LENGTH = 4000
MAX_ACTOR_LENGTH = 200
Row = TypeVar("Row", Alarm, Request)


class Clash(TrufasError):
    """The act does not fit what the store holds now, as when someone else acted first. Nothing changed."""


def check_actor(actor: str) -> str:
    """The name, if a log can show it."""
    if not 0 < len(actor.strip()) <= MAX_ACTOR_LENGTH or not actor.isprintable():
        raise InputError(
            f"expected a name of 1 to {MAX_ACTOR_LENGTH} printable characters; got {actor[:60]!r}"
        )
    return actor.strip()


def check_comment(comment: str) -> str:
    """The comment as it is stored."""
    text = comment.replace("\r\n", "\n").strip()
    if len(text) > MAX_COMMENT_LENGTH:
        raise InputError(f"expected a comment of at most {MAX_COMMENT_LENGTH} characters; got {len(text)}")
    return storable(text)


def locked(session: Session, table: type[Row], row_id: int) -> Row:
    """An alarm or a request, read once nobody else can change its field's."""
    row = session.get(table, row_id)
    if row is None:
        raise NotFound(f"no {table.__name__.lower()} {row_id}")
    lock_field(session, row.field_id)
    return row


def lock_field(session: Session, field_id: int) -> None:
    """Be the only one to change a field's alarms and requests, and forget what was read before."""
    hold(session, Lock.ALARMS, field_id)
    session.flush()
    session.expire_all()


def log(session: Session, request: Request, actor: str, reason: str) -> None:
    """Add to a request's log."""
    session.add(RequestEvent(request_id=request.id, state=request.state, actor=actor, reason=reason))


def move(session: Session, request: Request, state: RequestState, actor: str, reason: str) -> None:
    """Change a request's state, on the record."""
    request.state = state
    if state is not RequestState.ACKNOWLEDGED:
        request.overdue = False
    log(session, request, actor, reason)
