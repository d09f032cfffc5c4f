"""Add memories and the alarms' probability."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "memories",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("alarm_id", sa.BigInteger(), nullable=False),
        sa.Column("seen_run_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["alarm_id", "seen_run_id"],
            ["alarm_updates.alarm_id", "alarm_updates.run_id"],
            name=op.f("fk_memories_alarm_id"),
        ),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_memories_run_id")),
        sa.PrimaryKeyConstraint("run_id", "alarm_id", name=op.f("pk_memories")),
    )
    op.add_column("alarms", sa.Column("probability", sa.Double(), nullable=True))
    for name in ("stellar", "tentative"):
        op.add_column("alarms", sa.Column(name, sa.Boolean(), server_default="false", nullable=False))
    # Until the next run, each alarm asks for a window, and ranks, as it did: any failed test was a veto.
    op.execute("UPDATE alarms SET stellar = true WHERE verdict = 'binary' OR reasons <> ''")
