"""Add corrections, reasons and sign-in attempts."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "sign_in_attempts",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("client", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column(
            "made_at", sa.DateTime(timezone=True), server_default=sa.text("clock_timestamp()"), nullable=False
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sign_in_attempts")),
    )
    op.create_table(
        "corrections",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column(
            "kind",
            sa.Enum(
                "refit",
                "join",
                "raise",
                "mask",
                "follow_up",
                "undo",
                name="correctionkind",
                native_enum=False,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("alarm_id", sa.BigInteger(), nullable=True),
        sa.Column("period_days", sa.Double(), nullable=True),
        sa.Column("epoch_bjd", sa.Double(), nullable=True),
        sa.Column("epoch_err_days", sa.Double(), nullable=True),
        sa.Column("duration_hours", sa.Double(), nullable=True),
        sa.Column("joined_alarm_id", sa.BigInteger(), nullable=True),
        sa.Column("first_bjd", sa.Double(), nullable=True),
        sa.Column("last_bjd", sa.Double(), nullable=True),
        sa.Column("request_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "outcome",
            sa.Enum(
                "confirmed",
                "binary",
                "nothing_seen",
                "clouded_out",
                name="followupoutcome",
                native_enum=False,
                length=32,
            ),
            nullable=True,
        ),
        sa.Column("undoes_id", sa.BigInteger(), nullable=True),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_corrections_alarm_id")),
        sa.ForeignKeyConstraint(
            ["joined_alarm_id"], ["alarms.id"], name=op.f("fk_corrections_joined_alarm_id")
        ),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], name=op.f("fk_corrections_request_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_corrections_star_pk")),
        sa.ForeignKeyConstraint(["undoes_id"], ["corrections.id"], name=op.f("fk_corrections_undoes_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_corrections")),
        sa.UniqueConstraint("undoes_id", name=op.f("uq_corrections_undoes_id")),
    )
    op.create_index(op.f("ix_corrections_request_id"), "corrections", ["request_id"], unique=False)
    op.create_index(op.f("ix_corrections_star_pk"), "corrections", ["star_pk"], unique=False)
    op.add_column(
        "alarm_updates",
        sa.Column("refitted", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column(
        "alarms",
        sa.Column("found", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column(
        "alarms",
        sa.Column(
            "outcome",
            sa.Enum(
                "confirmed",
                "binary",
                "nothing_seen",
                "clouded_out",
                name="followupoutcome",
                native_enum=False,
                length=32,
            ),
            nullable=True,
        ),
    )
    op.add_column("requests", sa.Column("first_approved_by", sa.Text(), nullable=True))
    op.add_column(
        "reviews",
        sa.Column(
            "reason",
            sa.Enum(
                "clear_transit",
                "known_object",
                "odd_even",
                "secondary",
                "v_shape",
                "too_large",
                "off_target",
                "variable_star",
                "instrument",
                "too_weak",
                "needs_data",
                name="reason",
                native_enum=False,
                length=32,
            ),
            nullable=True,
        ),
    )
    op.add_column(
        "runs",
        sa.Column("quality", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column(
        "searches",
        sa.Column("variability", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.execute(
        "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON corrections "
        "FOR EACH ROW EXECUTE FUNCTION refuse_change()"
    )
    op.add_column("alarms", sa.Column("reasons", sa.Text(), server_default="", nullable=False))
    op.add_column("alarms", sa.Column("fast_samples", sa.BigInteger(), server_default="0", nullable=False))
    op.execute(
        "UPDATE alarms SET fast_samples = coalesce((candidate ->> 'fast_samples')::bigint, 0), reasons = "
        "array_to_string(ARRAY(SELECT jsonb_array_elements_text(candidate -> 'reasons')), ', ')"
    )
