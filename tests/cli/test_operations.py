import json

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from tests.support import candidate, history, ingest, publish_run, samples, stage_run, write_table
from trufas.db.engine.locks import run_lock
from trufas.db.engine.store import StoreError
from trufas.db.status.metrics import render_metrics
from trufas.servers.disk import DiskFull

pytestmark = pytest.mark.slow


def problems(cli):
    result = cli("status", "--json")
    found = {each["code"]: each for each in result.json if each["level"] != "ok"}
    assert all(each["fix"] for each in found.values())
    return result.status, set(found) - {"disk_low"}


def test_status_names_each_problem_and_its_fix(cli, store, tmp_path):
    assert problems(cli) == (0, set())
    ingest(store, write_table(tmp_path / "a" / "S1.csv", *samples(0, 50)))
    ingest(store, write_table(tmp_path / "b" / "S1.csv", samples(0, 2)[0], [5.0, 6.0]))
    assert problems(cli) == (0, {"not_searched", "conflicts"})
    cli("withdraw", 2, "--field", "F")
    stage_run(store, 1, {"S1": []})
    with run_lock(store.engine, 1):
        assert problems(cli) == (0, set())
        assert cli("runs", "--json").json[0]["state"] == "running"
        with store.session() as session:
            session.execute(text("UPDATE runs SET started_at = now() - interval '1 day'"))
        assert problems(cli) == (0, {"run_slow"})
    assert problems(cli) == (1, {"run_killed"})
    assert "Fix: `trufas run --field F`" in cli("status").out
    publish_run(store, 1, {"S1": [candidate()], "S2": None})
    assert problems(cli) == (0, {"stars_failed", "awaiting_approval"})
    publish_run(store, 2, {"S1": [candidate()]}, requests={"automatic": True})
    with store.session() as session:
        session.execute(text("UPDATE deliveries SET arrived_at = now() - interval '9 days'"))
        session.execute(text("UPDATE messages SET state = 'dead'"))
    assert problems(cli) == (1, {"no_delivery", "dead_letters"})


def test_status_reports_a_database_that_does_not_answer(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("TRUFAS_DATABASE_URL", f"postgresql://me:hunter2@/none?host={tmp_path}")
    assert problems(cli) == (1, {"database"})
    assert "hunter2" not in cli("status").out


def test_a_full_disk_is_a_clear_error(cli, store, tmp_path, monkeypatch):
    with (
        pytest.raises(DiskFull, match=r"is full .* nothing that was stored is lost"),
        store.session() as session,
    ):
        session.execute(text("DO $$ BEGIN RAISE 'could not extend file' USING ERRCODE = 'disk_full'; END $$"))
    monkeypatch.setenv("TRUFAS_RUN__MIN_FREE_MB", "1e12")
    for words in (["run"], ["ingest", tmp_path]):
        result = cli(*words, "--field", "F")
        assert (result.status, "is full" in result.err) == (1, True)
    assert problems(cli) == (1, {"disk_full"})


def test_work_is_repeated_after_a_lost_connection_but_not_for_ever(store):
    tries = []

    def work(losses):
        with store.session() as session:
            tries.append(None)
            if len(tries) <= losses:
                session.execute(text("SELECT pg_terminate_backend(pg_backend_pid())"))
        return len(tries)

    assert store.persist(lambda: work(2), 30) == 3
    with pytest.raises(StoreError):
        store.persist(lambda: work(99), 30)


def test_a_withdrawn_file_stays_out_until_it_is_ingested_again(cli, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "w_1" / "S1.csv", *samples(0, 50))
    write_table(tmp_path / "w_10" / "S1.csv", *samples(50, 70))
    write_table(tmp_path / "wx1" / "S1.csv", *samples(70, 80))
    cli("ingest", ".", "--field", "F")
    assert cli("withdraw", "w_1", "w_2", "--field", "F").status == 1
    assert len(history(store, "S1")) == 80
    (gone,) = cli("withdraw", "w_1", "--field", "F", "--reason", "wrong CCD", "--json").json
    assert (gone["id"], gone["samples"], gone["withdrawn_reason"]) == (1, 50, "wrong CCD")
    assert "1 file left withdrawn" in cli("ingest", ".", "--field", "F").out
    assert len(history(store, "S1")) == 30
    assert "wrong CCD" in cli("deliveries", "--problems").out
    for stored in (1, 0):
        assert cli("ingest", ".", "--field", "F", "--again", "--json").json[0]["files_stored"] == stored
    assert len(history(store, "S1")) == 80
    assert [
        each["id"] for each in cli("deliveries", "--field", "F", "--star", "S1", "--last", 2, "--json").json
    ] == [3, 4]


def test_flux_kind_tells_the_ingest_what_a_column_holds(cli, store, tmp_path):
    path = write_table(tmp_path / "S1.csv", samples(0, 3)[0], [12.0, 14.5, 12.0])
    assert cli("ingest", path, "--field", "F", "--flux-kind", "mag").status == 0
    bright, faint, _ = history(store, "S1").flux
    assert faint / bright == pytest.approx(0.1)


def test_metrics_count_what_the_store_holds(store):
    field = 'a "field"'
    publish_run(store, 2, {"S1": [candidate()], "S2": None}, field=field)
    with store.session() as session:
        families = text_string_to_metric_families(render_metrics(session).decode())
    values = {
        (each.name, *sorted(each.labels.values())): each.value
        for family in families
        for each in family.samples
    }
    assert (
        values["trufas_alarms", field, "active"]
        == values["trufas_requests", field, "proposed", "switch"]
        == 1
    )
    assert (values["trufas_last_run_stars_failed", field], values["trufas_last_run_failed", field]) == (1, 0)
    assert values["trufas_last_success_timestamp_seconds", field] > 1.7e9


def test_a_json_log_holds_errors_too(cli, database_url):
    result = cli("--log-format", "json", "alarms", "--field", "nope")
    entry = json.loads(result.err)
    assert (result.status, entry["level"], "no field 'nope'" in entry["message"]) == (1, "error", True)


def test_a_run_records_no_secret(cli, store):
    secret = "0123456789abcdef-secret"
    publish_run(
        store, 1, {"S1": []}, requests={"webhook_url": f"http://127.0.0.1/{secret}", "webhook_secret": secret}
    )
    recorded = cli("runs", "--json").out
    assert ("windows_per_ccd" in recorded, secret in recorded, "postgresql:" in recorded) == (
        True,
        False,
        False,
    )
