import csv
from contextlib import closing

import pytest

from tests.support import candidate, codes, holders, publish_run
from trufas.db.engine.store import Store

AUTOMATIC = {"requests": {"automatic": True, "windows_per_ccd": 2}}


def commands(home):
    files = sorted(home.glob("outbox/F/*.csv"), key=lambda each: each.stat().st_mtime_ns)
    return [
        (row["kind"], row["star_id"])
        for each in files
        for row in csv.DictReader(each.read_text().splitlines())
    ]


@pytest.fixture
def restored(store, cli, new_database, tmp_path, monkeypatch):
    """From a backup in which the switches of A and B have yet to be sent."""
    monkeypatch.setenv("TRUFAS_REQUESTS__WINDOWS_PER_CCD", "2")
    publish_run(store, 1, {"A": [candidate(score=0.9)], "B": [candidate(score=0.8)], "=C": []}, **AUTOMATIC)
    cli("backup", tmp_path / "b.zip")
    with new_database() as url, closing(Store(url)) as new:
        monkeypatch.setenv("TRUFAS_DATABASE_URL", url)
        cli("restore", tmp_path / "b.zip")
        yield new


def test_nothing_is_sent_after_a_restore_until_it_is_reconciled(restored, cli, home):
    for flag in ("--send", "--wait"):
        result = cli("outbox", flag)
        assert (result.status, commands(home)) == (1, [])
        assert "trufas reconcile" in result.err
    assert "not_reconciled" in codes(cli)
    assert "field and star_id" in cli("reconcile").err

    assert cli("reconcile", "--unchanged").status == 0
    assert (commands(home), "not_reconciled" in codes(cli)) == ([("switch", "A"), ("switch", "B")], False)
    assert "nothing to reconcile" in cli("reconcile", "--unchanged").err


def test_the_centres_windows_are_taken_over_and_none_is_commanded_twice(restored, cli, home, tmp_path):
    (held := tmp_path / "held.csv").write_bytes("Field;Star_ID\r\nF;A\r\nF;'=C\r\n\r\n".encode("utf-8-sig"))
    changed = cli("reconcile", held, "--json").json
    assert [(each["star_id"], each["state"]) for each in changed] == [
        ("A", "acknowledged"),
        ("B", "failed"),
        ("=C", "acknowledged"),
    ]
    assert (holders(restored), commands(home)) == (["=C", "A"], [])

    publish_run(
        restored, 2, {"A": [candidate(score=0.9)], "B": [candidate(score=0.8)], "=C": []}, **AUTOMATIC
    )
    cli("outbox", "--send")
    cli("approve", "--all", "--field", "F")
    assert commands(home) == [("release", "'=C"), ("switch", "B")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("field,star_id\nF,nil\n", "no star 'nil'"),
        ("star\nA\n", "held.csv: expected the columns"),
        ("", "got none"),
        ("field,star_id\nF\n", "line 2"),
        ("kind,field,star_id\nrelease,F,A\n", "not each row"),
    ],
)
def test_a_bad_list_leaves_the_sending_stopped(restored, cli, tmp_path, content, cause):
    (tmp_path / "held.csv").write_text(content)
    assert cause in cli("reconcile", tmp_path / "held.csv").err
    assert ("not_reconciled" in codes(cli), holders(restored)) == (True, ["A", "B"])
