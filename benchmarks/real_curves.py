"""`default` on real curves: the 17 CoRoT planets, planets put into raw CoRoT curves, and K2-3."""

import argparse
import csv
import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import trufas
from benchmarks import OUT
from benchmarks.injections import REPORT_SEED, is_period, periodic_alarms, run
from benchmarks.tables import markdown
from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats, robust_sigma
from trufas.pipeline.detrending.campaigns import SEASON_GAP_DAYS
from trufas.pipeline.instruments import COROT
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.eclipses import draw_planet

INJECTED_SNR, SHORTEST_DAYS = 15.0, 1.1
# Each raw file's own dips, read off its plot: centre (JD - 2451545), half-width in days, and depth over 1 %.
ECLIPSES = {
    "102574444": [(2877.31, 0.4, True)],
    "102586624": [(2928.17, 0.6, True), (4445.90, 0.6, True)],
    "102709133": [(2874.87, 0.6, True)],
    "102801672": [(2593.63, 0.7, True), (2637.30, 0.5, True)],
    "102822869": [(2617.90, 0.3, False), (2643.93, 0.3, False)],
    "102855409": [(2610.37, 0.8, True)],
    "102874481": [(2611.80, 0.4, True)],
    "102919036": [(2629.45, 0.7, True)],
    "211616889": [(2670.98, 1.0, False)],
    "211631779": [(2668.81, 0.5, True)],
    "211647475": [(2679.35, 0.9, False)],
    "211650063": [(2682.87, 0.7, True)],
    "629951504": [],
}

# From Barge et al. (2008), Alonso et al. (2008) and Jenkins et al. (2010).
RADIUS_RATIOS = {
    "CoRoT-1 b": ("corot/resampled_csv/*0102890318*", 0.1388),
    "CoRoT-2 b": ("corot/resampled_csv/*0101206560*", 0.1667),
    "Kepler-8 b": ("kepler/kplr006922244*", 0.0981),
}
# The further planets of the manifest's stars, from its notes.
SIBLINGS_DAYS = {"K2-3": (24.646582, 44.55646), "Kepler-10": (45.294301,)}


def folder() -> Path:
    if not (name := os.environ.get("TRUFAS_REAL_DATA")):
        raise SystemExit("Set TRUFAS_REAL_DATA to the folder of real light curves.")
    return Path(name)


