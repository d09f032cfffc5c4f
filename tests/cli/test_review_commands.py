import shlex

import numpy as np
import pytest
from astropy.table import Table

from tests.support import candidate, publish_run

STAR = "A[b]1[/x]"


@pytest.fixture
def field(cli, store, tmp_path, monkeypatch):
    """Two alarms and one window, on stars from a catalogue."""
    monkeypatch.setenv("TRUFAS_REQUESTS__WINDOWS_PER_CCD", "1")
    (tmp_path / "targets.csv").write_text(
        f"star_id,ra,dec,mag,ccd\n{STAR},290.9,0.46,12,E1\nS2,291,0.5,13,E1\n"
    )
    assert cli("ingest", "--field", "F", "--catalogue", tmp_path / "targets.csv").status == 0
    publish_run(store, 2, {STAR: [candidate(score=0.9)], "S2": [candidate(4.0)]})


def test_an_operator_decides_and_commands_the_windows(cli, field, home):
    assert "1 of 1 windows held, 1 waiting" in cli("windows").out
    assert [row["star_id"] for row in cli("windows", "--queue", "--json").json] == ["S2"]
    assert cli("review", 1, "accept", "-m", "[red]clean", "--by", "ana").status == 0
    assert [row["id"] for row in cli("alarms", "--to-review", "--json").json] == [2]
    assert [row["state"] for row in cli("approve", "--all", "--field", "F", "--json").json] == ["sent"]
    assert cli("acknowledge", 1, "--json").json[0]["state"] == "acknowledged"
    (path,) = (home / "outbox" / "F").iterdir()
    assert cli("outbox", "--json").json[0]["destination"] == str(path)

    clash = cli("review", 1, "reject")
    assert (clash.status, "ana decided" in clash.err, "--replaces 1" in clash.err) == (1, True, True)
    assert f"release of {STAR}: proposed" in cli("review", 1, "reject", "--replaces", 1).err
    assert "Still proposed: 1" in cli("approve", 2).err
    assert cli("cancel", 3, "--json").json[0]["state"] == "failed"
    assert "switch of S2: proposed" in cli("pin", "S2", "--field", "F").err
    assert "switch of S2: released" in cli("veto", "S2", "--field", "F").err
    assert cli("veto", "S2", "--field", "F", "--clear").status == 0
    assert [row["mark"] for row in cli("windows", "--marks", "--json").json] == ["pin", "veto", "clear"]
    for words in (["review", 1], ["reviews"]):
        assert {STAR, "[red]clean"} <= set(cli(*words).out.split())
    assert cli("requests", "--log", 1, "--json").json[-1]["state"] == "released"


def test_a_dead_letter_shows_and_can_be_retried(cli, field, tmp_path, monkeypatch):
    for name, value in (("FOLDER", tmp_path / "drop"), ("ATTEMPTS", 3), ("BACKOFF_S", 0)):
        monkeypatch.setenv(f"TRUFAS_REQUESTS__{name}", str(value))
    (tmp_path / "drop").write_text("in the way")
    assert "was not delivered" in cli("approve", 1).err
    assert cli("outbox", "--wait").status == 1
    assert "approved, dead letter" in cli("requests").out
    (tmp_path / "drop").unlink()
    assert cli("outbox", "--retry", 1, "--json").json[0]["state"] == "sent"
    states = [row["state"] for row in cli("outbox", "--log", 1, "--json").json]
    assert states == ["pending", "pending", "dead", "pending", "sent"]


def test_an_observer_asks_for_follow_up_and_plans_it(cli, field, tmp_path):
    (asked,) = cli("follow-up", 1, "radial_velocity", "--priority", "high", "--json").json
    assert cli("requests", "--kind", "follow_up", "--json").json[0]["id"] == asked["id"]
    assert "scheduled" in cli("follow-ups", "--update", asked["id"], "--state", "scheduled").out
    plan = ["--site", "siding-spring", "--start", "data", "--days", 9]
    rows = cli("transits", *plan, "--json").json
    assert [(row["alarm_id"], row["cycle"], row["site"]) for row in rows] == [
        (1, n, "Siding Spring") for n in (5, 6, 7)
    ]
    assert "sees none" in cli("transits", *plan, "--observable", "--min-altitude", 80).out
    assert cli("export", "transits", *plan, "--out", tmp_path / "plan.ecsv").status == 0
    assert list(Table.read(tmp_path / "plan.ecsv")["mid_bjd"]) == [row["mid_bjd"] for row in rows]
    assert cli("export", "alarms").out.startswith("id,field,star_id")
    assert cli("export", "alarm", 1, "--out", tmp_path).status == 0
    assert b"VOEvent" in (tmp_path / "alarm-1-A_b_1_x_.xml").read_bytes()


def test_mistakes_get_a_message_and_the_right_status(cli, field):
    for words, status, message in [
        (["review", 9, "accept"], 1, "no alarm 9"),
        (["review", 1, "maybe"], 2, "maybe"),
        (["approve"], 2, "name requests"),
        (["approve", 1, 7], 1, "no request 7"),
        (["pin", "S2", "--field", "F", "--clear"], 1, "no pin"),
        (["outbox", "--retry", 4], 1, "no message 4"),
        (["follow-ups", "--update", 1, "--state", "observed"], 1, "no follow-up request 1"),
        (["transits", 1, "--site", "atlantis"], 2, "paranal"),
        (["transits", 1, "--start", "soon"], 2, "expected a date"),
        (["export", "alarms", "--format", "pdf"], 2, "csv, ecsv"),
        (["export", "alarm"], 2, "one alarm"),
    ]:
        result = cli(*words)
        assert (result.status, result.out, message in result.err) == (status, "", True), words
    assert [row["state"] for row in cli("requests", "--json").json] == ["proposed"]


def test_in_the_demo_the_satellite_obeys_and_the_last_line_opens_the_console(
    cli, database_url, prefect, home
):
    result = cli("demo", "--stars", 2, "--weeks", 3, "--calm")
    (switch,) = cli("requests", "--json").json
    assert switch["state"] == "active"
    time = [row["time"] for row in cli("history", switch["star_id"], "--field", "demo", "--json").json]
    assert [round(86400 * np.median(np.diff(part))) for part in (time[:100], time[-100:])] == [512, 32]
    assert shlex.split(result.out.splitlines()[-1])[-5:-1] == ["--home", str(home), "serve", "--port"]
