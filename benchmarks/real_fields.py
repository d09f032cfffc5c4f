"""`default` on labelled real fields: who asks for a window, planets in variables, and crowded systems."""

import argparse
import csv
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import batman
import numpy as np
from astropy.timeseries import LombScargle
from scipy.optimize import brentq

import trufas
from benchmarks.injections import REPORT_SEED, has_alarm, is_period, percent, periodic_alarms, run
from benchmarks.real_curves import folder
from benchmarks.tables import markdown
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.results import Candidate, SearchResult, Verdict
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.eclipses import Companion, draw_planet
from trufas.pipeline.simulator.hosts import log_uniform
from trufas.pipeline.star import SOLAR_ORBIT_RADII
from trufas.pipeline.vetting.field import vet_field
from trufas.pipeline.vetting.weights import may_be_planet

INJECTED_SNRS, PERIODS_DAYS = (10, 15, 30), (1.1, 8.0)
HIGHEST_IMPACT, DENSITIES, DRAWS = 0.8, (0.3, 1.5), 2


@dataclass(frozen=True)
class RealStar:
    """A star's files, and its label."""

    archive: str
    name: str
    kind: str
    periods_days: tuple[float, ...]
    paths: tuple[Path, ...] = field(repr=False)

    @property
    def is_for_tuning(self) -> bool:
        """Stars with even numbers set thresholds, and those with odd ones are reported on."""
        return int(self.name.split()[-1]) % 2 == 0

    def curve(self) -> LightCurve:
        return trufas.read(self.paths)


@contextmanager
def real_stars() -> Iterator[list[RealStar]]:
    """Every star of the archives, unpacked for as long as the block lasts."""
    with tempfile.TemporaryDirectory() as scratch, (folder() / "fields" / "TRUTH.csv").open() as table:
        for archive in (folder() / "fields").glob("*.tar.gz"):
            with tarfile.open(archive) as packed:
                packed.extractall(scratch, filter="data")
        stars: dict[tuple[str, str], RealStar] = {}
        for row in csv.DictReader(table):
            periods = tuple(float(each) for each in row["periods_d"].split(";") if each)
            key = (row["archive"], row["star"])
            star = stars.get(key) or RealStar(*key, row["kind"], periods, ())
            stars[key] = replace(star, paths=(*star.paths, Path(scratch, row["archive"], row["file"])))
        yield list(stars.values())


def search(star: RealStar) -> SearchResult:
    return search_curve(star.curve())


def white_floor(time: np.ndarray, flux: np.ndarray) -> float:
    """The white noise whose spectrum would have the median power of this one's quietest quarter."""
    frequency = np.arange(1, int(0.5 * np.ptp(time) / np.median(np.diff(time)))) / np.ptp(time)
    power = LombScargle(time, flux, normalization="psd").power(frequency)
    return float(np.sqrt(min(map(np.median, np.array_split(power, 4))) / np.log(2)))


@dataclass(frozen=True)
class Injection:
    """A real star, with a planet of this S/N over its white floor unless that is zero."""

    star: RealStar
    snr: float = 0
    seed: int = REPORT_SEED

    def planet(self) -> Companion:
        rng = np.random.default_rng((self.seed, int(self.star.name.split()[-1]), int(self.snr)))
        usable = prepare(self.star.curve(), SearchSettings())
        noise = white_floor(usable.time, usable.flux)
        return draw_planet(rng, usable.start + usable.time, noise, self.snr, log_uniform(rng, *PERIODS_DAYS))

    def curve(self) -> LightCurve:
        curve = self.star.curve()
        return replace(curve, flux=curve.flux * (1 - self.planet().dips(curve.time))) if self.snr else curve


def is_found(trial: tuple[RealStar, int, int]) -> bool:
    """Whether a planet of this S/N and seed is. batman draws it, so its shape owes nothing to our code."""
    star, snr, seed = trial
    rng, curve = np.random.default_rng((seed, int(star.name.split()[-1]), snr)), star.curve()
    usable, orbit = prepare(curve, SearchSettings()), batman.TransitParams()
    orbit.per, orbit.ecc, orbit.w = log_uniform(rng, *PERIODS_DAYS), 0.0, 90.0
    orbit.t0, orbit.u, orbit.limb_dark = usable.start + rng.uniform(0, orbit.per), [0.4, 0.26], "quadratic"
    orbit.a = SOLAR_ORBIT_RADII * np.cbrt(log_uniform(rng, *DENSITIES) * orbit.per**2)
    orbit.inc = np.degrees(np.arccos(rng.uniform(0, HIGHEST_IMPACT) / orbit.a))

    def light(ratio: float, time: np.ndarray) -> np.ndarray:
        orbit.rp = ratio
        model = batman.TransitModel(orbit, time, supersample_factor=7, exp_time=np.median(np.diff(time)))
        return model.light_curve(orbit)

    lost = snr * white_floor(usable.time, usable.flux)
    ratio = brentq(
        lambda k: np.linalg.norm(1 - light(k, usable.start + usable.time)) - lost, 1e-3, 0.9, rtol=1e-3
    )
    alarms = periodic_alarms(
        search_curve(replace(curve, flux=curve.flux * light(ratio, curve.time))).candidates
    )
    return any(each.verdict is Verdict.PLANET and is_period(each.period_days, orbit.per) for each in alarms)


