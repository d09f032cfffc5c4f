"""Add changes, the centre's state and checks."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_ALARM_STATES = "active faded merged"
_REQUEST_STATES = "proposed approved sent acknowledged active released failed"
_MESSAGE_STATES = "pending sent dead discarded"
_OUTCOMES = "confirmed binary nothing_seen clouded_out"
_KNOWN_KINDS = "planet candidate binary false_positive"
_MEMBERS = {
    ("accounts", "role"): "viewer operator",
    ("alarm_updates", "state"): _ALARM_STATES,
    ("alarms", "state"): _ALARM_STATES,
    ("alarms", "verdict"): "planet binary single_event artefact",
    ("alarms", "outcome"): _OUTCOMES,
    ("alarms", "known_kind"): _KNOWN_KINDS,
    ("corrections", "kind"): "refit join raise mask follow_up undo",
    ("corrections", "outcome"): _OUTCOMES,
    ("credentials", "kind"): "session token link",
    ("follow_ups", "technique"): "photometry radial_velocity imaging",
    ("follow_ups", "priority"): "urgent high normal low",
    ("follow_ups", "unreported_state"): "requested scheduled observed cancelled",
    ("known", "kind"): _KNOWN_KINDS,
    ("message_events", "state"): _MESSAGE_STATES,
    ("messages", "kind"): "requests webhook_notice email_notice",
    ("messages", "state"): _MESSAGE_STATES,
    ("request_events", "state"): _REQUEST_STATES,
    ("requests", "kind"): "switch release follow_up",
    ("requests", "state"): _REQUEST_STATES,
    ("requests", "centre_state"): "sent acknowledged refused unknown",
    ("reviews", "decision"): "accept reject binary defer note undo",
    ("reviews", "reason"): (
        "clear_transit known_object odd_even secondary v_shape too_large off_target variable_star "
        "instrument too_weak needs_data"
    ),
    ("runs", "state"): "running completed failed killed",
    ("runs", "kind"): "manual scheduled dry_run as_of",
    ("searches", "outcome"): "searched too_short failed",
    ("star_marks", "mark"): "pin veto clear",
}
_SHAPES = {
    ("alarms", "merged"): "(state = 'merged') = (merged_into_id IS NOT NULL)",
    ("corrections", "change"): "kind NOT IN ('mask', 'undo') OR change_id IS NOT NULL",
    ("corrections", "ephemeris"): (
        "kind NOT IN ('refit', 'join', 'raise') OR num_nulls(alarm_id, epoch_bjd, duration_hours) = 0"
    ),
    ("corrections", "follow_up"): (
        "(kind = 'follow_up') = (request_id IS NOT NULL AND num_nonnulls(outcome, epoch_bjd) > 0)"
    ),
    ("corrections", "join"): "(kind = 'join') = (joined_alarm_id IS NOT NULL)",
    ("corrections", "mask"): "(kind = 'mask') = coalesce(first_bjd < last_bjd, false)",
    ("corrections", "undo"): "(kind = 'undo') = (undoes_id IS NOT NULL)",
    ("deliveries", "admitted"): "(admitted_at IS NULL) = (admitted_in IS NULL)",
    ("deliveries", "withdrawn"): "(withdrawn_at IS NULL) = (withdrawn_in IS NULL)",
    ("messages", "notice"): "(kind = 'requests') = (run_id IS NULL)",
    ("messages", "sent"): "(state = 'sent') = (sent_at IS NOT NULL)",
    ("requests", "approved"): "kind = 'follow_up' OR state <> 'approved' OR message_id IS NOT NULL",
    ("requests", "follow_up"): (
        "kind <> 'follow_up' OR (alarm_id IS NOT NULL AND num_nonnulls(message_id, centre_state) = 0)"
    ),
    ("requests", "proposed"): "state <> 'proposed' OR num_nonnulls(message_id, centre_state) = 0",
    ("requests", "refusal"): "NOT refusal_stands OR centre_state IS NOT DISTINCT FROM 'refused'",
    ("requests", "release"): "(kind = 'release') = (switch_id IS NOT NULL)",
    ("requests", "sent"): (
        "kind = 'follow_up' OR state NOT IN ('sent', 'acknowledged') OR centre_state IS NOT NULL"
    ),
    ("requests", "switch"): "kind = 'switch' OR NOT (state = 'active' OR pinned OR overdue)",
    ("runs", "completed"): (
        "state <> 'completed' OR (finished_at IS NOT NULL AND last_change_id IS NOT NULL)"
    ),
    ("runs", "pinned"): "(last_delivery_id IS NULL) = (last_change_id IS NULL)",
}


def upgrade() -> None:
    _add_changes()
    _add_the_centres_state()
    for name in ("masked", "join_doubt"):
        op.add_column("alarms", sa.Column(name, sa.Text()))
    op.execute(
        """ALTER TABLE alarms ALTER reasons DROP DEFAULT,
        ALTER reasons TYPE text[] USING string_to_array(reasons, ', '), ALTER reasons SET DEFAULT '{}'"""
    )
    op.add_column("follow_ups", sa.Column("unreported_state", sa.String(32)))
    op.execute(
        """UPDATE follow_ups f SET unreported_state = (
            SELECT CASE e.state WHEN 'approved' THEN 'requested' WHEN 'acknowledged' THEN 'scheduled'
                WHEN 'released' THEN 'observed' ELSE 'cancelled' END
            FROM request_events e WHERE e.request_id = f.request_id
            AND e.recorded_at < (SELECT min(recorded_at) FROM corrections WHERE request_id = f.request_id)
            ORDER BY e.id DESC LIMIT 1)"""
    )
    checks = {
        (table, f"{column}_member"): f"{column} IN ({', '.join(map(repr, members.split()))})"
        for (table, column), members in _MEMBERS.items()
    }
    # NOT VALID holds for every later write, and lets no stored row keep a store from opening.
    for (table, name), condition in (checks | _SHAPES).items():
        op.execute(f"ALTER TABLE {table} ADD CONSTRAINT ck_{table}_{name} CHECK ({condition}) NOT VALID")


def _add_changes() -> None:
    """Their times are all the order that stored changes have, and by those each run keeps what it saw."""
    op.create_table(
        "changes",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("field_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "recorded_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("clock_timestamp()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name=op.f("fk_changes_field_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_changes")),
    )
    op.create_index(op.f("ix_changes_field_id"), "changes", ["field_id"])
    of_star = "(SELECT field_id FROM stars WHERE stars.id = t.star_pk)"
    # The table, its new column, the time that this takes over from, its field, and which rows have one.
    stamped = [
        ("deliveries", "admitted_in", "admitted_at", "t.field_id", "t.admitted_at IS NOT NULL"),
        ("deliveries", "withdrawn_in", "withdrawn_at", "t.field_id", "t.withdrawn_at IS NOT NULL"),
        ("positions", "change_id", "recorded_at", of_star, "true"),
        ("properties", "change_id", "recorded_at", of_star, "true"),
        ("corrections", "change_id", "recorded_at", of_star, "t.kind IN ('mask', 'undo')"),
    ]
    moments = " UNION ".join(
        f"SELECT {field}, t.{time} FROM {table} t WHERE {chosen}" for table, _, time, field, chosen in stamped
    )
    op.execute(f"INSERT INTO changes (field_id, recorded_at) {moments} ORDER BY 2, 1")
    op.execute("ANALYZE changes")
    op.execute("ALTER TABLE corrections DISABLE TRIGGER append_only")
    for table, column, time, field, chosen in stamped:
        op.add_column(table, sa.Column(column, sa.BigInteger()))
        op.execute(
            f"UPDATE {table} t SET {column} = c.id FROM changes c "
            f"WHERE {chosen} AND c.recorded_at = t.{time} AND c.field_id = {field}"
        )
        op.create_foreign_key(op.f(f"fk_{table}_{column}"), table, "changes", [column], ["id"])
    op.execute("ALTER TABLE corrections ENABLE TRIGGER append_only")
    for table in ("positions", "properties"):
        op.alter_column(table, "change_id", nullable=False)
    op.add_column("runs", sa.Column("last_change_id", sa.BigInteger()))
    op.execute(
        """UPDATE runs r SET last_change_id = (
            SELECT coalesce(max(id), 0) FROM changes
            WHERE field_id = r.field_id AND recorded_at <= r.pinned_at
        ) WHERE last_delivery_id IS NOT NULL"""
    )


def _add_the_centres_state() -> None:
    """From the logs. A switch that a person gave up stays given up, so that the upgrade commands nothing."""
    op.add_column("requests", sa.Column("centre_state", sa.String(32)))
    op.add_column("requests", sa.Column("centre_reason", sa.Text()))
    for name in ("refusal_stands", "pinned"):
        op.add_column("requests", sa.Column(name, sa.Boolean(), server_default="false", nullable=False))
    op.add_column(
        "requests", sa.Column("last_delivery_id", sa.BigInteger(), server_default="0", nullable=False)
    )
    op.execute(
        """UPDATE requests r SET centre_state = CASE
            WHEN EXISTS (SELECT FROM request_events WHERE request_id = r.id AND state = 'acknowledged')
            THEN 'acknowledged' ELSE 'sent' END
        WHERE kind <> 'follow_up' AND state <> 'failed'
        AND (sent_week IS NOT NULL OR state IN ('sent', 'acknowledged'))"""
    )
    op.execute(
        """UPDATE requests r SET centre_state = 'refused', centre_reason = substr(e.reason, 26),
            refusal_stands = NOT EXISTS (
                SELECT FROM requests WHERE star_pk = r.star_pk AND kind = r.kind AND id > r.id
                AND sent_week IS NOT NULL)
        FROM request_events e WHERE e.request_id = r.id AND e.actor = 'trufas'
        AND starts_with(e.reason, 'the receiver refused it: ')"""
    )
    op.execute(
        """UPDATE requests r SET centre_state = 'unknown', centre_reason = e.reason FROM message_events e
        WHERE r.state = 'approved' AND e.message_id = r.message_id AND e.actor = 'trufas'
        AND e.reason ~ 'did not answer|answered 50[024]|disconnected|reset by peer|peer closed'"""
    )
    op.execute(
        """UPDATE requests r SET
            last_delivery_id = (
                SELECT coalesce(max(id), 0) FROM deliveries
                WHERE field_id = r.field_id AND arrived_at < r.created_at),
            pinned = coalesce((
                SELECT mark = 'pin' OR r.alarm_id IS NULL FROM star_marks WHERE star_pk = r.star_pk
                ORDER BY id DESC LIMIT 1), false)
        WHERE kind = 'switch' AND state NOT IN ('released', 'failed')"""
    )
