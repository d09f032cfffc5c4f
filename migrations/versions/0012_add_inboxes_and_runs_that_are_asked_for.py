"""Add inboxes, and runs that are asked for."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("fields", sa.Column("inbox", sa.Text(), nullable=True))
    op.add_column("schedules", sa.Column("asked_by", sa.Text(), nullable=True))
