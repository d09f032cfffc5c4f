from datetime import timedelta

import pytest
from sqlalchemy import update

from tests.support import act, candidate, codes, holders, publish_run
from trufas.db.models.runs import Run
from trufas.db.runs.schedules import keep_schedule
from trufas.flows.runtime.upkeep import Backups, keep_budget
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import load_settings


def run_hours_ago(store, hours):
    run_id = publish_run(store, 1, {"A": [candidate()]})
    with store.session() as session:
        session.execute(
            update(Run).where(Run.id == run_id).values(finished_at=Run.finished_at - timedelta(hours=hours))
        )


def test_each_run_gets_one_backup_and_only_the_services_own_are_deleted(store, home, cli):
    (home / "backups").mkdir(parents=True)
    earlier = [
        "trufas-20200101T000000Z.zip",
        "trufas-auto-20200102T000000Z.zip",
        "trufas-auto-20200103T000000Z.zip",
    ]
    for name in earlier:
        (home / "backups" / name).touch()
    run_hours_ago(store, 2)
    act(store, keep_schedule, 1, "0 6 * * 1", "UTC")
    assert "not_backed_up" in codes(cli)
    for backups in (Backups(store), Backups(store)):
        backups.keep_up(load_settings(backup={"keep": 2}))
    by_hand, kept, new = sorted(each.name for each in (home / "backups").iterdir())
    assert ([by_hand, kept], new > kept, "backed_up" in codes(cli)) == (earlier[::2], True, True)


def test_a_folder_of_backups_that_is_away_is_not_made_anew(store, tmp_path):
    run_hours_ago(store, 1)
    Backups(store).keep_up(load_settings(backup={"folder": tmp_path / "share", "keep": 0}))
    with pytest.raises(TrufasError, match="no such folder"):
        Backups(store).keep_up(load_settings(backup={"folder": tmp_path / "share"}))


def test_the_service_gives_up_what_is_over_a_lowered_budget(store):
    publish_run(store, 1, {"A": [candidate(score=0.9)], "B": [candidate()]})
    keep_budget(store, load_settings(requests={"windows_per_ccd": 1}), "F")
    assert holders(store) == ["A"]
