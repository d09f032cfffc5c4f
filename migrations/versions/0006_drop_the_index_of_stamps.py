"""Drop the index of stamps."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.drop_index(op.f("ix_deliveries_stamp"), table_name="deliveries")
