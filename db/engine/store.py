"""The connection to the store, and the errors that its operations raise."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from psycopg2.errorcodes import DISK_FULL
from sqlalchemy import URL, create_engine, event, func, make_url, select
from sqlalchemy.engine.interfaces import DBAPIConnection
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError
from sqlalchemy.orm import Session

from trufas.db.engine.schema import ensure_current
from trufas.pipeline.errors import InputError, TrufasError
from trufas.servers.disk import FULL_DISK_ADVICE, DiskFull
from trufas.settings.load import Settings

logger = logging.getLogger(__name__)
P = ParamSpec("P")
R = TypeVar("R")

CONNECT_TIMEOUT_S = 10
_RECONNECT_POLL_S = 0.25
# Work that fails this often, on a database that answers each time, is not failing for a restart.
_MOST_TRIES = 5
# Without probes, a call to a machine that has vanished waits for hours.
_KEEPALIVES = {"keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}


class StoreError(TrufasError):
    """PostgreSQL cannot be reached, or cannot go on. Trying again later may succeed."""


class NotFound(TrufasError, LookupError):
    """The store holds no such field, star, run or alarm."""


class Clash(TrufasError):
    """The change does not fit what the store holds now, as when someone else acted first. Nothing changed."""


def database_time(session: Session) -> datetime:
    """The time by the database's clock, which every machine shares."""
    return session.execute(select(func.clock_timestamp())).scalar_one()


def parse_url(url: str) -> URL:
    """Any usual spelling of a PostgreSQL URL, as one for psycopg2."""
    expected = "expected a database URL such as postgresql://user:password@host/trufas"
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        # The text may hold a password, so it is not repeated.
        raise InputError(expected) from None
    if parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError(f"{expected}; got one for {parsed.get_backend_name()}")
    return parsed.set(drivername="postgresql+psycopg2")


def _use_utc(connection: DBAPIConnection, _: object) -> None:
    """Times come back in the session's zone, which an outside server sets to its own."""
    cursor = connection.cursor()
    cursor.execute("SET TIME ZONE 'UTC'")
    cursor.close()
    connection.commit()


class Store:
    """A pool of connections to one database. `open_store` makes one and checks the schema.

    Attributes:
        url: What another process needs to connect, password included.
    """

    def __init__(self, url: str) -> None:
        self.url = url
        parsed = parse_url(url)
        defaults = {"connect_timeout": CONNECT_TIMEOUT_S, "application_name": "trufas"} | _KEEPALIVES
        self.engine = create_engine(
            parsed,
            pool_pre_ping=True,
            hide_parameters=True,
            client_encoding="utf8",
            connect_args={name: value for name, value in defaults.items() if name not in parsed.query},
        )
        event.listen(self.engine, "connect", _use_utc)

    @contextmanager
    def session(self) -> Iterator[Session]:
        """One transaction: committed at the end of the block, or rolled back by an error."""
        with (
            self.explaining_errors(),
            Session(self.engine, expire_on_commit=False) as session,
            session.begin(),
        ):
            yield session

    @contextmanager
    def snapshot(self) -> Iterator[Session]:
        """A transaction for reading, which sees the store as it stood at one instant."""
        with self.session() as session:
            session.connection(execution_options={"isolation_level": "REPEATABLE READ"})
            yield session

    def read(self, listing: Callable[Concatenate[Session, P], R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """One listing, from a snapshot of its own."""
        with self.snapshot() as session:
            return listing(session, *args, **kwargs)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn a lost connection into a `StoreError`, and a full disk into `DiskFull`."""
        try:
            yield
        except DBAPIError as error:
            if not isinstance(error, OperationalError | InterfaceError) and not error.connection_invalidated:
                raise
            url = self.engine.url
            database = (
                f"the database {url.database} at {url.host or url.query.get('host', 'the local socket')}"
            )
            cause = " ".join(str(error.orig).split())
            if getattr(error.orig, "pgcode", None) == DISK_FULL or "No space left on device" in cause:
                raise DiskFull(f"the disk of {database} is full ({cause}). {FULL_DISK_ADVICE}") from error
            raise StoreError(f"cannot use {database}: {cause}") from error

    def persist(self, work: Callable[[], R], patience_s: float) -> R:
        """Do work that is safe to repeat. If the database goes away, wait up to this long and do it again."""
        for _ in range(_MOST_TRIES - 1):
            try:
                with self.explaining_errors():
                    return work()
            except StoreError as error:
                logger.warning("%s; waiting up to %g s for it", error, patience_s)
                if not self._comes_back(patience_s):
                    raise
        with self.explaining_errors():
            return work()

    def _comes_back(self, within_s: float) -> bool:
        deadline = time.monotonic() + within_s
        while time.monotonic() < deadline:
            time.sleep(_RECONNECT_POLL_S)
            with suppress(DBAPIError), self.engine.connect():
                return True
        return False

    def close(self) -> None:
        """Close every pooled connection."""
        self.engine.dispose()


@contextmanager
def connect_store(settings: Settings) -> Iterator[Store]:
    """Connect to the outside PostgreSQL if one is set, or else to the embedded one, whatever its schema."""
    with ExitStack() as stack:
        if settings.database_url:
            url = settings.database_url.get_secret_value()
        else:
            from trufas.servers.postgres import embedded_postgres

            url = stack.enter_context(embedded_postgres(settings.home))
        store = Store(url)
        stack.callback(store.close)
        yield store


@contextmanager
def open_store(settings: Settings) -> Iterator[Store]:
    """The store, with a current schema. The embedded one is backed up before any upgrade."""
    with connect_store(settings) as store:
        with store.explaining_errors():
            if settings.database_url:
                ensure_current(store.engine)
            else:
                ensure_current(store.engine, partial(_back_up, store, settings.home))
        yield store


def _back_up(store: Store, home: Path, revision: str) -> None:
    from trufas.db.engine.backup import write_backup
    from trufas.db.engine.backup_folder import backup_name

    path = home / "backups" / backup_name(f"schema-{revision}")
    logger.warning("backing up the store to %s, and then upgrading its schema", path)
    write_backup(store.engine, path)
