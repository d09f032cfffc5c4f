"""How fast the console serves a full field: `python -m benchmarks.console`. Run it on a quiet machine.

The field has 12,000 stars on two CCDs, and 2,000 alarms. The alarms whose pages are timed are what the search
found in simulated 150 d histories of 22 deliveries; the rest are variations of them, with no history.
The console runs in a fresh process. A page's cold time is its first request there, once the warm-up is over.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks import OUT
from benchmarks.histories import field_histories
from benchmarks.tables import markdown
from trufas.db import accounts
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.ingest import ingest_paths
from trufas.db.engine.store import Store, open_store
from trufas.db.fields import ensure_field, ensure_stars, store_catalogue
from trufas.db.models.accounts import Role
from trufas.db.models.reviews import Decision
from trufas.db.models.runs import Outcome
from trufas.db.publish import publish
from trufas.db.requests.approval import approve_all
from trufas.db.review.decisions import decide
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.searches import StarSearch, stage
from trufas.flows.sending.dispatch import dispatch_due
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.field import SimulatedField
from trufas.pipeline.simulator.stars import START_BJD
from trufas.settings.load import Settings

FIELD, USER = "LRc01", "benchmark"
STARS, ALARMS, HISTORIES = 12_000, 2_000, 10
# The first star gets its window in this week, so that most of its history is at 32 s.
FAST_FROM_WEEK = 3
TARGET_MS, REFOLD_MS, ALL_ALARMS_MS, REPEATS = 300, 100, 500, 5


def build(store: Store, settings: Settings) -> None:
    """Fill the store as a season of runs and some days of review would."""
    sky = SimulatedField(stars=HISTORIES, planets=HISTORIES, harsh=True, snr_range=(25.0, 80.0), seed=4)
    inbox = settings.inbox(FIELD)
    sky.write_deliveries(inbox, range(1, FAST_FROM_WEEK))
    sky.write_deliveries(inbox, range(FAST_FROM_WEEK, sky.weeks + 1), fast=[sky.star_id(0)])
    names = [sky.star_id(index) for index in range(STARS)]
    with store.session() as session:
        field_id = ensure_field(session, FIELD)
        stars = [
            StarInfo(name, 290.2 + n % 110 / 80, n // 110 / 40, 12 + n % 40 / 10, f"E{n % 2 + 1}")
            for n, name in enumerate(names)
        ]
        store_catalogue(session, field_id, stars)
    ingest_paths(store, field_id, [inbox])
    with store.session() as session:
        real = {
            curve.star_id: search_curve(curve, settings.search).candidates[0]
            for curve in field_histories(session, field_id)
        }
    rng, models = np.random.default_rng(0), list(real.values())
    varied = {
        name: replace(
            models[index % HISTORIES],
            period_days=rng.uniform(1, 47),
            snr=rng.uniform(7, 60),
            score=rng.uniform(0.5, 0.9),
        )
        for index, name in enumerate(names[HISTORIES:ALARMS])
    }
    for week in range(1, sky.weeks - 1):
        _run(store, settings, field_id, week, list(real), real)
    _run(store, settings, field_id, sky.weeks - 1, names[: ALARMS - 200], real | varied)
    _run(store, settings, field_id, sky.weeks, names, real | varied)
    with store.session() as session:
        approve_all(session, settings.requests, FIELD, actor=USER)
        for alarm in list_alarms(session)[:20]:
            decide(session, settings.requests, alarm.id, Decision.ACCEPT, actor=USER, replaces=None)
    dispatch_due(store, settings)


def _run(
    store: Store,
    settings: Settings,
    field_id: int,
    week: int,
    names: Sequence[str],
    found: Mapping[str, Candidate],
) -> None:
    # Vetting the field would strike out the variations that happen to share an ephemeris.
    settings = settings.model_copy(update={"search": settings.search.model_copy(update={"vetting": False})})
    with store.session() as session:
        keys = ensure_stars(session, field_id, map(StarInfo, names))
        run_id = start_run(session, field_id, settings)
        pin_deliveries(session, run_id)
        searches = [
            StarSearch(
                keys[name],
                Outcome.SEARCHED,
                "",
                samples=1181 * week,
                first_bjd=START_BJD,
                last_bjd=START_BJD + 7 * week,
                candidates=(found[name].to_dict(),) if name in found else (),
            )
            for name in names
        ]
        stage(session, run_id, searches)
    with store.session() as session:
        publish(session, run_id)


def _serve(url: str, settings: Settings, parent: Connection) -> None:
    from trufas.console.app import WARM_UP
    from trufas.console.server import running_console

    with running_console(Store(url), settings, lambda _: None) as address:
        for thread in threading.enumerate():
            if thread.name == WARM_UP:
                thread.join()
        parent.send(address)
        parent.recv()


def measure(store: Store, settings: Settings) -> tuple[str, list[str]]:
    """The table, and the pages that missed their target."""
    with store.session() as session:
        accounts.add_account(session, USER, Role.OPERATOR)
        token = accounts.create_token(session, USER)
        alarms = sorted(list_alarms(session), key=lambda alarm: alarm.star_id.rjust(9))
    assert len(alarms) == ALARMS
    fast, *usual = [alarm.id for alarm in alarms[:HISTORIES]]
    # Each view is the requests that it takes to show one page.
    held_to_target = {
        "This week": [["/week"]],
        "Queue": [["/"], ["/?page=40"], ["/?sort=depth&order=down&view=to_review"], ["/?star=s1&min_snr=20"]],
        "Alarm page with its plots": [[f"/alarms/{each}", f"/alarms/{each}/plots"] for each in usual],
        "The same, 136 d at 32 s": [[f"/alarms/{fast}", f"/alarms/{fast}/plots"]],
        "Refold, at ½, 2 and 3 periods": [
            [f"/alarms/{each.id}/refold?period_days={times * each.candidate.period_days}"]
            for each in alarms[1:HISTORIES]
            for times in (0.5, 2, 3)
        ],
        "Star page with its plots": [
            [f"{path}?field={FIELD}&star_id={each.star_id}" for path in ("/star", "/star/plots")]
            for each in alarms[1:HISTORIES]
        ],
        "Field page with its plots": [["/field", f"/field/map?field={FIELD}", f"/api/quality?field={FIELD}"]],
    } | {name: [[name]] for name in ("/stars", "/requests", "/windows", "/runs", "/api/alarms")}
    others = {"/healthz": [["/healthz"]]}
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=_serve, args=(store.url, settings, theirs))
    # As the command line sets it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    server.start()
    process = psutil.Process(server.pid)
    theirs.close()
    rows, missed = [], []
    try:
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=ours.recv(), headers=headers, timeout=60, trust_env=False) as client:
            for name, views in (held_to_target | others).items():
                before_s = sum(process.cpu_times()[:2])
                cold = [_time_ms(client, view) for view in views]
                warm = [_time_ms(client, view) for view in views * REPEATS]
                cpu_ms = 1000 * (sum(process.cpu_times()[:2]) - before_s) / len(cold + warm)
                figures = (max(cold), statistics.median(warm), max(warm), cpu_ms)
                rows.append([name, *(f"{each:.0f}" for each in figures)])
                limit = {"Refold": REFOLD_MS, "/api/alarms": ALL_ALARMS_MS}.get(name.split(",")[0], TARGET_MS)
                missed += [name] * (name in held_to_target and max(*cold, *warm) > limit)
        ours.send("stop")
    finally:
        server.join(15)
        server.terminate()
    return markdown(
        ["Page (ms)", "Cold, slowest", "Warm, median", "Warm, slowest", "Console's CPU"], rows
    ), missed


def _time_ms(client: httpx.Client, paths: Sequence[str]) -> float:
    start = time.perf_counter()
    responses = [client.get(path).raise_for_status() for path in paths]
    elapsed = time.perf_counter() - start
    assert all("history" in each.json() for each in responses if each.url.path.endswith("/plots"))
    return 1000 * elapsed


def main() -> None:
    """Print the table. The exit status is 1 if a page missed its target."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as home:
        # Not `load_settings`, which could name a database or a webhook that is in use.
        settings = Settings.model_validate({"home": Path(home), "console": {"port": 0}})
        with open_store(settings) as store:
            build(store, settings)
            table, missed = measure(store, settings)
    OUT.mkdir(exist_ok=True)
    (OUT / "console.md").write_text(table)
    print(f"{table}\nOver their target: {'; '.join(missed) or 'none'}.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
