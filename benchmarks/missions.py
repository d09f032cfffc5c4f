"""CPU time of `default` on the curves of other missions, beside GERBLS in the same run."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import trufas
from benchmarks import peers
from benchmarks.baseline import search_gerbls
from benchmarks.real_curves import folder
from benchmarks.real_fields import real_stars
from benchmarks.speed import SEED, Search, total_ms
from benchmarks.tables import markdown
from trufas.pipeline.instruments import COROT
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.stars import simulate_star

YEAR_DAYS, KEPLER_CADENCE_S, PLATO_CADENCE_S = 365.25, 1765.5, 600.0
REAL_STEP, SIMULATED_STARS = 3, 8


def calm_stars(years: float, cadence_s: float) -> list[LightCurve]:
    """They keep CoRoT's orbit, with its gaps and its scattered light."""
    instrument = replace(COROT, cadence_s=cadence_s)
    return [
        simulate_star((SEED, n), days=years * YEAR_DAYS, instrument=instrument).curve()
        for n in range(SIMULATED_STARS)
    ]


def sets() -> Iterator[tuple[str, list[LightCurve]]]:
    with real_stars() as stars:
        field = [each for each in stars if each.archive == "tess-s14-ccd2-1"]
        yield "One TESS sector at 30 min, real", [each.curve() for each in field[::REAL_STEP]]
        yield "Kepler-11, with six planets", [each.curve() for each in stars if each.archive == "kepler-11"]
    yield "One TESS sector at 2 min, with planets", list(map(trufas.read, (folder() / "tess").glob("*.fits")))
    yield "Four years at Kepler's cadence", calm_stars(4, KEPLER_CADENCE_S)
    yield "Two years at PLATO's 600 s", calm_stars(2, PLATO_CADENCE_S)


def each_ms(searches: list[Search], curves: list[LightCurve]) -> np.ndarray:
    """Warm, with a row for each search. They take turns."""
    for search in searches:
        total_ms(search, curves)
    return np.transpose([[total_ms(search, [curve]) for search in searches] for curve in curves])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tls", action="store_true", help="also time TLS on Kepler-11, which takes minutes")
    options = parser.parse_args()
    rows = []
    for name, curves in sets():
        times = each_ms([search_curve, search_gerbls], curves)
        rows.append([name, str(len(curves)), *(f"{each:,.0f}" for each in times.mean(axis=1))])
    print(markdown(["Curves", "Stars", "`default` (ms)", "GERBLS (ms)"], rows))
    if options.tls:
        with real_stars() as stars:
            (star,) = (each for each in stars if each.archive == "kepler-11")
            print(f"TLS takes {peers.Peer(peers.tls)(star).cpu_s:.0f} s on Kepler-11.")


if __name__ == "__main__":
    main()
