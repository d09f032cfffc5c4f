"""The full survey: 12,000 harsh stars for 150 d, of which `trufas run` takes the last week.

Run it on a quiet machine. The first time, it builds the stores of the earlier weeks.

Each run starts cold, on a copy of the prepared home, and its time includes the start of both servers. The
store holds no earlier run, so every alarm and request is new: the most work that a week can bring.

A shared machine's pace drifts within minutes. So what a run is compared with is measured half before it and
half after it, and each run states its search's CPU time a star and the time that the host withheld.
"""

import argparse
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks import OUT
from benchmarks.survey_field import FIELD, prepare, sky_of
from benchmarks.tables import markdown
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.histories import load_histories, observed_stars
from trufas.db.engine.store import Store, open_store
from trufas.db.fields import find_field
from trufas.db.models.deliveries import Segment
from trufas.db.models.runs import Run
from trufas.db.runs.listing import list_runs
from trufas.flows.runtime.in_worker import kept_store
from trufas.pipeline.ephemeris import SAME_PERIOD
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.field import Truth
from trufas.settings.load import Settings

SNR_BINS = (10, 15, 20, 40, 100)
BARE_BATCH = 50
# The scaling of a bare pool is judged on this many stars at a time.
BARE_SAMPLE = 300
MEMORY_EVERY_S = 2.0
HEADINGS = (
    "Stars",
    "Cores",
    "Command (s)",
    "Flow (s)",
    "Its ingest (s)",
    "Stolen (s)",
    "Peak memory (MB)",
    "Store (MB)",
    "Search CPU a star (ms)",
)


@dataclass(frozen=True)
class Measurement:
    """One cold `trufas run`.

    Attributes:
        flow_s: Its time without the starting and stopping of the servers.
        stolen_s: The time that a virtual machine's host gave to others meanwhile, a core.
    """

    stars: int
    cores: int
    wall_s: float
    flow_s: float
    ingest_s: float
    search_cpu_s: float
    stolen_s: float
    peak_mb: float
    store_mb: float
    samples: int

    def cells(self) -> list[object]:
        """A row under `HEADINGS`."""
        figures = (self.wall_s, self.flow_s, self.ingest_s, self.stolen_s, self.peak_mb, self.store_mb)
        pace = f"{1000 * self.search_cpu_s / self.stars:.1f}"
        return [f"{self.stars:,}", self.cores, *(f"{each:,.0f}" for each in figures), pace]


def fresh_home(folder: Path) -> Settings:
    """A copy of the prepared home, at today's schema, with the Prefect database that earlier weeks leave."""
    home = folder / "home"
    with open_store(Settings(home=folder / "prepared")):
        pass
    shutil.rmtree(home, ignore_errors=True)
    subprocess.run(["cp", "-a", folder / "prepared", home], check=True)
    if not (used := folder.parent / "used").exists():
        (used / "inbox" / FIELD).mkdir(parents=True)
        subprocess.run(command(used), env=environment(), check=True, capture_output=True)
    shutil.copytree(used / "prefect", home / "prefect")
    os.sync()
    return Settings(home=home)


def command(home: Path, *flags: object) -> list[str]:
    return [sys.executable, "-m", "trufas", "--home", str(home), "run", "--field", FIELD, *map(str, flags)]


def environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("TRUFAS_", "PREFECT_"))}
    return kept | {"TRUFAS_REQUESTS__AUTOMATIC": "true"}


def memory_mb(process: psutil.Process) -> float:
    """The proportional set size of a process and all below it: workers, keepers and both servers."""
    total = 0
    for each in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            try:
                total += each.memory_full_info().pss
            except psutil.AccessDenied:
                total += each.memory_info().rss
    return total / 1e6


def stolen_so_far_s(cores: Sequence[int]) -> float:
    times = psutil.cpu_times(percpu=True)
    return fmean(getattr(times[core], "steal", 0.0) for core in cores)


