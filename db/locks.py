"""PostgreSQL advisory locks. They die with their holder, and reach every machine that shares the store."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.orm import Session

_POLL_S = 0.25


class Lock(IntEnum):
    """What a lock guards. All but SCHEMA are taken for one field, and in this order."""

    # "TRU" and a number, to keep clear of other programs' locks in a shared database.
    SCHEMA = 0x54525500
    RUN = 0x54525501
    DELIVERIES = 0x54525502
    # Alarms and requests: whoever changes either holds this.
    ALARMS = 0x54525503


def hold(session: Session | Connection, lock: Lock, field_id: int = 0) -> None:
    """Wait for a lock and hold it until the transaction ends."""
    session.execute(select(func.pg_advisory_xact_lock(int(lock), field_id)))


@contextmanager
def run_lock(engine: Engine, field_id: int, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Be the field's only run. If another is going, call `on_wait` and wait for it to end."""
    attempt = select(func.pg_try_advisory_lock(int(Lock.RUN), field_id))
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        try:
            if not connection.scalar(attempt):
                on_wait()
                # Polling, unlike a blocking call into libpq, can be interrupted.
                while not connection.scalar(attempt):
                    time.sleep(_POLL_S)
            yield
        finally:
            # Closing the connection frees the lock; handing it back to the pool would not.
            connection.invalidate()
