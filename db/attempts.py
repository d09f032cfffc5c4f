"""A limit on guessing passwords. It is kept in the store, so that it outlasts a restart."""

import math
from datetime import timedelta

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import database_time
from trufas.db.models.accounts import SignInAttempt

# One client may try a few names, and one name may be tried from several clients, but neither without end.
CLIENT_FACTOR, NAME_FACTOR = 4, 10


def begin_attempt(session: Session, client: str, name: str, limit: int, window_s: float) -> int:
    """The seconds to wait, or 0 to go ahead. It counts at once, so guesses in parallel gain nothing."""
    hold(session, Lock.SIGN_IN)
    name, since = storable(name), (now := database_time(session)) - timedelta(seconds=window_s)
    # Those that are dated ahead would lock a person out for as long as the clock was fast.
    session.execute(
        delete(SignInAttempt).where(or_(SignInAttempt.made_at <= since, SignInAttempt.made_at > now))
    )
    related = select(SignInAttempt).where(or_(SignInAttempt.client == client, SignInAttempt.name == name))
    recent = session.scalars(related.order_by(SignInAttempt.id)).all()
    groups = (
        ([each for each in recent if (each.client, each.name) == (client, name)], limit),
        ([each for each in recent if each.client == client], limit * CLIENT_FACTOR),
        ([each for each in recent if each.name == name], limit * NAME_FACTOR),
    )
    if full := [attempts[-most].made_at for attempts, most in groups if len(attempts) >= most]:
        return math.ceil((max(full) - since).total_seconds())
    session.add(SignInAttempt(client=client, name=name))
    return 0


def forget_attempts(session: Session, client: str, name: str) -> None:
    """This client has signed in under this name."""
    session.execute(
        delete(SignInAttempt).where(SignInAttempt.client == client, SignInAttempt.name == storable(name))
    )
