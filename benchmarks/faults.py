"""SIGKILL at seeded moments: `python -m benchmarks.faults [--trials 30] [--seed 0]`.

A field has had two weeks. Each trial starts `trufas run` on the third, and kills the run, one of its workers
or PostgreSQL during the ingest, the search or the sending. After one more run, the histories, alarms, tracks,
requests and commands must equal those of a run that nobody disturbed.
"""

import argparse
import csv
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import text

from benchmarks.histories import field_histories
from benchmarks.tables import markdown
from trufas.db.alarms.listing import alarm_track, list_alarms
from trufas.db.deliveries.ingest import CHUNK_FILES
from trufas.db.engine.schema import migrate
from trufas.db.engine.store import Store, parse_url
from trufas.db.requests.listing import list_requests
from trufas.db.runs.listing import list_runs
from trufas.flows.runtime.service import Service
from trufas.flows.weekly import run_field
from trufas.pipeline.simulator.field import SimulatedField
from trufas.servers.keeper import PID
from trufas.servers.postgres import embedded_postgres
from trufas.servers.prefect import prefect_server
from trufas.servers.workers import WorkerPool
from trufas.settings.load import load_settings

FIELD = "F"
SKY = SimulatedField(stars=48, days=21, seed=8, planets=16, snr_range=(6, 16), period_range_days=(1.5, 5))
VICTIMS, PHASES = ("run", "worker", "postgres"), ("ingest", "search", "sending")
# The last week comes in enough files to take several transactions.
FILES_A_STAR = 12
# The receiver is slow to answer, so that a kill can fall between a command and its receipt.
REPLY_DELAY_S = 0.3
RUN_TIMEOUT_S = 300
_PHASE = text(
    """
    SELECT CASE
        WHEN state = 'completed' AND NOT EXISTS (SELECT FROM messages WHERE state = 'pending') THEN 'done'
        WHEN (SELECT count(*) FROM searches WHERE run_id = runs.id) = :stars THEN 'sending'
        WHEN pinned_at IS NOT NULL THEN 'search'
        ELSE 'ingest' END
    FROM runs WHERE id > 1
    """
)
# By phase, whether its last step has begun. A kill comes then at the latest, should the machine have sped up.
_LAST_STEP = {
    "ingest": f"SELECT count(*) > {(2 + FILES_A_STAR) * SKY.stars - CHUNK_FILES} FROM deliveries",
    "search": f"SELECT count(*) >= {SKY.stars * 2 // 3} FROM searches WHERE run_id > 1",
    "sending": "SELECT state = 'completed' FROM runs WHERE id > 1",
}
_DISCONNECT = text("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = :name")
_ORDER = (None, *PHASES, "done")


@dataclass(frozen=True)
class Fault:
    """Whom to kill, and how far through which phase, as a share of that phase's usual length."""

    victim: str
    phase: str
    share: float
    webhook: bool


@dataclass(frozen=True)
class Result:
    """A trial: the phase that the kill fell in, the struck run's fate, and whatever went wrong."""

    fault: Fault
    struck_in: str | None
    state: str
    stars_resumed: int
    wrong: list[str]


def draw_faults(trials: int, seed: int) -> list[Fault]:
    """Each victim in each phase in turn, at random moments."""
    rng, pairs = np.random.default_rng(seed), list(product(VICTIMS, PHASES))
    return [Fault(*pairs[n % len(pairs)], rng.uniform(0, 0.9), webhook=bool(n % 2)) for n in range(trials)]


