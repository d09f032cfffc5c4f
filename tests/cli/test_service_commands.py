import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from tests.support import candidate, publish_run, samples, write_table

TRUFAS = [sys.executable, "-m", "trufas"]


def test_history_returns_what_was_delivered_and_both_sides_of_a_conflict(cli, database_url, tmp_path):
    time, flux = samples(0, 40)[0], np.round(np.linspace(0.99, 1.01, 40), 6)
    assert cli("ingest", write_table(tmp_path / "a" / "007.csv", time, flux), "--field", "F").status == 0
    second = cli("ingest", write_table(tmp_path / "b" / "007.csv", time[:2], [5.0, 6.0]), "--field", "F")
    assert "b/007.csv: conflict: 2 samples of 007" in second.err
    header, *rows = csv.reader(io.StringIO(cli("history", "007", "--field", "F").out))
    assert header == ["time", "flux", "status"]
    assert np.array(rows, float).tolist() == np.column_stack([time, flux, 0 * time]).tolist()
    versions = cli("history", "007", "--field", "F", "--all-versions", "--json").json
    assert [(row["flux"], row["delivery_id"]) for row in versions[:2]] == [(0.99, 1), (5.0, 2)]


def test_a_refused_file_gives_status_1_and_the_rest_is_stored(cli, database_url, tmp_path):
    write_table(tmp_path / "good.csv", *samples(0, 40))
    (tmp_path / "bad.csv").write_text("")
    result = cli("ingest", tmp_path, "--field", "F", "--json")
    assert (result.status, result.json[0]["files_stored"]) == (1, 1)
    assert "bad.csv" in result.err


def test_listings_print_one_json_list_and_keep_names_as_text(cli, store):
    assert [cli(name, "--json").json for name in ("alarms", "requests", "runs")] == [[], [], []]
    publish_run(store, 2, {"[bold]S1[/x]": [candidate()], "S2": None})
    (alarm,) = cli("alarms", "--field", "F", "--json").json
    assert alarm.items() >= (candidate().to_dict() | {"star_id": "[bold]S1[/x]", "state": "active"}).items()
    (request,) = cli("requests", "--json").json
    assert request.items() >= {"alarm_id": alarm["id"], "kind": "switch", "state": "proposed"}.items()
    assert [point["week"] for point in cli("alarms", "--track", alarm["id"], "--json").json] == [2]
    assert cli("runs", "--problems", 1, "--json").json == [
        {"kind": "failed_star", "name": "S2", "cause": "broken"}
    ]
    for words in (["alarms"], ["requests"], ["alarms", "--track", 1]):
        assert "[bold]S1[/x]" in cli(*words).out
    assert "completed" in cli("runs").out


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["alarms", "--field", "nope"], 1, "no field 'nope'"),
        (["alarms", "--track", "9"], 1, "no alarm 9"),
        (["run", "--field", "F", "--inbox", "nowhere"], 1, "nowhere: no such folder"),
        (["run"], 2, "--field"),
        (["run", "--field", "F", "--period-min", "9", "--period-max", "2"], 2, "shortest period"),
        (["ingest", "--field", "F"], 2, "name files"),
        (["run", "--field", "F", "--as-of", "lately"], 2, "--as-of"),
        (["withdraw", "7", "--field", "nope"], 1, "no field 'nope'"),
        (["restore", "nothing.zip"], 1, "nothing.zip"),
        (["serve", "--cron", "often"], 2, "cron"),
        (["simulate", "--stars", "2", "--planets", "3"], 2, "at most 2"),
    ],
)
def test_mistakes_get_a_message_and_the_right_status(cli, database_url, words, status, message):
    result = cli(*words)
    assert (result.status, result.out) == (status, "")
    assert message in result.err
    assert "Traceback" not in result.err


def test_a_simulated_field_runs_quietly_beside_a_users_own_modules(cli, database_url, prefect, tmp_path):
    flags = ["--stars", 4, "--weeks", 3, "--planets", 1, "--snr-min", 60, "--snr-max", 60]
    assert cli("simulate", "--out", tmp_path, *flags).status == 0
    assert cli("simulate", "--out", tmp_path, *flags).status == 1
    assert cli("ingest", "--field", "F", "--catalogue", tmp_path / "catalogue.csv").status == 0
    for name in ("pipeline", "db", "flows"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    command = [*TRUFAS, "run", "--field", "F", "--inbox", "deliveries", "--preset", "paper"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert "Alarms: 1 new" in result.stdout
    with (tmp_path / "truth.csv").open() as file:
        (planet,) = (row for row in csv.DictReader(file) if row["kind"] == "planet")
    (request,) = cli("requests", "--json").json
    assert (request["star_id"], request["ccd"][0]) == (planet["star_id"], "E")


def test_the_demo_shows_alarms_and_never_joins_a_field_that_exists(cli, store, prefect):
    publish_run(store, 1, {"real": []}, field="demo")
    result = cli("demo", "--stars", 8, "--weeks", 2, "--calm")
    assert result.status == 0, result.err
    assert "1 of 1 planet found" in result.out
    assert [request["field"] for request in cli("requests", "--json").json] == ["demo-2"]