def manifest_planets() -> list[dict[str, str]]:
    with (folder() / "MANIFEST.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["kind"] == "planet"]


def name_of(row: dict[str, str]) -> str:
    return row["star"].split(" (")[0]


def periods_of(row: dict[str, str]) -> tuple[float, ...]:
    return (float(row["period_d"]), *SIBLINGS_DAYS.get(name_of(row), ()))


@cache
def raw_curve(star: str) -> LightCurve:
    time, flux, _ = np.load(folder() / "corot" / "npy" / f"CoRoT{star}.npy").T
    curve = LightCurve(time, flux, star_id=star).select(np.isfinite(time + flux))
    return curve.select(np.argsort(curve.time, kind="stable"))


def cut_curve(star: str) -> LightCurve:
    curve = raw_curve(star)
    for centre, half_width, _ in ECLIPSES[star]:
        curve = curve.select(np.abs(curve.time - centre) > half_width)
    return curve


def white_noise(curve: LightCurve) -> Floats:
    """The scatter between neighbours, for each cadence by itself."""
    steps = np.append(np.diff(curve.time), np.inf) * SECONDS_PER_DAY
    fast = np.minimum(steps, np.roll(steps, 1)) < 0.5 * (COROT.cadence_s or 0)
    noise = np.zeros(len(curve))
    for rows in (fast, ~fast):
        if rows.any():
            noise[rows] = robust_sigma(np.diff(curve.flux[rows])) / np.sqrt(2)
    return noise / np.median(curve.flux)


@dataclass(frozen=True)
class Injection:
    star: str
    seed: tuple[int, ...]


def is_found(injection: Injection) -> bool:
    curve, rng = cut_curve(injection.star), np.random.default_rng(injection.seed)
    gaps = np.flatnonzero(np.diff(curve.time) > SEASON_GAP_DAYS) + 1
    run_days = max(np.ptp(season) for season in np.split(curve.time, gaps))
    period = float(np.exp(rng.uniform(np.log(SHORTEST_DAYS), np.log(run_days / 4))))
    planet = draw_planet(rng, curve.time, white_noise(curve), INJECTED_SNR, period)
    result = search_curve(replace(curve, flux=curve.flux * (1 - planet.dips(curve.time))))
    return any(is_period(each.period_days, period) for each in periodic_alarms(result.candidates))


def deep_dips_reported(star: str) -> str:
    alarms = [each for each in search_curve(raw_curve(star)).candidates if each.alarm]
    deep = [centre for centre, _, is_deep in ECLIPSES[star] if is_deep]

    def lag(centre: float, epoch: float, period: float | None) -> float:
        return abs((centre - epoch + period / 2) % period - period / 2 if period else centre - epoch)

    seen = [any(lag(centre, each.epoch_bjd, each.period_days) < 0.2 for each in alarms) for centre in deep]
    return f"{sum(seen)} of {len(deep)}" if deep else ""


def raw_table(count: int, seed: int) -> str:
    rows, total = [], []
    for star in ECLIPSES:
        found = run(is_found, [Injection(star, (seed, int(star), n)) for n in range(count)], star)
        false = [each for each in search_curve(cut_curve(star)).candidates if each.alarm]
        rows.append([star, f"{sum(found)} of {count}", len(false), deep_dips_reported(star)])
        total += found
    rows.append(["all", f"{sum(total)} of {len(total)}", "", ""])
    return markdown(["CoRoT", "Injected planets found", "Alarms, cut", "Dips over 1 % reported"], rows)


def planet_table(prefix: str) -> str:
    rows = []
    with (folder() / "MANIFEST.csv").open(encoding="utf-8") as manifest:
        for entry in (entry for entry in csv.DictReader(manifest) if entry["file"].startswith(prefix)):
            alarms = [
                c for c in search_curve(read_file(folder() / entry["file"])[0].curve).candidates if c.alarm
            ]
            right = next((c for c in alarms if is_period(c.period_days, float(entry["period_d"]))), None)
            found = (
                [f"{right.period_days:.4f}", f"{right.snr:.0f}", right.verdict] if right else ["–", "", ""]
            )
            others = [f"{c.period_days:.2f} d" if c.period_days else "lone" for c in alarms if c is not right]
            rows.append(
                [entry["star"].split(" (")[0], f"{float(entry['period_d']):.4f}", *found, ", ".join(others)]
            )
    return markdown(["Star", "Period (d)", "Found (d)", "S/N", "Verdict", "Other alarms"], rows)


def size_table() -> str:
    rows = []
    for name, (pattern, published) in RADIUS_RATIOS.items():
        best = search_curve(trufas.read(sorted(folder().glob(pattern)))).candidates[0]
        ratio = best.radius_ratio or 0.0
        rows.append(
            [
                name,
                f"{ratio:.4f} ± {best.radius_ratio_err:.4f}",
                published,
                f"{100 * (ratio / published - 1):+.1f} %",
            ]
        )
    return markdown(["Planet", "Radius ratio", "Published", "Difference"], rows)


def plot_cuts(path: Path) -> None:
    figure = Figure(figsize=(16, 16), layout="constrained")
    for axes, star in zip(figure.subplots(7, 2).flat, ECLIPSES, strict=False):
        for curve, colour in ((raw_curve(star), "C3"), (cut_curve(star), "k")):
            axes.plot(np.searchsorted(raw_curve(star).time, curve.time), curve.flux, ".", color=colour, ms=1)
        axes.set(title=star, xlabel="sample", ylim=(None, np.quantile(raw_curve(star).flux, 0.99) + 0.02))
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planets", type=int, default=20, help="injected into each raw file")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    print(planet_table("corot/resampled_csv"), planet_table("k2/EPIC"), size_table(), sep="\n")
    print(raw_table(options.planets, options.seed))
    OUT.mkdir(exist_ok=True)
    plot_cuts(OUT / "cuts.png")


if __name__ == "__main__":
    main()
