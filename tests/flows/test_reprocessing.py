from dataclasses import replace

import pytest
from sqlalchemy import update

from tests.flows.troubles import SKY, published
from tests.support import START, samples, write_table
from trufas.db.deliveries.withdrawal import withdraw
from trufas.db.engine.store import NotFound
from trufas.db.models.runs import Run
from trufas.db.outbox.listing import list_messages
from trufas.flows.weekly import run_field
from trufas.pipeline.simulator.stars import START_BJD
from trufas.settings.load import load_settings


def test_only_stars_with_a_changed_history_or_settings_are_searched_again(service, tmp_path):
    def run(**options):
        counts = run_field(service, "F", tmp_path, **options).run.counts
        return counts.stars_unchanged, counts.no_delivery

    SKY.write_deliveries(tmp_path, [1, 2])
    assert run() == (0, False)
    assert run() == (10, True)
    time, flux = samples(0, 5)
    extra = write_table(tmp_path / "extra" / "S0001.csv", time - START + START_BJD + 14, flux)
    assert run() == (9, False)
    with service.store.session() as session:
        withdraw(session, "F", [str(extra), "2"], "me", "")
    assert run() == (9, True)
    assert run(search={"period_min_days": 1.0}) == (0, True)
    assert run(search_all=True) == (0, True)
    with service.store.session() as session:
        session.execute(update(Run).values(code_digest="an earlier release"))
    assert run() == (0, True)
    assert [run_field(service, "F", as_of=each).comparison.same_code for each in "17"] == [False, True]


def test_a_past_week_is_repeated_with_its_own_data_and_settings(service, tmp_path):
    SKY.write_deliveries(tmp_path, [1, 2])
    first = run_field(service, "F", tmp_path, search={"period_min_days": 1.5}).run
    SKY.write_deliveries(tmp_path, [3])
    run_field(service, "F", tmp_path)
    with service.store.session() as session:
        withdraw(session, "F", [str(tmp_path / "week01")], "me", "")
    before = published(service.store)
    for when in (str(first.id), "week2", first.finished_at.isoformat()):
        repeat = run_field(service, "F", as_of=when)
        assert (repeat.run.kind, repeat.run.counts.week, repeat.run.counts.stars_unchanged) == ("as_of", 2, 0)
        assert repeat.run.settings["search"] == first.settings["search"]
        assert (repeat.comparison.baseline_run_id, repeat.comparison.identical) == (first.id, True)
        assert len(repeat.comparison.alarms) == 2
    assert published(service.store) == before
    for when in ("99", "week9", "2001-01-01"):
        with pytest.raises(NotFound):
            run_field(service, "F", as_of=when)


def test_a_dry_run_shows_alarms_gained_and_lost_and_commands_nothing(service, tmp_path, cli):
    service = replace(service, settings=load_settings(requests={"automatic": True}))
    _, truth = SKY.write_deliveries(tmp_path)
    planets = {row.star_id for row in truth if row.kind == "planet"}
    deaf = {"snr_threshold": 500.0, "single_event_snr": 500.0}
    run_field(service, "F", tmp_path, search=deaf)
    write_table(tmp_path / "late.csv", *samples(0, 5))

    trial = run_field(service, "F", tmp_path, dry_run=True)
    assert ({each.star_id for each in trial.comparison.gained}, trial.comparison.lost) == (planets, [])
    assert (trial.run.counts.files_stored, published(service.store)) == (0, ([], [], []))
    assert service.transact(list_messages) == []

    assert run_field(service, "F", tmp_path).run.counts.stars_unchanged == 10
    assert [message.state for message in service.transact(list_messages)] == ["sent"]
    before = published(service.store)
    trial = run_field(service, "F", dry_run=True, search=deaf)
    assert ({each.star_id for each in trial.comparison.lost}, trial.comparison.gained) == (planets, [])
    assert published(service.store) == before
    assert cli("runs").out.count("completed (dry run)") == 2
