"""How right `planet_probability` is, and what the tests for binaries cost and catch. `--fit` weighs anew.

Planets, impostors or nothing go into simulated stars and into real TESS stars with no known signal. Half of
the stars come with a radius, mass and temperature, as wrong as a catalogue's.
"""

import argparse
import csv
import tarfile
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.injections import REPORT_SEED, TUNING_SEED, is_period, percent, run
from benchmarks.real_curves import folder, manifest_planets, periods_of
from benchmarks.real_fields import RealStar, real_stars, white_floor
from benchmarks.tables import markdown
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.eclipses import Companion, draw_planet
from trufas.pipeline.simulator.hosts import log_uniform
from trufas.pipeline.simulator.stars import simulate_star
from trufas.pipeline.simulator.systems import IMPOSTORS, draw_impostor, draw_real_planet, draw_star
from trufas.pipeline.star import UNKNOWN_STAR, StarProperties
from trufas.pipeline.vetting.probability import WEIGHTS
from trufas.pipeline.vetting.weights import LEAST_PROBABILITY, is_stellar

# A `scaled` planet has whatever size gives it an S/N of 7 to 60, and a `system` has two or three such.
PLANETS = ("planet", "scaled", "system")
KINDS = (*["planet"] * 2, *PLANETS, *IMPOSTORS, "diluted", "small", "small", "nothing")
# In the fit, a labelled real star counts as much as this many trials.
REAL_WEIGHT = 10
LEAST_SNR, DEEPEST_PPM = 6.5, 120_000
STRICTER_FLOOR = 0.1


