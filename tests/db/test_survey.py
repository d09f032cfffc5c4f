import pytest

from tests.support import act, candidate, codes, history, publish_run, write_week
from trufas.db.engine.locks import run_lock
from trufas.db.fields import mark_simulated

FOUND = {"A": [candidate()], "B": [candidate(5.0)], "C": []}


def requests(cli, field):
    return [
        (each["kind"], each["star_id"], each["state"])
        for each in cli("requests", "--field", field, "--json").json
    ]


def test_a_mistyped_field_is_called_a_twin_until_it_is_closed(store, cli, tmp_path):
    assert cli("ingest", *write_week(tmp_path, 1, "ABC"), "--field", "LRc01").err == ""
    assert cli("ingest", *write_week(tmp_path, 1, "CXYZ"), "--field", "LRa01").err == ""
    assert "same stars as LRc01" in cli("ingest", *write_week(tmp_path, 2, "AB"), "--field", "LRc1").err
    assert "twin_field" in codes(cli)

    rows = cli("fields", "--close", "LRc1", "--json").json
    assert [(each["field"], each["stars"], each["week"], each["closed"]) for each in rows] == [
        ("LRa01", 4, 0, False),
        ("LRc01", 3, 0, False),
        ("LRc1", 2, 0, True),
    ]
    assert "twin_field" not in codes(cli)
    assert "is closed" in cli("ingest", tmp_path, "--field", "LRc1").err
    assert "closed already" in cli("fields", "--close", "LRc1").err
    cli("fields", "--reopen", "LRc1")
    assert "twin_field" in codes(cli)
    act(store, mark_simulated, 3)
    assert "twin_field" not in codes(cli)


def test_closing_a_twin_releases_no_window_that_the_true_field_holds(store, cli, monkeypatch):
    for field in ("true", "twin"):
        publish_run(store, 1, FOUND, field)
    cli("approve", 1, 3, 4)
    monkeypatch.setenv("TRUFAS_REQUESTS__AUTOMATIC", "true")
    cli("fields", "--close", "twin")
    assert requests(cli, "twin") == [
        ("switch", "A", "released"),
        ("switch", "B", "sent"),
        ("release", "B", "proposed"),
    ]
    assert requests(cli, "true") == [("switch", "A", "sent"), ("switch", "B", "proposed")]


def test_a_closed_field_sends_nothing_and_asks_again_once_it_is_reopened(store, cli, home):
    publish_run(store, 1, FOUND, requests={"automatic": True, "windows_per_ccd": 1})
    cli("fields", "--close", "F")
    assert ([each["state"] for each in cli("outbox", "--json").json], list(home.glob("outbox/*/*"))) == (
        ["dead"],
        [],
    )
    cli("outbox", "--discard", 1)
    cli("fields", "--reopen", "F")
    assert requests(cli, "F") == [("switch", "A", "failed"), ("switch", "B", "proposed")]
    assert "not closed" in cli("fields", "--reopen", "F").err


def test_a_closed_field_is_neither_run_nor_served(service, cli, home):
    from trufas.flows.runtime.served import served_fields

    cli("ingest", *write_week(home / "inbox" / "F", 1, "A"), "--field", "F")
    cli("fields", "--close", "F")
    assert "--reopen F" in cli("run", "--field", "F").err
    assert served_fields(service.store, service.settings) == []


def test_a_renamed_field_keeps_its_data_and_its_inbox(store, cli, home):
    write_week(home / "inbox" / "LRc1", 1, "A")
    cli("ingest", home / "inbox" / "LRc1", "--field", "LRc1")
    with run_lock(store.engine, 1):
        assert "is going" in cli("fields", "--rename", "LRc1", "LRc01").err
    assert [each["field"] for each in cli("fields", "--rename", "LRc1", "LRc01", "--json").json] == ["LRc01"]
    assert len(history(store, "A", "LRc01")) > 1000
    assert [each.name for each in (home / "inbox").iterdir()] == ["LRc01"]
    (again,) = cli("ingest", home / "inbox" / "LRc01", "--field", "LRc01", "--json").json
    assert (again["files_stored"], again["files_copied"]) == (0, 0)


@pytest.mark.parametrize(
    ("names", "cause"),
    [(("F", "G"), "never merged"), (("F", "../x"), "field name"), (("nil", "H"), "no field")],
)
def test_a_bad_rename_changes_nothing(store, cli, names, cause):
    for field in "FG":
        publish_run(store, 1, FOUND, field)
    assert cause in cli("fields", "--rename", *names).err
    assert [each["field"] for each in cli("fields", "--json").json] == ["F", "G"]
