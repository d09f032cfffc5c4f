"""The full survey: 12,000 harsh stars for 150 d, of which `trufas run` takes the last week.

    python -m benchmarks.survey --prepare    # once: stores the earlier weeks
    python -m benchmarks.survey              # on a quiet machine

Each run starts cold, on a copy of the prepared home, and its time includes the start of both servers. The
store holds no earlier run, so every alarm and request is new: the most work that a week can bring.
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
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks import OUT
from benchmarks.tables import markdown
from benchmarks.trials import FOUND_WITHIN
from trufas.db.alarms import list_alarms
from trufas.db.fields import ensure_field, find_field, store_catalogue
from trufas.db.histories import load_histories, observed_stars
from trufas.db.ingest import CHUNK_FILES, IngestReport, store_parcels
from trufas.db.models.deliveries import Segment
from trufas.db.models.runs import Run
from trufas.db.parcels import PackedStar, Parcel, identify, pack_star, stamp_of
from trufas.db.runs import list_runs
from trufas.db.settings import Settings
from trufas.db.store import Store, open_store
from trufas.flows.workers import kept_store
from trufas.pipeline.readers import StarInfo
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.field import DAYS_A_WEEK, SimulatedField, Truth
from trufas.pipeline.simulator.stars import START_BJD

FIELD = "survey"
PLANETS_A_STAR, BINARIES_A_STAR = 0.02, 0.01
SNR_BINS = (10, 15, 20, 40, 100)
BARE_BATCH = 50
# The scaling of a bare pool is judged on this share of the small field.
BARE_SHARE = 4
MEMORY_EVERY_S = 2.0


@dataclass(frozen=True)
class Measurement:
    """One cold `trufas run`. `flow_s` leaves out the starting and stopping of the servers."""

    stars: int
    cores: int
    wall_s: float
    flow_s: float
    ingest_s: float
    search_cpu_s: float
    peak_mb: float
    store_mb: float
    samples: int


def sky_of(stars: int) -> SimulatedField:
    return SimulatedField(
        stars=stars,
        seed=2026,
        harsh=True,
        planets=round(PLANETS_A_STAR * stars),
        binaries=round(BINARIES_A_STAR * stars),
    )


def simulate(
    sky: SimulatedField, inbox: Path, index: int
) -> tuple[StarInfo, list[Truth], list[PackedStar | None]]:
    """Write a star's last week as a file, and pack the earlier ones. Weeks are counted back from the end."""
    star = sky.star(index)
    curve = replace(star.curve(sky.star_id(index)), instrument="auto")
    # As precise as the files are.
    curve = replace(curve, time=curve.time.round(7), flux=curve.flux.round(2))
    edges = START_BJD + sky.days - DAYS_A_WEEK * np.arange(sky.weeks - 1, 0, -1)
    week = np.searchsorted(edges, curve.time, side="right")
    *earlier, last = (curve.select(week == number) for number in range(sky.weeks))
    cells = tuple(np.column_stack([last.time, last.flux]).ravel().tolist())
    path = inbox / f"week{sky.weeks:02d}" / f"{curve.star_id}.csv"
    path.write_text("time,flux\n" + "%.7f,%.2f\n" * len(last) % cells)
    packed = [pack_star(StarInfo(curve.star_id), each) if len(each) else None for each in earlier]
    return sky.info(index, star), sky.truth(index, star), packed


