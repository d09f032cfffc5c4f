"""Mark simulated fields."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("fields", sa.Column("simulated", sa.Boolean(), server_default="false", nullable=False))
