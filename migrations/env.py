"""Alembic's entry point. `trufas.db.engine.schema` hands it a connection that is already in a transaction."""

from alembic import context

from trufas.db.engine.schema import VERSION_TABLE
from trufas.db.models.base import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    version_table=VERSION_TABLE,
)
with context.begin_transaction():
    context.run_migrations()
