"""CPU time of each search on one core, warm and with its cleaning, as a ratio to the speed baseline."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks import OUT
from benchmarks.baseline import search_baseline, search_gerbls
from benchmarks.tables import markdown
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import Configuration, SearchSettings
from trufas.pipeline.simulator.hosts import HOSTS
from trufas.pipeline.simulator.stars import simulate_star

SEED = 7100
DAYS = 150.0
LONG_FACTOR = 10
PLANET_SNR = 20.0
Search = Callable[[LightCurve], object]
PEERS: dict[str, Search] = {"baseline": search_baseline, "GERBLS": search_gerbls}
FIELDS = {
    "calm, quiet": {},
    "calm, planet": {"planet": True},
    "harsh, quiet": {"harsh": True},
    "harsh, planet": {"harsh": True, "planet": True},
    "mixed": {"mixed": True},
}


def searches() -> dict[str, Search]:
    """Both presets, and the paper's four configurations."""
    settings = {"default": SearchSettings()} | {
        f"paper {name}": SearchSettings(preset="paper", configuration=name)
        for name in get_args(Configuration)
    }
    return {name: partial(search_curve, settings=each) for name, each in settings.items()}


def curves(
    count: int, *, days: float = DAYS, harsh: bool = False, planet: bool = False, mixed: bool = False
) -> list[LightCurve]:
    """The same stars for every search."""
    hosts = islice(cycle(HOSTS if mixed else [None]), count)
    stars = (simulate_star((SEED, n), days=days, harsh=harsh, host=host) for n, host in enumerate(hosts))
    return [(star.with_planet(PLANET_SNR) if planet else star).curve() for star in stars]


def total_ms(search: Search, stars: Sequence[LightCurve]) -> float:
    """CPU time of all threads."""
    start = time.process_time()
    for curve in stars:
        search(curve)
    return 1000 * (time.process_time() - start)


def mean_ms(chosen: dict[str, Search], stars: Sequence[LightCurve], rounds: int) -> dict[str, float]:
    """Warm CPU time a star. The searches take turns, so that a change in the machine's pace hits all alike.

    The peers, whose cost hardly depends on the star, run on one star a round.
    """
    rounds = min(rounds, len(stars))
    for peer in PEERS.values():
        peer(stars[0])
    # Some kernels compile only when a star first needs them.
    for search in chosen.values():
        total_ms(search, stars)
    costs = dict.fromkeys([*PEERS, *chosen], 0.0)
    for turn in range(rounds):
        for name, peer in PEERS.items():
            costs[name] += total_ms(peer, [stars[turn]]) / rounds
        for name, search in chosen.items():
            costs[name] += total_ms(search, stars[turn::rounds]) / len(stars)
    return costs


def growth(search: Search, long: Sequence[LightCurve], usual: Sequence[LightCurve]) -> tuple[float, float]:
    """CPU time a long star, and that over the time a usual one. They too take turns."""
    long_ms = usual_ms = 0.0
    for turn, curve in enumerate(long):
        long_ms += total_ms(search, [curve]) / len(long)
        usual_ms += total_ms(search, usual[turn :: len(long)]) / len(usual)
    return long_ms, long_ms / usual_ms


def start_up_s() -> dict[str, float]:
    """The wall time of `trufas search` on one star, beside that of importing the libraries that it needs."""

    def timed(*arguments: object) -> float:
        started = time.monotonic()
        subprocess.run([sys.executable, *map(str, arguments)], env=cached, check=True, capture_output=True)
        return time.monotonic() - started

    with tempfile.TemporaryDirectory() as scratch:
        # An install holds its bytecode, whatever this shell's habits are.
        cached = os.environ | {
            "NUMBA_CACHE_DIR": scratch,
            "PYTHONPYCACHEPREFIX": scratch,
            "PYTHONDONTWRITEBYTECODE": "",
        }
        (curve,) = curves(1, harsh=True, planet=True)
        rows, file = np.column_stack([curve.time, curve.flux]), Path(scratch, "star.csv")
        np.savetxt(file, rows, "%.7f", ",", header="time,flux", comments="")
        search = ("-m", "trufas", "search", file)
        libraries = ("-c", "import numba, scipy.fft, scipy.ndimage, pyarrow.csv, pydantic_settings, typer")
        timed(*search)
        cached["NUMBA_CACHE_DIR"] = str(Path(scratch, "empty"))
        first = timed(*search)
        later, imports = np.median([(timed(*search), timed(*libraries)) for _ in range(7)], axis=0)
    return {"The first, which compiles": first, "Later ones": later, "Importing its libraries alone": imports}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=40, help="stars of each kind")
    parser.add_argument("--baseline-stars", type=int, default=8, help="of those, how many the baseline runs")
    parser.add_argument("--long-stars", type=int, default=8, help="stars of ten times the length")
    parser.add_argument("--only", default="", help="time only the searches whose name holds this")
    options = parser.parse_args()
    chosen = {name: search for name, search in searches().items() if options.only in name}

    costs = {
        name: mean_ms(chosen, curves(options.stars, **kind), options.baseline_stars)
        for name, kind in FIELDS.items()
    }
    rows = [
        [name, *(f"{ms[name]:.1f} ms, {ms['baseline'] / ms[name]:.1f}×" for ms in costs.values())]
        for name in (*PEERS, *chosen)
    ]
    print(f"CPU time a {DAYS:.0f} d star, and speed over the baseline\n")
    print(markdown(["Search", *costs], rows))

    long = curves(options.long_stars, days=LONG_FACTOR * DAYS)
    tenfold = {name: growth(search, long, curves(options.stars)) for name, search in chosen.items()}
    print(f"Calm, quiet stars of {LONG_FACTOR * DAYS:.0f} d\n")
    rows = [[name, f"{ms:.0f} ms", f"{ratio:.1f}×"] for name, (ms, ratio) in tenfold.items()]
    print(markdown(["Search", "CPU time", f"Over {DAYS:.0f} d"], rows))
    print(markdown(["`trufas search`", "Seconds"], [[name, f"{s:.1f}"] for name, s in start_up_s().items()]))
    OUT.mkdir(exist_ok=True)
    (OUT / "speed.json").write_text(json.dumps(costs | {"ten times the length": tenfold}, indent=2))


if __name__ == "__main__":
    main()
