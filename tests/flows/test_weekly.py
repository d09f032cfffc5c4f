import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version

import psutil
import pytest
from sqlalchemy import text, update

from tests.flows.troubles import SKY, Troubled, crash, hang, published, star_keys
from tests.support import ingest, samples, wait_for, write_table
from trufas.db.engine.locks import run_lock
from trufas.db.engine.store import NotFound
from trufas.db.fields import ensure_field
from trufas.db.models.deliveries import Segment
from trufas.db.runs.listing import list_runs
from trufas.flows.runtime.cancelling import RunCancelled
from trufas.flows.runtime.reading import ingest_on_workers
from trufas.flows.weekly import run_field
from trufas.pipeline.errors import TrufasError
from trufas.servers.workers import WorkerDied, WorkerPool
from trufas.settings.load import load_settings


def test_weeks_raise_one_alarm_and_request_for_each_planet(service, tmp_path):
    from prefect import get_client
    from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

    for week in (1, 2, 3):
        _, truth = SKY.write_deliveries(tmp_path, [week])
        summary = run_field(service, "F 1", tmp_path)
    alarms, requests, tracks = before = published(service.store)
    planets = {
        row.star_id: pytest.approx(row.period_days, rel=0.005) for row in truth if row.kind == "planet"
    }
    assert {alarm.star_id: alarm.candidate.period_days for alarm in alarms} == planets
    assert sorted(request.alarm_id for request in requests) == sorted(alarm.id for alarm in alarms)
    assert all(len(track) >= 2 for track in tracks)
    run = summary.run
    assert (run.state, run.version, run.settings["search"]["preset"]) == (
        "completed",
        version("trufas"),
        "default",
    )
    assert (run.counts.week, run.counts.files_stored, run.counts.stars_searched) == (3, 10, 10)

    with get_client(sync_client=True) as client:
        this_run = FlowRunFilter(id={"any_": [run.flow_run_id]})

        def recorded_batches():
            tasks = client.read_task_runs(flow_run_filter=this_run)
            # The server records a task a moment before its state, which is None until then.
            return sum(
                task.name.startswith("search_batch") and task.state_name == "Completed" for task in tasks
            )

        wait_for(lambda: recorded_batches() == 2)
        (artifact,) = client.read_artifacts(
            artifact_filter=ArtifactFilter(flow_run_id={"any_": [run.flow_run_id]})
        )
    assert "| stars searched | 10 |" in artifact.data

    assert run_field(service, "F 1", tmp_path).run.counts.files_stored == 0
    assert published(service.store) == before


def test_bad_files_short_histories_and_failing_stars_never_fail_the_field(service, tmp_path):
    SKY.write_deliveries(tmp_path)
    for name in ("short", "corrupt", "deadly", "endless"):
        write_table(tmp_path / f"{name}.csv", *samples(0, 5))
    ingest(service.store, tmp_path)
    (tmp_path / "empty.csv").write_text("")
    keys = star_keys(service.store)
    with service.store.session() as session:
        session.execute(update(Segment).where(Segment.star_pk == keys["corrupt"]).values(packed=b"\1" * 20))
    workers = Troubled(service.workers, stars={keys["deadly"]: crash, keys["endless"]: hang})

    summary = run_field(replace(service, workers=workers), "F", tmp_path)
    counts = summary.run.counts
    assert (counts.stars_searched, counts.stars_too_short) == (10, 1)
    assert (counts.files_refused, counts.alarms_new) == (1, 2)
    corrupt, deadly, endless = summary.failed
    assert (corrupt.star_id, deadly.star_id, endless.star_id) == ("corrupt", "deadly", "endless")
    assert ("status -9" in deadly.error, "took longer than" in endless.error) == (True, True)
    assert [star.star_id for star in run_field(service, "F", tmp_path).failed] == ["corrupt"]


def test_a_run_that_cannot_finish_raises_nothing_and_the_next_resumes_it(service, tmp_path):
    SKY.write_deliveries(tmp_path)
    calls = []

    def fail(star_pks):
        calls.append(len(star_pks))
        if calls.count(2) in (1, 2, 3, 4) and len(star_pks) == 2:
            raise TrufasError("no luck")

    troubled = replace(service, workers=Troubled(service.workers, before=fail))
    with pytest.raises(TrufasError, match="no luck"):
        run_field(troubled, "F", tmp_path)
    assert (sorted(calls), published(service.store)) == ([2, 2, 2, 8], ([], [], []))
    counts = run_field(troubled, "F", tmp_path).run.counts
    assert (counts.alarms_new, counts.stars_searched, counts.stars_unchanged, calls[4:]) == (2, 10, 8, [2, 2])
    with service.store.session() as session:
        assert [(run.state, run.error) for run in list_runs(session)] == [
            ("failed", "no luck"),
            ("completed", None),
        ]


