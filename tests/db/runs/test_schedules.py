"""What wakes an idle scheduler."""

from datetime import UTC, datetime, timedelta

from trufas.db.fields import ensure_field
from trufas.db.runs.schedules import answer_wish, ask_for_run, is_run_wanted, keep_schedule, leave_schedule


def test_a_run_is_wanted_while_somebody_asks_for_one(store):
    far = f"0 {(datetime.now(UTC) + timedelta(hours=12)).hour} * * *"
    with store.session() as session:
        keep_schedule(session, field_id := ensure_field(session, "f"), far, "UTC")
        assert not is_run_wanted(session)
        ask_for_run(session, "f", actor="operator")
        assert is_run_wanted(session)
        answer_wish(session, field_id)
        assert not is_run_wanted(session)


def test_a_tick_wants_a_run_only_of_a_field_that_is_served(store):
    with store.session() as session:
        keep_schedule(session, field_id := ensure_field(session, "f"), "* * * * * *", "UTC")
        assert is_run_wanted(session)
        leave_schedule(session, field_id)
    with store.session() as session:
        assert not is_run_wanted(session)