def variable_table(stars: list[RealStar], seed: int) -> str:
    variables = [each for each in stars if (each.archive, each.kind) == ("tess-s14-ccd2-4", "variable")]
    found = (
        run(is_found, [(each, snr, seed + draw) for each in variables for draw in range(DRAWS)], f"S/N {snr}")
        for snr in INJECTED_SNRS
    )
    alarmed = sum(has_alarm(each.candidates) for each in run(search, variables, "as they are"))
    header = [
        "Variable stars",
        *(f"Found at S/N {snr}" for snr in INJECTED_SNRS),
        "With an alarm, as they are",
    ]
    return markdown(header, [[len(variables), *map(percent, found), alarmed]])


def star_table(stars: list[RealStar]) -> str:
    chosen = [each for each in stars if each.kind == "rr_lyrae" or each.archive in ("kepler-11", "toi-1233")]
    rows = []
    for star, result in zip(chosen, run(search, chosen, "systems"), strict=True):
        alarms = [
            f"{each.period_days:.3f} d" if each.period_days else "lone"
            for each in result.candidates
            if each.alarm
        ]
        own = result.variability
        rows.append(
            [star.name, star.kind, ", ".join(alarms), f"{own.kind}, {own.period_days:.4f} d" if own else ""]
        )
    return markdown(["Star", "Label", "Alarms", "Its variability"], rows)


def field_alarms(stars: list[RealStar]) -> dict[RealStar, list[Candidate]]:
    """Each star's alarms, when they are vetted as one field."""
    found = {
        star.name: each.candidates for star, each in zip(stars, run(search, stars, "field"), strict=True)
    }
    headers = {star.name: read_file(star.paths[0])[0].star for star in stars}
    vetted = vet_field(
        found, len(stars), {name: (each.ra_deg, each.dec_deg) for name, each in headers.items()}
    )
    return {star: [each for each in vetted[star.name] if each.alarm] for star in stars}


def window_rows(mission: str, alarms: dict[RealStar, list[Candidate]]) -> Iterator[list[object]]:
    """Who asks for a window, by label. A star ranks by its likeliest alarm that asks."""
    chances = {
        star: [each.planet_probability or 0.0 for each in own if may_be_planet(each)]
        for star, own in alarms.items()
    }
    asking = sorted((star for star in alarms if chances[star]), key=lambda star: -max(chances[star]))
    labels = {"eb": "binaries", "planet": "planets and candidates", "candidate": "planets and candidates"}
    for label in (*dict.fromkeys(labels.values()), "others"):
        stars = [each for each in alarms if labels.get(each.kind, "others") == label]
        halves = ([each in asking for each in stars if each.is_for_tuning == half] for half in (False, True))
        confident = sum(
            any(each.verdict is Verdict.PLANET and (each.planet_probability or 0.0) > 0.5 for each in own)
            for own in map(alarms.__getitem__, stars)
        )
        ranks = [asking.index(each) + 1 for each in stars if each in asking]
        yield [
            f"{mission}: {label}",
            *(f"{sum(half)} of {len(half)}" for half in halves),
            confident,
            f"{np.median(ranks):g} ({min(ranks)}-{max(ranks)})" if ranks else "",
        ]


def window_tables(stars: list[RealStar]) -> str:
    """Who asks, and each planet or candidate that alarms at its period and does not."""
    rows: list[list[object]] = []
    refused = []
    for mission in ("tess", "kepler-quarter"):
        alarms = field_alarms([each for each in stars if each.archive.startswith(mission)])
        rows += window_rows(mission, alarms)
        refused += [
            [
                star.name,
                each.verdict,
                f"{each.planet_probability:.3f}",
                ", ".join(each.reasons),
                each.tentative,
            ]
            for star, own in alarms.items()
            if star.kind in ("planet", "candidate") and not any(map(may_be_planet, own))
            for each in own
            if any(is_period(each.period_days, period) for period in star.periods_days)
        ]
    header = ["Stars", "Ask, of the reported half", "Of the tuning half", "`planet` over 0.5", "Median rank"]
    return (
        markdown(header, rows)
        + "\n"
        + markdown(["Refused", "Verdict", "Probability", "Fails", "Tentative"], refused)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    with real_stars() as stars:
        print(window_tables(stars), variable_table(stars, options.seed), star_table(stars), sep="\n")


if __name__ == "__main__":
    main()
