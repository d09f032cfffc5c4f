"""PostgreSQL advisory locks. They die with their holder, and reach every machine that shares the store."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from enum import IntEnum

from sqlalchemy import BigInteger, ColumnElement, Connection, Engine, SQLColumnExpression, cast, func, select
from sqlalchemy import column as named
from sqlalchemy import table as view
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from trufas.servers.jobs import repeating

_POLL_S = 0.25
_RENEW_S = 1.0
_LOCKS = view("pg_locks", *map(named, ("locktype", "database", "classid", "objid", "granted")))
_DATABASES = view("pg_database", named("oid"), named("datname"))
# A holder whose machine loses power closes nothing: the server finds that out within two minutes.
_PROBE_HOLDER = (
    "SET LOCAL tcp_keepalives_idle = 60; SET LOCAL tcp_keepalives_interval = 10; "
    "SET LOCAL tcp_keepalives_count = 6"
)


class Lock(IntEnum):
    """What a lock guards. RUN, DELIVERIES and ALARMS are taken for one field, and in this order."""

    # "TRU" and a number, to keep clear of other programs' locks in a shared database.
    SCHEMA = 0x54525500
    RUN = 0x54525501
    DELIVERIES = 0x54525502
    # Alarms and requests: whoever changes either holds this.
    ALARMS = 0x54525503
    FOLDERS = 0x54525504
    SIGN_IN = 0x54525505


def hold(session: Session | Connection, lock: Lock, field_id: int = 0) -> None:
    """Wait for a lock and hold it until the transaction ends."""
    session.execute(select(func.pg_advisory_xact_lock(int(lock), field_id)))


def run_is_going(field_id: SQLColumnExpression[int]) -> ColumnElement[bool]:
    """The condition that some process holds a field's run lock."""
    here = select(_DATABASES.c.oid).where(_DATABASES.c.datname == func.current_database()).scalar_subquery()
    holders = select(_LOCKS.c.granted).where(
        _LOCKS.c.locktype == "advisory",
        _LOCKS.c.database == here,
        cast(_LOCKS.c.classid, BigInteger) == int(Lock.RUN),
        cast(_LOCKS.c.objid, BigInteger) == field_id,
    )
    return holders.exists()


class _RunLock:
    """A field's run lock, in a transaction of its own that stays open.

    A session's lock would be lost behind a pooler in transaction mode, which lends the session to others.
    """

    def __init__(self, engine: Engine, field_id: int) -> None:
        self._engine, self._field_id = engine, field_id
        self._connection: Connection | None = None
        self._held = False

    def attempt(self) -> bool:
        """Take the lock if it is free, or check that it is still ours."""
        try:
            if self._connection is None:
                self._connection = self._engine.connect().execution_options(isolation_level="READ COMMITTED")
                self._connection.exec_driver_sql(_PROBE_HOLDER)
            taking = func.pg_try_advisory_xact_lock(int(Lock.RUN), self._field_id)
            self._held = bool(self._connection.scalar(select(1 if self._held else taking)))
        except DBAPIError:
            self.close()
            raise
        return self._held

    def renew(self) -> None:
        with suppress(DBAPIError):
            self.attempt()

    def close(self) -> None:
        if self._connection is not None:
            with suppress(DBAPIError):
                self._connection.close()
        self._connection, self._held = None, False


@contextmanager
def run_lock(engine: Engine, field_id: int, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Be the field's only run. If another is going, call `on_wait` and wait for it to end.

    A restart of the database drops the lock, so it is taken again. A run that gets in first marks ours as
    killed, which stops our search and bars it from publishing.
    """
    with closing(_RunLock(engine, field_id)) as lock:
        if not lock.attempt():
            on_wait()
            # Polling, unlike a blocking call into libpq, can be interrupted.
            while not lock.attempt():
                time.sleep(_POLL_S)
        with repeating(lock.renew, _RENEW_S, "run lock"):
            yield
