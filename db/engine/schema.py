"""The schema's version: checked on connecting, and changed only by the migrations."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, Engine, text

from trufas.db.engine.locks import Lock, hold
from trufas.pipeline.errors import TrufasError

if TYPE_CHECKING:
    from alembic.config import Config

# Not Alembic's usual name, which Prefect or another program may use in the same database.
VERSION_TABLE = "trufas_schema_version"
_FOLDER = Path(str(files("trufas.migrations")))


class SchemaError(TrufasError):
    """The store's schema is not one that this version can use."""


def known_revisions() -> list[str]:
    """Every revision, oldest first. Reading the files' names spares each command Alembic's import."""
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9][0-9][0-9][0-9]_*.py"))


def stored_revision(connection: Connection) -> str | None:
    """The store's revision; None for an empty database."""
    if connection.scalar(text("SELECT to_regclass(:name)"), {"name": VERSION_TABLE}) is None:
        return None
    return connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))


def alembic_config(connection: Connection) -> "Config":
    """Alembic's configuration for our migrations, on this connection."""
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    return config


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Run the migrations up to a revision, within the connection's transaction."""
    from alembic import command

    command.upgrade(alembic_config(connection), revision)


def migrate(engine: Engine, revision: str = "head", before: Callable[[str], None] = lambda old: None) -> None:
    """Upgrade in one transaction. Of several commands that try at once, one does it and the others wait.

    `before` is told the old revision of a store that is about to change, and can stop that by raising.
    """
    with engine.begin() as connection:
        hold(connection, Lock.SCHEMA)
        if (stored := stored_revision(connection)) not in (None, known_revisions()[-1]):
            before(str(stored))
        upgrade(connection, revision)


def check_known(revision: str) -> None:
    """Raise a `SchemaError` if a newer TRUFAS wrote this revision."""
    if revision not in (known := known_revisions()):
        raise SchemaError(
            f"the store has schema version {revision}, and this TRUFAS knows those up to {known[-1]}: "
            "install the newer TRUFAS that wrote it"
        )


def ensure_current(engine: Engine, before_upgrade: Callable[[str], None] = lambda old: None) -> None:
    """Create or upgrade the schema as needed.

    Raises:
        SchemaError: A newer TRUFAS has written to this store.
    """
    with engine.connect() as connection:
        stored = stored_revision(connection)
    if stored is not None:
        check_known(stored)
    if stored != known_revisions()[-1]:
        migrate(engine, before=before_upgrade)