def prepare(folder: Path, stars: int) -> None:
    """Store all weeks but the last. Their files stay in the inbox as stand-ins, which a run only lists."""
    shutil.rmtree(folder, ignore_errors=True)
    sky, inbox = sky_of(stars), folder / "inbox"
    for week in range(1, sky.weeks + 1):
        (inbox / f"week{week:02d}").mkdir(parents=True)
    simulated = [simulate(sky, inbox, index) for index in range(stars)]
    with open_store(Settings(home=folder / "prepared")) as store:
        with store.session() as session:
            field_id = ensure_field(session, FIELD)
            store_catalogue(session, field_id, [info for info, _, _ in simulated])
        for week in range(sky.weeks - 1):
            parcels = []
            for packed in filter(None, (weeks[week] for _, _, weeks in simulated)):
                path = inbox / f"week{week + 1:02d}" / f"{packed.star.star_id}.csv"
                path.touch()
                source = replace(identify(path, stamp_of(path)), digest=os.urandom(32))
                parcels.append(Parcel(source, (packed,), 0))
            for start in range(0, len(parcels), CHUNK_FILES):
                with store.session() as session:
                    store_parcels(session, field_id, parcels[start : start + CHUNK_FILES], IngestReport())
        # In life, autovacuum has had a week.
        with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE")
    (folder / "truth.pickle").write_bytes(pickle.dumps([row for _, rows, _ in simulated for row in rows]))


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


def measure(folder: Path, stars: int, cores: Sequence[int]) -> Measurement:
    settings = fresh_home(folder)
    started, peak_mb = time.monotonic(), 0.0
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
    wall_s = time.monotonic() - started
    with open_store(settings) as store, store.session() as session:
        (row,) = list_runs(session)
        size = session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
        samples = int(session.execute(select(func.sum(Segment.samples))).scalar_one())
        pinned_at = session.execute(select(Run.pinned_at)).scalar_one()
    if status or row.counts.files_stored != stars:
        raise SystemExit(f"the run ended with status {status} and {row.counts}")
    flow_s, ingest_s = ((moment - row.started_at).total_seconds() for moment in (row.finished_at, pinned_at))
    result = Measurement(
        stars, len(cores), wall_s, flow_s, ingest_s, row.counts.search_cpu_s, peak_mb, size / 1e6, samples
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


def bare_search_s(store: Store, stars: int, cores: Sequence[int]) -> float:
    """A warm process pool that loses no time to starting, reading or an uneven end."""
    with store.session() as session:
        keys = observed_stars(session, find_field(session, FIELD))[:stars]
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
                star == body.star_id and abs(period / body.period_days - 1) < FOUND_WITHIN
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
    alone, together = measure(small, few, cores[:1]), measure(small, few, cores)
    with open_store(Settings(home=small / "home")) as store:
        bare_alone, bare_together = (
            bare_search_s(store, few // BARE_SHARE, each) for each in (cores[:1], cores)
        )
    whole = measure(full, stars, cores)
    with open_store(Settings(home=full / "home")) as store:
        bare_s = bare_search_s(store, stars, cores)
        findings = score(store, pickle.loads((full / "truth.pickle").read_bytes()))
    runs = [
        (
            f"{each.stars:,}",
            each.cores,
            *(
                f"{value:,.0f}"
                for value in (each.wall_s, each.flow_s, each.ingest_s, each.peak_mb, each.store_mb)
            ),
        )
        for each in (alone, together, whole)
    ]
    print(
        markdown(
            ("Stars", "Cores", "Command (s)", "Flow (s)", "Its ingest (s)", "Peak memory (MB)", "Store (MB)"),
            runs,
        )
    )
    gain = f"{alone.wall_s / together.wall_s:.2f} (flow {alone.flow_s / together.flow_s:.2f})"
    figures = [
        (f"Bare search of the {stars:,} stars", f"{bare_s:.0f} s"),
        ("Command over bare search", f"{whole.wall_s / bare_s:.2f}"),
        (f"Speed on {len(cores)} cores over 1", gain),
        ("... of a bare process pool", f"{bare_alone / bare_together:.2f}"),
        (
            "Time for ten times the stars",
            f"{whole.wall_s / together.wall_s:.1f} (flow {whole.flow_s / together.flow_s:.1f})",
        ),
        ("Bytes a sample, indexes included", f"{1e6 * whole.store_mb / whole.samples:.1f}"),
    ]
    print(markdown(("Measure", "Result"), figures + findings))
    (root / "results.json").write_text(
        json.dumps([asdict(each) for each in (alone, together, whole)], indent=2)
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