def measure(folder: Path, stars: int, cores: Sequence[int]) -> Measurement:
    settings = fresh_home(folder)
    started, stolen_s, peak_mb = time.monotonic(), stolen_so_far_s(cores), 0.0
    run = psutil.Popen(
        command(settings.home, "--inbox", folder / "inbox"),
        env=environment(),
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    while True:
        try:
            status = run.wait(MEMORY_EVERY_S)
            break
        except psutil.TimeoutExpired:
            peak_mb = max(peak_mb, memory_mb(run))
    wall_s, stolen_s = time.monotonic() - started, stolen_so_far_s(cores) - stolen_s
    with open_store(settings) as store, store.session() as session:
        (row,) = list_runs(session)
        size = session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
        samples = int(session.execute(select(func.sum(Segment.samples))).scalar_one())
        pinned_at = session.execute(select(Run.pinned_at)).scalar_one()
    if status or row.counts.files_stored != stars:
        raise SystemExit(f"the run ended with status {status} and {row.counts}")
    flow_s, ingest_s = ((moment - row.started_at).total_seconds() for moment in (row.finished_at, pinned_at))
    result = Measurement(
        stars,
        len(cores),
        wall_s,
        flow_s,
        ingest_s,
        row.counts.search_cpu_s,
        stolen_s,
        peak_mb,
        size / 1e6,
        samples,
    )
    print(result, file=sys.stderr)
    return result


def warm_up() -> None:
    search_curve(sky_of(100).star(0).with_planet(60, 2.3).curve())


def time_searches(url: str, star_pks: Sequence[int]) -> float:
    """The wall time of `search_curve` alone, on histories that are in memory."""
    with kept_store(url).session() as session:
        curves = [curve for _, curve in load_histories(session, star_pks)]
    started = time.monotonic()
    for curve in curves:
        search_curve(curve)
    return time.monotonic() - started


def bare_search_s(folder: Path, part: slice, cores: Sequence[int]) -> float:
    """A warm process pool that loses no time to starting, reading or an uneven end."""
    with open_store(Settings(home=folder / "home")) as store:
        with store.session() as session:
            keys = observed_stars(session, find_field(session, FIELD))[part]
        batches = [keys[start : start + BARE_BATCH] for start in range(0, len(keys), BARE_BATCH)]
        with ProcessPoolExecutor(len(cores), get_context("spawn"), initializer=warm_up) as pool:
            return sum(pool.map(partial(time_searches, store.url), batches)) / len(cores)


def score(store: Store, truth: Sequence[Truth]) -> list[tuple[str, str]]:
    with store.session() as session:
        alarms = list_alarms(session)
        counts = list_runs(session)[0].counts
    periodic = [(each.star_id, each.candidate.period_days) for each in alarms if each.candidate.period_days]
    quiet = {each.star_id for each in truth if each.kind == "quiet"}

    def found(bodies: Sequence[Truth]) -> str:
        hits = sum(
            any(
                star == body.star_id and abs(period / body.period_days - 1) < SAME_PERIOD
                for star, period in periodic
            )
            for body in bodies
        )
        return f"{hits} of {len(bodies)}"

    planets = [each for each in truth if each.kind == "planet"]
    rows = [("Planets found", found(planets))]
    for low, high in pairwise(SNR_BINS):
        rows.append(
            (
                f"... at S/N {low} to {high}",
                found([each for each in planets if low <= round(each.snr) < high + (high == SNR_BINS[-1])]),
            )
        )
    lone = sum(each.star_id in quiet and not each.candidate.period_days for each in alarms)
    return [
        *rows,
        ("Binaries found", found([each for each in truth if each.kind == "binary"])),
        ("False alarms", f"{sum(star in quiet for star, _ in periodic)} on {len(quiet):,} quiet stars"),
        ("Lone events on quiet stars", str(lone)),
        ("Requests", str(counts.requests_new)),
        ("Stars failed or too short", str(counts.stars_failed + counts.stars_too_short)),
    ]


def report(root: Path, stars: int) -> None:
    cores, few = sorted(os.sched_getaffinity(0)), stars // 10
    small, full = root / str(few), root / str(stars)
    smalls, pool_s = list[Measurement](), np.zeros(2)

    def small_jobs() -> None:
        smalls.extend(measure(small, few, cores) for _ in range(2))
        pool_s[:] += [bare_search_s(small, slice(BARE_SAMPLE), each) for each in (cores[:1], cores)]

    # It goes first, for it leaves the whole histories that the bare search reads.
    alone = measure(full, stars, cores[:1])
    bare_s = bare_search_s(full, slice(0, None, 2), cores)
    small_jobs()
    whole = measure(full, stars, cores)
    small_jobs()
    bare_s += bare_search_s(full, slice(1, None, 2), cores)
    with open_store(Settings(home=full / "home")) as store:
        findings = score(store, pickle.loads((full / "truth.pickle").read_bytes()))

    mean = {name: fmean(getattr(each, name) for each in smalls) for name in asdict(whole)}
    tenth = Measurement(**mean | {"stars": few, "cores": len(cores)})
    print(markdown(HEADINGS, [each.cells() for each in (tenth, whole, alone)]))

    def ratio(slower: Measurement, faster: Measurement) -> str:
        return f"{slower.wall_s / faster.wall_s:.2f} (flow {slower.flow_s / faster.flow_s:.2f})"

    figures = [
        (f"Bare search of the {stars:,} stars", f"{bare_s:.0f} s"),
        ("Command over bare search", f"{whole.wall_s / bare_s:.2f}"),
        (f"Speed on {len(cores)} cores over 1", ratio(alone, whole)),
        ("... of a bare process pool", f"{pool_s[0] / pool_s[1]:.2f}"),
        ("Time for ten times the stars", ratio(whole, tenth)),
        ("Bytes a sample, indexes included", f"{1e6 * whole.store_mb / whole.samples:.1f}"),
    ]
    print(markdown(("Measure", "Result"), figures + findings))
    (root / "results.json").write_text(
        json.dumps([asdict(each) for each in (*smalls, whole, alone)], indent=2)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--prepare", action="store_true", help="build the stores, and measure nothing")
    parser.add_argument("--stars", type=int, default=12_000, help="the small field has a tenth of them")
    parser.add_argument("--folder", type=Path, default=OUT / "survey", help="needs 3 GB for 12,000 stars")
    options = parser.parse_args()
    root = options.folder.resolve()
    for stars in (options.stars // 10, options.stars):
        if options.prepare or not (root / str(stars) / "truth.pickle").exists():
            prepare(root / str(stars), stars)
    if not options.prepare:
        # The first search after a change of the code compiles its kernels.
        warm_up()
        report(root, options.stars)


if __name__ == "__main__":
    main()
