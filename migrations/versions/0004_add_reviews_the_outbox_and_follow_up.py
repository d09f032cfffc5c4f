"""Add reviews, the outbox and follow-up."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "messages",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "kind",
            sa.Enum(
                "requests", "webhook_notice", "email_notice", name="messagekind", native_enum=False, length=32
            ),
            nullable=False,
        ),
        sa.Column(
            "state",
            sa.Enum(
                "pending", "sent", "dead", "discarded", name="messagestate", native_enum=False, length=32
            ),
            nullable=False,
        ),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("payload", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column(
            "next_attempt_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("staged_path", sa.Text(), nullable=True),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("destination", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_messages_field_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_messages_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_messages")),
        sa.UniqueConstraint("key", name=op.f("uq_messages_key")),
        sa.UniqueConstraint("run_id", "kind", name=op.f("uq_messages_run_id_kind")),
    )
    op.create_index(op.f("ix_messages_field_id"), "messages", ["field_id"], unique=False)
    op.create_index(op.f("ix_messages_state"), "messages", ["state"], unique=False)
    op.create_table(
        "star_marks",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column(
            "mark", sa.Enum("pin", "veto", "clear", name="mark", native_enum=False, length=32), nullable=False
        ),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_star_marks_star_pk")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_star_marks")),
    )
    op.create_index(op.f("ix_star_marks_star_pk"), "star_marks", ["star_pk"], unique=False)
    op.create_table(
        "message_events",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("message_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "state",
            sa.Enum(
                "pending", "sent", "dead", "discarded", name="messagestate", native_enum=False, length=32
            ),
            nullable=False,
        ),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["message_id"], ["messages.id"], name=op.f("fk_message_events_message_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_message_events")),
    )
    op.create_index(op.f("ix_message_events_message_id"), "message_events", ["message_id"], unique=False)
    op.create_table(
        "reviews",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("alarm_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "decision",
            sa.Enum("accept", "reject", "binary", "defer", name="decision", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("candidate", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("was_active", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_reviews_alarm_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reviews")),
    )
    op.create_index(op.f("ix_reviews_alarm_id"), "reviews", ["alarm_id"], unique=False)
    op.create_table(
        "follow_ups",
        sa.Column("request_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "technique",
            sa.Enum(
                "photometry", "radial_velocity", "imaging", name="technique", native_enum=False, length=32
            ),
            nullable=False,
        ),
        sa.Column(
            "priority",
            sa.Enum("urgent", "high", "normal", "low", name="priority", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("requested_by", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], name=op.f("fk_follow_ups_request_id")),
        sa.PrimaryKeyConstraint("request_id", name=op.f("pk_follow_ups")),
    )
    op.create_table(
        "standings",
        sa.Column("alarm_id", sa.BigInteger(), nullable=False),
        sa.Column("review_id", sa.BigInteger(), nullable=False),
        sa.Column("evidence_changed", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_standings_alarm_id")),
        sa.ForeignKeyConstraint(["review_id"], ["reviews.id"], name=op.f("fk_standings_review_id")),
        sa.PrimaryKeyConstraint("alarm_id", name=op.f("pk_standings")),
    )
    op.add_column("fields", sa.Column("week", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("requests", sa.Column("switch_id", sa.BigInteger(), nullable=True))
    op.add_column("requests", sa.Column("message_id", sa.BigInteger(), nullable=True))
    op.add_column("requests", sa.Column("made_week", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("requests", sa.Column("sent_week", sa.BigInteger(), nullable=True))
    op.add_column("requests", sa.Column("unearned_week", sa.BigInteger(), nullable=True))
    op.add_column("requests", sa.Column("rest_until_week", sa.BigInteger(), nullable=True))
    op.add_column("requests", sa.Column("overdue", sa.Boolean(), server_default="false", nullable=False))
    op.create_index(op.f("ix_requests_message_id"), "requests", ["message_id"], unique=False)
    op.create_index(op.f("ix_requests_switch_id"), "requests", ["switch_id"], unique=False)
    op.create_foreign_key(op.f("fk_requests_message_id"), "requests", "messages", ["message_id"], ["id"])
    op.create_foreign_key(op.f("fk_requests_switch_id"), "requests", "requests", ["switch_id"], ["id"])
    op.execute(
        "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
    )
    for log in ("reviews", "star_marks", "request_events", "message_events"):
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON {log} "
            "FOR EACH ROW EXECUTE FUNCTION refuse_change()"
        )