class _Receiver(ThreadingHTTPServer):
    """A mission centre on loopback. As the protocol asks, it acts once on each idempotency key."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Post)
        self.lists: dict[str, list[dict]] = {}


class _Post(BaseHTTPRequestHandler):
    server: _Receiver

    def do_POST(self) -> None:
        with suppress(OSError, ValueError):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.lists.setdefault(self.headers["Idempotency-Key"], body["requests"])
            time.sleep(REPLY_DELAY_S)
            self.send_response(204)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class Bench:
    """A PostgreSQL of our own, with a template that holds the first two weeks. Prefect must be running."""

    def __init__(self, folder: Path, url: str, workers: WorkerPool, receiver: _Receiver) -> None:
        self.folder, self.url, self.workers, self.receiver = folder, url, workers, receiver
        self.inbox = folder / "inbox"
        self.references: dict[bool, tuple[dict[str, object], dict[str, float]]] = {}
        self.copies = 0
        SKY.write_deliveries(self.inbox, [1, 2])
        with closing(self._database("weeks", "template0")) as store:
            migrate(store.engine)
            self._run_here(store, {"automatic": "true", "folder": str(folder / "earlier")})
        SKY.write_deliveries(self.inbox, [3])
        for path in sorted((self.inbox / "week03").glob("*.csv")):
            header, *rows = path.read_text().splitlines(keepends=True)
            for number, part in enumerate(np.array_split(np.array(rows), FILES_A_STAR)):
                (place := path.parent / f"part{number:02d}").mkdir(exist_ok=True)
                (place / path.name).write_text(header + "".join(part))
            path.unlink()

    def trial(self, fault: Fault) -> Result:
        expected, lengths_s = self.reference(fault.webhook)
        workers = 2 if fault.victim == "postgres" else 1
        with self._week_three(fault.webhook, workers) as (store, requests, run):
            moment = self._await(store, run, fault.phase) + fault.share * lengths_s[fault.phase]
            while time.monotonic() < moment and not self._in_last_step(store, fault):
                time.sleep(0.005)
            struck_in, family = self._phase(store), run.children(recursive=True)
            self._victim(fault.victim, run).kill()
            _, errors = run.communicate(timeout=RUN_TIMEOUT_S)
            wrong = ["orphans"] if _survivors(family) else []
            if fault.victim != "run" and run.returncode:
                wrong.append(f"the run did not survive: {errors.strip()}")
            self._run_here(store, requests)
            found = self._outcome(store, requests)
            with store.session() as session:
                _, struck, after = list_runs(session)
        wrong += [name for name in expected if found[name] != expected[name]]
        return Result(fault, struck_in, struck.state, after.counts.stars_unchanged, wrong)

    def reference(self, webhook: bool) -> tuple[dict[str, object], dict[str, float]]:
        """What one undisturbed run leaves, and how long each phase takes."""
        if webhook not in self.references:
            with self._week_three(webhook, 1) as (store, requests, run):
                starts = [self._await(store, run, phase) for phase in (*PHASES, "done")]
                _, errors = run.communicate(timeout=RUN_TIMEOUT_S)
                outcome = self._outcome(store, requests)
            if run.returncode or not outcome["commands"]:
                raise RuntimeError(
                    f"the undisturbed run commanded nothing, so a trial proves nothing. {errors}"
                )
            self.references[webhook] = outcome, dict(zip(PHASES, np.diff(starts), strict=True))
        return self.references[webhook]

    def _database(self, name: str, template: str) -> Store:
        def create() -> None:
            with admin.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                # Workers keep their connections, and a template may have none.
                connection.execute(_DISCONNECT, {"name": template})
                connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template}")
                # Until a checkpoint, a copied sequence's steps go unlogged, and a crash rewinds it.
                connection.exec_driver_sql("CHECKPOINT")

        with closing(Store(self.url)) as admin:
            admin.persist(create, RUN_TIMEOUT_S)
        return Store(parse_url(self.url).set(database=name).render_as_string(hide_password=False))

    @contextmanager
    def _week_three(
        self, webhook: bool, workers: int
    ) -> Iterator[tuple[Store, dict[str, str], psutil.Popen]]:
        self.copies += 1
        self.receiver.lists.clear()
        name, requests = f"trial{self.copies}", {"automatic": "true"}
        if webhook:
            url = f"http://127.0.0.1:{self.receiver.server_port}/"
            requests |= {"webhook_url": url, "webhook_secret": "a secret for the trials"}
        else:
            requests["folder"] = str(self.folder / name)
        with closing(self._database(name, "weeks")) as store:
            variables = {f"TRUFAS_REQUESTS__{key.upper()}": value for key, value in requests.items()}
            variables |= {"TRUFAS_HOME": str(self.folder), "TRUFAS_DATABASE_URL": store.url}
            flags = ["--field", FIELD, "--inbox", str(self.inbox), "--workers", str(workers)]
            run = psutil.Popen(
                [sys.executable, "-m", "trufas", "run", *flags],
                env=os.environ | variables,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
            try:
                yield store, requests, run
            finally:
                if run.poll() is None:
                    run.kill()
                run.communicate()

    def _run_here(self, store: Store, requests: dict[str, str]) -> None:
        run_field(
            Service(load_settings(home=self.folder, requests=requests), store, self.workers),
            FIELD,
            self.inbox,
        )

    def _phase(self, store: Store) -> str | None:
        with store.session() as session:
            return session.scalar(_PHASE, {"stars": SKY.stars})

    def _in_last_step(self, store: Store, fault: Fault) -> bool:
        if fault.phase == "sending" and fault.webhook:
            return bool(self.receiver.lists)
        with store.session() as session:
            return session.scalar(text(_LAST_STEP[fault.phase]))

    def _await(self, store: Store, run: psutil.Popen, phase: str) -> float:
        while True:
            ended, now = run.poll() is not None, self._phase(store)
            if _ORDER.index(now) >= _ORDER.index(phase):
                return time.monotonic()
            if ended:
                raise RuntimeError(f"the run ended before its {phase}: {run.stderr.read()}")
            time.sleep(0.05 if now is None else 0.005)

    def _victim(self, victim: str, run: psutil.Popen) -> psutil.Process:
        if victim == "postgres":
            return psutil.Process(int((self.folder / "postgres" / PID).read_text().split()[0]))
        if victim == "worker":
            return next(each for each in run.children() if "--multiprocessing-fork" in each.cmdline())
        return run

    def _outcome(self, store: Store, requests: dict[str, str]) -> dict[str, object]:
        """All that must not depend on a fault. Ids are left out: a lost transaction uses some up."""
        commands = [row for rows in self.receiver.lists.values() for row in rows]
        for path in Path(requests.get("folder", self.folder / "none")).glob(f"{FIELD}/[!.]*.csv"):
            commands += csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
        with store.session() as session:
            alarms = sorted(list_alarms(session, merged=True), key=lambda each: (each.star_id, each.id))
            return {
                "histories": {
                    each.star_id: hashlib.sha256(each.time.tobytes() + each.flux.tobytes()).digest()
                    for each in field_histories(session, 1)
                },
                "deliveries": session.scalars(text("SELECT path FROM deliveries ORDER BY id")).all(),
                "alarms": [(each.star_id, each.state, each.raised_week, each.candidate) for each in alarms],
                "tracks": [
                    [replace(point, run_id=0) for point in alarm_track(session, each.id)] for each in alarms
                ],
                "requests": [(each.star_id, each.kind, each.state) for each in list_requests(session)],
                "commands": sorted((each["star_id"], each["kind"]) for each in commands),
            }


def _survivors(processes: list[psutil.Process]) -> list[psutil.Process]:
    def alive(process: psutil.Process) -> bool:
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + 30
    while (processes := list(filter(alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return processes


@contextmanager
def open_bench(folder: Path, workers: WorkerPool) -> Iterator[Bench]:
    with embedded_postgres(folder) as url, _Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        try:
            yield Bench(folder, url, workers, receiver)
        finally:
            receiver.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in [name for name in os.environ if name.startswith(("TRUFAS_", "PREFECT_"))]:
        del os.environ[name]
    results = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(prefect_server(folder))()
        bench = stack.enter_context(open_bench(folder, stack.enter_context(WorkerPool(1))))
        for fault in draw_faults(options.trials, options.seed):
            results.append(bench.trial(fault))
            print(results[-1], file=sys.stderr)
    rows = []
    for victim in VICTIMS:
        own = [each for each in results if each.fault.victim == victim]
        struck = [sum(each.struck_in == phase for each in own) for phase in (*PHASES, "done")]
        rows.append([victim, *struck, f"{sum(not each.wrong for each in own)} of {len(own)}"])
    print(
        markdown(["Killed", "In the ingest", "In the search", "In the sending", "Just after", "Equal"], rows)
    )
    sys.exit(any(each.wrong for each in results))


if __name__ == "__main__":
    main()