@dataclass(frozen=True)
class Trial:
    """One star: a real one, or else a simulated one."""

    seed: int
    number: int
    real: RealStar | None

    @property
    def kind(self) -> str:
        return KINDS[self.number // 2 % len(KINDS)]

    def curve(self) -> tuple[LightCurve, list[Companion]]:
        rng = np.random.default_rng((self.seed, self.number, 13))
        days = rng.choice([28, 70, 150])
        curve = (
            self.real.curve()
            if self.real
            else simulate_star((self.seed, self.number, 13), days=days, harsh=rng.random() < 0.5).curve()
        )
        if self.kind == "nothing":
            return curve, []
        usable = prepare(curve, SearchSettings())
        time = usable.start + usable.time
        noise = (
            white_floor(usable.time, usable.flux) if self.real else np.std(np.diff(usable.flux)) / np.sqrt(2)
        )
        while True:
            star, bodies = self._draw(rng, time, noise)
            if bodies[0].snr(time, noise) > LEAST_SNR and all(
                each.depth_ppm < DEEPEST_PPM for each in bodies
            ):
                break
        light = np.prod(
            [each.light(curve.time, measure_cadence_s(curve.time) / 86400) for each in bodies], axis=0
        )
        return replace(curve, flux=curve.flux * light, star=_catalogued(rng, star)), bodies

    def _draw(
        self, rng: np.random.Generator, time: np.ndarray, noise: float
    ) -> tuple[StarProperties, list[Companion]]:
        # Most binaries that are deep enough to show through a blend are close ones. Few planets are.
        star, period = draw_star(rng), log_uniform(rng, *((0.6, 25) if self.kind == "diluted" else (0.7, 47)))
        if self.kind == "scaled":
            return UNKNOWN_STAR, [
                draw_planet(
                    rng, time, noise, log_uniform(rng, 7, 60), log_uniform(rng, 1.1, np.ptp(time) / 3)
                )
            ]
        if self.kind == "system":
            periods = log_uniform(rng, 3, np.ptp(time)) * np.cumprod(
                [1, *rng.uniform(1.3, 3, rng.integers(1, 3))]
            )
            planets = (
                draw_planet(rng, time, noise, log_uniform(rng, 7, 60), each) for each in periods.tolist()
            )
            density = log_uniform(rng, 0.4, 2.5)
            return UNKNOWN_STAR, [each.around(density) for each in planets]
        if self.kind == "planet":
            hot = rng.random() < 0.4
            return star, [
                draw_real_planet(rng, star, rng.lognormal(*((1.25, 0.4) if hot else (1.9, 1.0))), time[0])
            ]
        return star, [draw_impostor(rng, IMPOSTORS[IMPOSTORS.index(self.kind)], star, period, time[0])]


def _catalogued(rng: np.random.Generator, star: StarProperties) -> StarProperties:
    """Off by a tenth, and one time in ten by a half."""
    if rng.random() < 0.5 or not (star.radius_rsun and star.mass_msun and star.teff_k):
        return UNKNOWN_STAR
    radius, mass, teff = rng.lognormal(0, [0.4 if rng.random() < 0.1 else 0.1, 0.1, 0.03])
    return StarProperties(star.radius_rsun * radius, star.mass_msun * mass, star.teff_k * teff)


def alarms(trial: Trial) -> list[tuple[Candidate, bool]]:
    """The star's alarms, and whether each is the planet that was put in."""
    curve, bodies = trial.curve()

    def is_planet(alarm: Candidate) -> bool:
        near = alarm.epoch_bjd + alarm.duration_hours / 24 * np.linspace(-0.5, 0.5, 21)
        return trial.kind in PLANETS and any(
            each.dips(near).max() > 0.5e-6 * each.depth_ppm for each in bodies
        )

    return [(each, is_planet(each)) for each in search_curve(curve).candidates if each.alarm]


def real_alarms(star: RealStar) -> list[tuple[Candidate, bool]]:
    """A binary's alarms, or those at a planet's period. What else a planet's star shows is unknown."""
    found = (each for each in search_curve(star.curve()).candidates if each.alarm)
    return [
        (each, star.kind != "eb")
        for each in found
        if star.kind == "eb" or any(is_period(each.period_days, period) for period in star.periods_days)
    ]


def known_planets(scratch: Path) -> list[RealStar]:
    """The confirmed planets of TESS, CoRoT, Kepler and K2 outside the real fields, numbered in turn."""
    archive = folder().parent / "archive"
    with tarfile.open(archive / "tess-giants.tar.gz") as packed:
        packed.extractall(scratch, filter="data")
    with (archive / "tess-giants.csv").open(encoding="utf-8") as table:
        rows = [
            ("giants", scratch / "tess-giants" / row["file"], (float(row["period_d"]),))
            for row in csv.DictReader(table)
        ]
    rows += [("manifest", folder() / row["file"], periods_of(row)) for row in manifest_planets()]
    return [
        RealStar(name, f"{path.stem} {n}", "planet", periods, (path,))
        for n, (name, path, periods) in enumerate(rows)
    ]


def fit_weights(found: list[tuple[Candidate, bool]]) -> dict[str, float]:
    """Logistic regression on the alarms that have no other factor. A measure is read from its factor."""
    found = [each for each in found if {odds.name for odds in each[0].odds} <= WEIGHTS.keys()]
    logs = [{each.name: np.log(each.factor) for each in alarm.odds} for alarm, _ in found]
    measures = np.array([[each.get(name, 0.0) / weight for name, weight in WEIGHTS.items()] for each in logs])
    planets = np.array([planet for _, planet in found])

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = measures @ weights
        misfit = np.sum(np.logaddexp(0, odds) - planets * odds) + 0.25 * weights @ weights
        return misfit, (expit(odds) - planets) @ measures + 0.5 * weights

    # No sign of a binary may speak for a planet.
    bounds = [(None, None if name == "base" else -0.01) for name in WEIGHTS]
    best = minimize(cost, np.array(list(WEIGHTS.values())), jac=True, bounds=bounds).x
    return dict(zip(WEIGHTS, best.round(2).tolist(), strict=True))


def calibration_table(found: list[tuple[Candidate, bool]]) -> str:
    said, planets = np.array([(alarm.planet_probability, planet) for alarm, planet in found]).T
    bins = [np.minimum(said * 5, 4).astype(int) == n for n in range(5)]
    rows = [
        ["Alarms", *(int(each.sum()) for each in bins)],
        ["Mean probability", *(f"{100 * said[each].mean():.0f} %" for each in bins)],
        ["Planets among them", *(percent(planets[each] > 0) for each in bins)],
    ]
    return markdown(["Probability", *(f"{n / 5:g}-{(n + 1) / 5:g}" for n in range(5))], rows)


def floor_table(found: list[tuple[Candidate, bool]]) -> str:
    """Which of the alarms with no clear evidence of a binary a least probability would refuse a window."""
    left = [(alarm.planet_probability, planet) for alarm, planet in found if not is_stellar(alarm)]
    said, planets = np.array(left).T
    kinds = (said[planets > 0], said[planets == 0])
    rows = [
        [floor, *(f"{np.sum(each < floor):,} of {each.size:,}" for each in kinds)]
        for floor in (LEAST_PROBABILITY, STRICTER_FLOOR)
    ]
    return markdown(["Least probability", "Planets turned away", "Impostors turned away"], rows)


def verdict_table(trials: list[Trial], found: list[list[tuple[Candidate, bool]]]) -> str:
    rows = []
    for kind in (*PLANETS, *IMPOSTORS):
        for real in (False, True):
            stars = (
                own
                for trial, own in zip(trials, found, strict=True)
                if (trial.kind, bool(trial.real)) == (kind, real)
            )
            seen = [
                best
                for own in stars
                if (best := [each for each, planet in own if planet or kind in IMPOSTORS])
            ]
            stellar = [all(map(is_stellar, own)) for own in seen]
            why = Counter(own[0].reasons[0] for own, caught in zip(seen, stellar, strict=True) if caught)
            tests = ", ".join(f"`{name}` {count}" for name, count in why.most_common(3))
            rows.append(
                [kind, "real" if real else "simulated", len(seen), f"{100 * np.mean(stellar):.1f} %", tests]
            )
    return markdown(["Put in", "Stars", "With an alarm", "Taken for a binary", "Mostly by"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=4800)
    parser.add_argument(
        "--fit", action="store_true", help="use the tuning seed and half, and print new weights"
    )
    options = parser.parse_args()
    with real_stars() as stars, tempfile.TemporaryDirectory() as scratch:
        half = [each for each in (*stars, *known_planets(Path(scratch))) if each.is_for_tuning == options.fit]
        quiet = [
            each
            for each in half
            if each.archive.startswith("tess") and each.kind in ("none-known", "variable")
        ]
        seed = TUNING_SEED if options.fit else REPORT_SEED
        trials = [
            Trial(seed, n, quiet[n * 7919 % len(quiet)] if n % 2 else None) for n in range(options.stars)
        ]
        found = run(alarms, trials, "stars")
        labelled = run(
            real_alarms, [each for each in half if each.kind in ("eb", "planet", "candidate")], "real"
        )
    pooled = [each for own in (*found, *labelled) for each in own]
    print(calibration_table(pooled), floor_table(pooled), verdict_table(trials, found), sep="\n")
    if options.fit:
        print(fit_weights([each for own in (*found, *labelled * REAL_WEIGHT) for each in own]))


if __name__ == "__main__":
    main()
