"""Create the store."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "fields",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_fields")),
        sa.UniqueConstraint("name", name=op.f("uq_fields_name")),
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("stamp", sa.BigInteger(), nullable=False),
        sa.Column(
            "arrived_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("withdrawn_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("withdrawn_reason", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_deliveries_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_deliveries")),
        sa.UniqueConstraint("field_id", "digest", name=op.f("uq_deliveries_field_id_digest")),
    )
    op.create_index(op.f("ix_deliveries_stamp"), "deliveries", ["stamp"], unique=False)
    op.create_table(
        "runs",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "state",
            sa.Enum(
                "running", "completed", "failed", "killed", name="runstate", native_enum=False, length=32
            ),
            nullable=False,
        ),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("settings", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("last_delivery_id", sa.BigInteger(), nullable=True),
        sa.Column("pinned_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column(
            "started_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("flow_run_id", sa.Text(), nullable=True),
        sa.Column("counts", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_runs_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
    )
    op.create_index(op.f("ix_runs_field_id"), "runs", ["field_id"], unique=False)
    op.create_table(
        "stars",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=True),
        sa.Column("dec_deg", sa.Double(), nullable=True),
        sa.Column("magnitude", sa.Double(), nullable=True),
        sa.Column("ccd", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_stars_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_stars")),
        sa.UniqueConstraint("field_id", "name", name=op.f("uq_stars_field_id_name")),
    )
    op.create_table(
        "alarms",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column(
            "state",
            sa.Enum("active", "faded", "merged", name="alarmstate", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column("merged_into_id", sa.BigInteger(), nullable=True),
        sa.Column("candidate", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("period_days", sa.Double(), nullable=True),
        sa.Column("snr", sa.Double(), nullable=False),
        sa.Column("score", sa.Double(), nullable=False),
        sa.Column(
            "verdict",
            sa.Enum(
                "planet", "binary", "single_event", "artefact", name="verdict", native_enum=False, length=32
            ),
            nullable=True,
        ),
        sa.Column("first_bjd", sa.Double(), nullable=False),
        sa.Column("last_bjd", sa.Double(), nullable=False),
        sa.Column("misses", sa.BigInteger(), nullable=False),
        sa.Column("raised_run_id", sa.BigInteger(), nullable=False),
        sa.Column("raised_week", sa.BigInteger(), nullable=False),
        sa.Column(
            "raised_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.Column("updated_run_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_alarms_field_id")),
        sa.ForeignKeyConstraint(["merged_into_id"], ["alarms.id"], name=op.f("fk_alarms_merged_into_id")),
        sa.ForeignKeyConstraint(["raised_run_id"], ["runs.id"], name=op.f("fk_alarms_raised_run_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_alarms_star_pk")),
        sa.ForeignKeyConstraint(["updated_run_id"], ["runs.id"], name=op.f("fk_alarms_updated_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alarms")),
    )
    op.create_index(op.f("ix_alarms_field_id_state"), "alarms", ["field_id", "state"], unique=False)
    op.create_index(op.f("ix_alarms_star_pk"), "alarms", ["star_pk"], unique=False)
    op.create_table(
        "conflicts",
        sa.Column("delivery_id", sa.BigInteger(), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("first_bjd", sa.Double(), nullable=False),
        sa.Column("last_bjd", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["delivery_id"], ["deliveries.id"], name=op.f("fk_conflicts_delivery_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_conflicts_star_pk")),
        sa.PrimaryKeyConstraint("delivery_id", "star_pk", name=op.f("pk_conflicts")),
    )
    op.create_table(
        "refusals",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=True),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column(
            "refused_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_refusals_field_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_refusals_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_refusals")),
    )
    op.create_index(op.f("ix_refusals_field_id"), "refusals", ["field_id"], unique=False)
    op.create_index(op.f("ix_refusals_run_id"), "refusals", ["run_id"], unique=False)
    op.create_table(
        "searches",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column(
            "outcome",
            sa.Enum("searched", "too_short", "failed", name="outcome", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("first_bjd", sa.Double(), nullable=True),
        sa.Column("last_bjd", sa.Double(), nullable=True),
        sa.Column("cpu_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_searches_run_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_searches_star_pk")),
        sa.PrimaryKeyConstraint("run_id", "star_pk", name=op.f("pk_searches")),
    )
    op.create_index(op.f("ix_searches_star_pk"), "searches", ["star_pk"], unique=False)
    op.create_table(
        "segments",
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("delivery_id", sa.BigInteger(), nullable=False),
        sa.Column("first_bjd", sa.Double(), nullable=False),
        sa.Column("last_bjd", sa.Double(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("cadence_s", sa.Double(), nullable=False),
        sa.Column("instrument", sa.Text(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["delivery_id"], ["deliveries.id"], name=op.f("fk_segments_delivery_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_segments_star_pk")),
        sa.PrimaryKeyConstraint("star_pk", "delivery_id", name=op.f("pk_segments")),
    )
    op.create_index(op.f("ix_segments_delivery_id"), "segments", ["delivery_id"], unique=False)
    op.create_table(
        "alarm_updates",
        sa.Column("alarm_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "state",
            sa.Enum("active", "faded", "merged", name="alarmstate", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column("candidate", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("week", sa.BigInteger(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_alarm_updates_alarm_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_alarm_updates_run_id")),
        sa.PrimaryKeyConstraint("alarm_id", "run_id", name=op.f("pk_alarm_updates")),
    )
    op.create_index(op.f("ix_alarm_updates_run_id"), "alarm_updates", ["run_id"], unique=False)
    op.create_table(
        "detections",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("rank", sa.BigInteger(), nullable=False),
        sa.Column("candidate", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("vetted", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id", "star_pk"],
            ["searches.run_id", "searches.star_pk"],
            name=op.f("fk_detections_run_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("run_id", "star_pk", "rank", name=op.f("pk_detections")),
    )
    op.create_table(
        "requests",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column("star_pk", sa.BigInteger(), nullable=False),
        sa.Column("alarm_id", sa.BigInteger(), nullable=True),
        sa.Column("run_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "kind",
            sa.Enum("switch", "release", "follow_up", name="requestkind", native_enum=False, length=32),
            nullable=False,
        ),
        sa.Column(
            "state",
            sa.Enum(
                "proposed",
                "approved",
                "sent",
                "acknowledged",
                "active",
                "released",
                "failed",
                name="requeststate",
                native_enum=False,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_requests_alarm_id")),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_requests_field_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_requests_run_id")),
        sa.ForeignKeyConstraint(["star_pk"], ["stars.id"], name=op.f("fk_requests_star_pk")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_requests")),
    )
    op.create_index(op.f("ix_requests_alarm_id"), "requests", ["alarm_id"], unique=False)
    op.create_index(op.f("ix_requests_field_id"), "requests", ["field_id"], unique=False)
    op.create_index(op.f("ix_requests_star_pk"), "requests", ["star_pk"], unique=False)
    op.create_index(
        "uq_requests_open_switch",
        "requests",
        ["star_pk"],
        unique=True,
        postgresql_where=sa.text("kind = 'switch' AND state NOT IN ('released', 'failed')"),
    )
    op.create_table(
        "request_events",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("request_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "state",
            sa.Enum(
                "proposed",
                "approved",
                "sent",
                "acknowledged",
                "active",
                "released",
                "failed",
                name="requeststate",
                native_enum=False,
                length=32,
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
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], name=op.f("fk_request_events_request_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_request_events")),
    )
    op.create_index(op.f("ix_request_events_request_id"), "request_events", ["request_id"], unique=False)
    # Packed samples are compressed already.
    op.execute("ALTER TABLE segments ALTER COLUMN packed SET STORAGE EXTERNAL")
