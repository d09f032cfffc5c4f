import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import psutil
import pytest

from tests.support import wait_for
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.listing import list_deliveries
from trufas.db.deliveries.reading import identify, stamp_of
from trufas.db.fields import open_field
from trufas.db.runs.digest import readers_digest
from trufas.flows.runtime import reading
from trufas.flows.runtime.cluster import ClusterError
from trufas.flows.weekly import run_field
from trufas.pipeline.simulator.field import SimulatedField
from trufas.settings.load import load_settings

SKY = SimulatedField(stars=64, days=14, seed=3, planets=6, snr_range=(20, 40), period_range_days=(1.5, 3))


@contextmanager
def dask(*words, cwd):
    command = [sys.executable, "-m", "dask", *map(str, words), "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    process = psutil.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            for each in (*process.children(), process):
                each.kill()
        process.wait()


def on_dask(service, address, **run):
    return replace(service, settings=load_settings(run={"dask": address, **run}))


def ingest_and_count_local_reads(service, field, inbox, monkeypatch):
    read_here, read_chunk = [], reading._read_chunk

    def noted(workers, read, chunk):
        read_here.extend(chunk)
        return read_chunk(workers, read, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(reading, "_read_chunk", noted)
        report = reading.ingest_on_workers(service, service.transact(open_field, field), [inbox])
    return report.files_stored, len(read_here)


def test_two_dask_workers_give_the_local_alarms_though_one_is_killed(service, tmp_path, monkeypatch):
    monkeypatch.setattr("trufas.db.deliveries.ingest.CHUNK_FILES", 16)
    inbox, contact = tmp_path / "inbox", tmp_path / "scheduler.json"
    SKY.write_deliveries(inbox)
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", contact, cwd=tmp_path))
        run_field(service, "local", inbox)
        address = json.loads(wait_for(lambda: contact.exists() and contact.read_text()))["address"]
        with pytest.raises(ClusterError, match="has had no worker"):
            run_field(on_dask(service, address, reconnect_s=0, retries=0), "unmanned", inbox)
        with service.store.session() as session:
            files = len(list_deliveries(session, "unmanned"))
        assert files == len(list(inbox.glob("week*/*")))

        from distributed import Client

        flags = ("worker", address, "--nthreads", 1)
        doomed = stack.enter_context(dask(*flags, "--no-nanny", cwd=tmp_path))
        stack.enter_context(dask(*flags, cwd=tmp_path))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        spread = on_dask(service, address)
        assert ingest_and_count_local_reads(spread, "dask", inbox, monkeypatch) == (files, 0)
        with monkeypatch.context() as patch:
            patch.setattr(reading, "readers_digest", lambda: "of another release")
            assert ingest_and_count_local_reads(spread, "other", inbox, monkeypatch) == (files, files)
        orphans = []

        def kill_midway(stage, done, total):
            if stage == "Searching stars" and 0 < done < total and not orphans and doomed.children():
                orphans.extend(doomed.children(recursive=True))
                doomed.kill()

        run_field(on_dask(service, address), "dask", inbox, kill_midway)
    assert orphans
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in orphans))
    with service.store.session() as session:
        local, spread = (
            [(a.star_id, a.candidate) for a in list_alarms(session, f)] for f in ("local", "dask")
        )
    assert spread == local
    assert len(local) >= 6


def test_a_scheduler_that_is_not_there_is_a_clear_error(service, tmp_path, monkeypatch):
    monkeypatch.setattr("trufas.flows.runtime.cluster._CONNECT_TIMEOUT_S", 0.3)
    replace(SKY, stars=1, planets=0).write_deliveries(tmp_path)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match=r"does not answer .* unset run\.dask"):
            run_field(on_dask(service, f"tcp://127.0.0.1:{unused.getsockname()[1]}"), "F", tmp_path)


def test_a_dask_worker_leaves_a_file_that_is_not_the_listed_one(tmp_path):
    (path := tmp_path / "S1.csv").write_text("time,flux\n2454236.1,1\n")
    listed = identify(path, stamp_of(path))
    path.write_text("time,flux\n2454236.1,25\n")
    assert reading._read_on_dask(pytest.fail, [listed], readers_digest()) is None
