"""Add schedules and kinds of run."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "schedules",
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("cron", sa.Text(), nullable=False),
        sa.Column("timezone", sa.Text(), nullable=False),
        sa.Column(
            "first_served_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("served_until", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_schedules_field_id")),
        sa.PrimaryKeyConstraint("field_id", name=op.f("pk_schedules")),
    )
    op.add_column("deliveries", sa.Column("withdrawn_by", sa.Text(), nullable=True))
    op.drop_constraint(op.f("uq_deliveries_field_id_digest"), "deliveries", type_="unique")
    op.create_index(op.f("ix_deliveries_field_id_digest"), "deliveries", ["field_id", "digest"], unique=False)
    op.create_index(
        "uq_deliveries_held",
        "deliveries",
        ["field_id", "digest"],
        unique=True,
        postgresql_where="withdrawn_at IS NULL",
    )
    op.add_column(
        "runs",
        sa.Column(
            "kind",
            sa.Enum("manual", "scheduled", "dry_run", "as_of", name="runkind", native_enum=False, length=32),
            server_default="manual",
            nullable=False,
        ),
    )
    op.add_column("runs", sa.Column("code_digest", sa.Text(), nullable=True))
