"""The connection to the store. Its operations live beside this module, one module a domain."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sqlalchemy import URL, create_engine, event, make_url
from sqlalchemy.engine.interfaces import DBAPIConnection
from sqlalchemy.exc import ArgumentError, OperationalError
from sqlalchemy.orm import Session

from trufas.db.schema import ensure_current
from trufas.db.settings import Settings
from trufas.pipeline.errors import InputError, TrufasError

CONNECT_TIMEOUT_S = 10


class StoreError(TrufasError):
    """PostgreSQL cannot be reached, or cannot go on. Trying again later may succeed."""


class NotFound(TrufasError, LookupError):
    """The store holds no such field, star, run or alarm."""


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
        defaults = {"connect_timeout": CONNECT_TIMEOUT_S, "application_name": "trufas"}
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
    def explaining_errors(self) -> Iterator[None]:
        """Turn a lost connection or a full disk into a `StoreError`."""
        try:
            yield
        except OperationalError as error:
            url = self.engine.url
            place = url.host or url.query.get("host", "the local socket")
            cause = " ".join(str(error.orig).split())
            raise StoreError(f"cannot use the database {url.database} at {place}: {cause}") from error

    def close(self) -> None:
        """Close every pooled connection."""
        self.engine.dispose()


@contextmanager
def open_store(settings: Settings) -> Iterator[Store]:
    """Connect to the outside PostgreSQL if one is set, or else to the embedded one, with a current schema."""
    with ExitStack() as stack:
        if settings.database_url:
            url = settings.database_url.get_secret_value()
        else:
            from trufas.db.embedded import embedded_postgres

            url = stack.enter_context(embedded_postgres(settings.home))
        store = Store(url)
        stack.callback(store.close)
        with store.explaining_errors():
            ensure_current(store.engine)
        yield store
