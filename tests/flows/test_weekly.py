import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version

import pytest
from sqlalchemy import select, update

from tests.support import ingest, samples, wait_for, write_table
from trufas.db.alarms import alarm_track, list_alarms
from trufas.db.locks import run_lock
from trufas.db.models.deliveries import Segment
from trufas.db.models.fields import Star
from trufas.db.requests import list_requests
from trufas.db.runs import list_runs
from trufas.db.store import NotFound, StoreError
from trufas.flows.workers import WorkerDied, WorkerPool, search_in_worker
from trufas.pipeline.simulator.field import SimulatedField

SKY = SimulatedField(stars=10, days=21, seed=5, planets=2, snr_range=(50, 60), period_range_days=(2, 3))


class Troubled:
    """The real pool, with a fault that strikes before a search."""

    def __init__(self, pool, fault):
        self.pool, self.fault = pool, fault

    def __getattr__(self, name):
        return getattr(self.pool, name)

    def call(self, function, *arguments):
        if function is search_in_worker:
            self.fault(arguments[-1])
        return self.pool.call(function, *arguments)


def published(store):
    with store.session() as session:
        alarms = list_alarms(session)
        return alarms, list_requests(session), [alarm_track(session, alarm.id) for alarm in alarms]


def test_weeks_raise_one_alarm_and_request_for_each_planet(service, tmp_path):
    from prefect import get_client
    from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

    for week in (1, 2, 3):
        _, truth = SKY.write_deliveries(tmp_path, [week])
        summary = service.run("F 1", tmp_path)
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
            return sum(task.name.startswith("search_batch") and task.state.is_completed() for task in tasks)

        wait_for(lambda: recorded_batches() == 2)
        (artifact,) = client.read_artifacts(
            artifact_filter=ArtifactFilter(flow_run_id={"any_": [run.flow_run_id]})
        )
    assert "| stars searched | 10 |" in artifact.data

    assert service.run("F 1", tmp_path).run.counts.files_stored == 0
    assert published(service.store) == before


def test_bad_files_short_histories_and_failing_stars_never_fail_the_field(service, tmp_path):
    SKY.write_deliveries(tmp_path)
    for name in ("short", "corrupt", "deadly"):
        write_table(tmp_path / f"{name}.csv", *samples(0, 5))
    ingest(service.store, tmp_path)
    (tmp_path / "empty.csv").write_text("")
    with service.store.session() as session:
        keys = dict(session.execute(select(Star.name, Star.id)).all())
        session.execute(update(Segment).where(Segment.star_pk == keys["corrupt"]).values(packed=b"\1" * 20))

    def die(star_pks):
        if keys["deadly"] in star_pks:
            raise WorkerDied("its worker process ended with status -11")

    summary = replace(service, workers=Troubled(service.workers, die)).run("F", tmp_path)
    counts = summary.run.counts
    assert (counts.stars_searched, counts.stars_too_short, counts.files_refused, counts.alarms_new) == (
        10,
        1,
        1,
        2,
    )
    assert [star.star_id for star in summary.failed] == ["corrupt", "deadly"]


def test_a_batch_is_retried_and_a_run_that_cannot_finish_raises_nothing(service, tmp_path):
    SKY.write_deliveries(tmp_path)
    failures = []

    def fail(star_pks):
        if len(star_pks) == 2 and len(failures) < 4:
            failures.append(star_pks)
            raise StoreError("the database is restarting")

    troubled = replace(service, workers=Troubled(service.workers, fail))
    with pytest.raises(StoreError):
        troubled.run("F", tmp_path)
    assert (len(failures), published(service.store)) == (3, ([], [], []))
    assert troubled.run("F", tmp_path).run.counts.alarms_new == 2
    with service.store.session() as session:
        assert [(run.state, run.error) for run in list_runs(session)] == [
            ("failed", "the database is restarting"),
            ("completed", None),
        ]


def test_a_misspelt_field_is_not_created(service):
    with pytest.raises(NotFound, match="--inbox"):
        service.run("typo")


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


def test_a_worker_stays_warm_and_a_dead_one_is_replaced():
    with WorkerPool(1) as pool:
        first = pool.call(os.getpid)
        assert pool.call(os.getpid) == first
        with pytest.raises(WorkerDied, match="status 3"):
            pool.call(os._exit, 3)
        assert pool.call(os.getpid) != first
