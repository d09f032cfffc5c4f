"""Add quarantine, destinations and closed fields."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "folders",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("marker", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_folders")),
    )
    op.create_table(
        "restores",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("backup_made_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column(
            "restored_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("reconciled_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("reconciled_by", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_restores")),
    )
    op.create_table(
        "field_events",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_field_events_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_field_events")),
    )
    op.create_index(op.f("ix_field_events_field_id"), "field_events", ["field_id"], unique=False)
    op.create_table(
        "positions",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=False),
        sa.Column("dec_deg", sa.Double(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_positions_star_pk")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_positions")),
    )
    op.create_index(op.f("ix_positions_star_pk"), "positions", ["star_pk"], unique=False)
    op.add_column(
        "deliveries",
        sa.Column("reading", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column("deliveries", sa.Column("admitted_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("deliveries", sa.Column("quarantine_reason", sa.Text(), nullable=True))
    op.add_column("deliveries", sa.Column("accepted_by", sa.Text(), nullable=True))
    op.add_column("deliveries", sa.Column("repeats", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("fields", sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("fields", sa.Column("destination", sa.Text(), nullable=True))
    op.add_column("messages", sa.Column("bound_to", sa.Text(), nullable=True))
    op.add_column("messages", sa.Column("waiting", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("messages", sa.Column("quiet_until", sa.DateTime(timezone=True), nullable=True))
    op.add_column("schedules", sa.Column("paused", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("segments", sa.Column("level", sa.Double(), nullable=True))
    op.add_column("segments", sa.Column("scatter", sa.Double(), nullable=True))
    op.add_column("segments", sa.Column("flux_crc", sa.BigInteger(), nullable=True))
    op.add_column("segments", sa.Column("clock", sa.Text(), nullable=True))
    op.add_column("stars", sa.Column("catalogued", sa.Boolean(), server_default="false", nullable=False))
    op.execute(
        "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON field_events "
        "FOR EACH ROW EXECUTE FUNCTION refuse_change()"
    )
    op.execute("UPDATE deliveries SET admitted_at = arrived_at")
    op.execute(
        "INSERT INTO positions (star_pk, ra_deg, dec_deg, recorded_at) "
        "SELECT stars.id, ra_deg, dec_deg, fields.created_at FROM stars JOIN fields ON fields.id = field_id "
        "WHERE ra_deg IS NOT NULL AND dec_deg IS NOT NULL ORDER BY stars.id"
    )
    op.execute(
        "UPDATE messages SET bound_to = substring(last_error FROM '^https?://[^ ]*[^ :]') "
        "WHERE kind = 'requests' AND state IN ('pending', 'dead') AND staged_path IS NULL"
    )
    # A field's lists go on to the webhook that its last one was tried on, or to the folder of its last run.
    op.execute(
        """
        UPDATE fields SET destination = coalesce(
            (SELECT substring(coalesce(destination, last_error) FROM '^https?://[^ ]*[^ :]') FROM messages
             WHERE field_id = fields.id AND kind = 'requests'
                 AND coalesce(destination, last_error) IS NOT NULL
             ORDER BY id DESC LIMIT 1),
            (SELECT settings -> 'requests' ->> 'folder' FROM runs
             WHERE field_id = fields.id ORDER BY id DESC LIMIT 1)
        )
        """
    )