def test_a_worker_with_other_code_fails_the_run_and_searches_nothing(service, tmp_path, monkeypatch):
    SKY.write_deliveries(tmp_path, [1, 2])
    with monkeypatch.context() as this_process:
        this_process.setattr("trufas.db.runs.lifecycle.code_digest", lambda: "other")
        with pytest.raises(TrufasError, match=r"by the search other, and one of its workers has"):
            run_field(service, "F", tmp_path)
    assert [run.state for run in service.transact(list_runs)] == ["failed"]
    with service.store.session() as session:
        assert session.scalar(text("SELECT count(*) FROM searches")) == 0


def test_a_run_that_is_cancelled_in_prefect_stops_and_the_next_resumes_it(service, tmp_path, monkeypatch):
    from prefect import get_client
    from prefect.states import Cancelling

    monkeypatch.setattr("trufas.flows.runtime.cancelling.POLL_S", 0.05)
    monkeypatch.setattr("trufas.flows.search._CHECK_S", 0.05)
    SKY.write_deliveries(tmp_path)
    batches = []

    def cancel(star_pks):
        batches.append(star_pks)
        with service.store.session() as session, get_client(sync_client=True) as client:
            client.set_flow_run_state(list_runs(session)[0].flow_run_id, Cancelling())
        time.sleep(1)

    singly = load_settings(run={"batch_size": 1})
    with pytest.raises(RunCancelled, match="run 1 was cancelled in Prefect"):
        run_field(replace(service, settings=singly, workers=Troubled(service.workers, cancel)), "F", tmp_path)
    assert (len(batches) < SKY.stars, published(service.store)) == (True, ([], [], []))
    with service.store.session() as session, get_client(sync_client=True) as client:
        (run,) = list_runs(session)
        assert (run.state, client.read_flow_run(run.flow_run_id).state.name) == ("failed", "Cancelled")
    counts = run_field(service, "F", tmp_path).run.counts
    assert (counts.alarms_new, counts.stars_unchanged) == (2, len(batches))


def test_a_result_does_not_depend_on_the_batches(service, tmp_path):
    SKY.write_deliveries(tmp_path)
    run_field(service, "F", tmp_path)
    singly = replace(service, settings=load_settings(run={"batch_size": 1}))
    assert run_field(singly, "F", as_of="1").comparison.identical


def test_a_file_that_kills_its_reader_is_refused_alone(service, tmp_path, monkeypatch):
    monkeypatch.setattr("trufas.db.deliveries.ingest.CHUNK_FILES", 2)
    for name in "ABC":
        write_table(tmp_path / f"{name}.csv", *samples(0, 5))

    class Fragile(Troubled):
        def call(self, function, *arguments, **options):
            if any(source.path.stem == "B" for source in arguments[0]):
                raise WorkerDied("its worker process ended with status -11")
            return self.pool.call(function, *arguments, **options)

    report = ingest_on_workers(
        replace(service, workers=Fragile(service.workers)),
        service.transact(ensure_field, "F"),
        [tmp_path],
    )
    assert (report.files_stored, [each.path[-5:] for each in report.refused]) == (2, ["B.csv"])


def test_a_misspelt_field_is_not_created(service):
    with pytest.raises(NotFound, match="--inbox"):
        run_field(service, "typo")


def test_a_second_run_of_a_field_waits_for_the_first(store):
    waiting, entered = threading.Event(), threading.Event()

    def second():
        with run_lock(store.engine, 1, waiting.set):
            entered.set()

    with ThreadPoolExecutor(1) as thread:
        with run_lock(store.engine, 1), run_lock(store.engine, 2):
            thread.submit(second)
            assert waiting.wait(30)
            assert not entered.is_set()
        assert entered.wait(30)


def test_a_run_takes_its_lock_again_after_losing_its_connection(store):
    holder = (
        "FROM pg_locks JOIN pg_database ON oid = database "
        "WHERE locktype = 'advisory' AND datname = current_database()"
    )

    def holders():
        with store.session() as session:
            return session.scalars(text(f"SELECT pid {holder}")).all()

    with run_lock(store.engine, 1):
        first = holders()
        with store.session() as session:
            session.execute(text(f"SELECT pg_terminate_backend(pid) {holder}"))
        wait_for(lambda: holders() not in ([], first))
    wait_for(lambda: holders() == [])


def test_a_worker_stays_warm_and_a_dead_one_is_replaced():
    with WorkerPool(1) as pool:
        first = pool.call(os.getpid)
        assert pool.call(os.getpid) == first
        with pytest.raises(WorkerDied, match="status 3"):
            pool.call(os._exit, 3)
        assert pool.call(os.getpid) != first


def test_a_pool_that_is_closed_holds_no_descriptors():
    pools, counts = [WorkerPool(1), WorkerPool(1)], []
    for pool in pools:
        with pool:
            pool.call(os.getpid)
        counts.append(psutil.Process().num_fds())
    assert counts[1] <= counts[0]
