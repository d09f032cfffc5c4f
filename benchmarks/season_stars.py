"""The stars of the season benchmark, real and simulated, each with the periods that it truly has."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

import trufas
from benchmarks.real_curves import folder, manifest_planets, name_of, periods_of
from benchmarks.real_fields import RealStar
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.simulator.field import SimulatedField
from trufas.pipeline.simulator.hosts import HOSTS, log_uniform
from trufas.pipeline.simulator.stars import START_BJD, SimulatedStar, simulate_star
from trufas.pipeline.simulator.systems import IMPOSTORS, draw_impostor, draw_real_planet, draw_star

WEEKS = 21
DAYS = 7.0 * WEEKS
Kind = Literal["quiet", "planet", "binary"]
# Of every 100 simulated stars. The rest are quiet.
SHARES = {"scaled": 6, "sized": 3, "timing_variations": 1, "compact_system": 2, "binary": 2, "impostor": 4}


@dataclass(frozen=True)
class Member:
    """A star of a season. Its curve starts at `START_BJD`."""

    info: StarInfo
    kind: Kind
    periods_days: tuple[float, ...]
    curve: LightCurve
    has_ttv: bool = False


@dataclass(frozen=True)
class Simulated:
    """A harsh star. Every other one is also one of the variable hosts."""

    seed: int
    number: int

    @property
    def body(self) -> str:
        bodies = [name for name, share in SHARES.items() for _ in range(share)]
        return bodies[self.number % 100] if self.number % 100 < len(bodies) else "nothing"

    @property
    def kind(self) -> Kind:
        if self.body == "nothing":
            return "quiet"
        return "binary" if self.body in ("binary", "impostor") else "planet"

    def star(self) -> SimulatedStar:
        rng = np.random.default_rng((self.seed, self.number, 21))
        host = list(HOSTS)[rng.integers(len(HOSTS))] if (self.number + self.number // 100) % 2 else None
        star = simulate_star((self.seed, self.number, 22), days=DAYS, harsh=True, host=host)
        snr, sun = log_uniform(rng, 10, 100), draw_star(rng)
        match self.body:
            case "scaled":
                return star.with_ideal_planet(snr)
            case "timing_variations":
                return star.with_ideal_planet(snr, log_uniform(rng, 5, 18), has_ttv=True)
            case "compact_system":
                return star.with_compact_system(log_uniform(rng, 12, 60))
            case "binary":
                return star.with_binary(10 * snr)
            case "sized":
                return star.with_companion(draw_real_planet(rng, sun, rng.lognormal(1.7, 0.8), START_BJD))
            case "impostor":
                kind = IMPOSTORS[rng.integers(len(IMPOSTORS))]
                return star.with_companion(
                    draw_impostor(rng, kind, sun, log_uniform(rng, 0.7, 47), START_BJD)
                )
        return star

    def member(self) -> Member:
        star = self.star()
        info = SimulatedField(stars=9999, seed=self.seed).info(self.number, star)
        periods = tuple(each.period_days for each in star.companions)
        return Member(info, self.kind, periods, star.curve(), self.body == "timing_variations")


def corot_planets() -> list[Member]:
    """The resampled curves whose times the manifest does not mark as warped."""
    rows = [row for row in manifest_planets() if "resampled" in row["file"] and "WARPED" not in row["notes"]]
    return [
        _stretch(
            f"{name_of(row)} {row['file'][-35:-31]}", trufas.read(folder() / row["file"]), periods_of(row)
        )
        for row in rows
    ]


def kepler_11(stars: list[RealStar], first_day: float = 0.0) -> list[Member]:
    """Its four years from this day on, as seasons that do not overlap."""
    (star,) = (each for each in stars if each.archive == "kepler-11")
    curve = star.curve()
    starts = np.arange(first_day, np.ptp(curve.time) - DAYS, DAYS)
    return [_stretch(f"Kepler-11 from day {day:.0f}", curve, star.periods_days, day) for day in starts]


def other_planets(stars: list[RealStar]) -> list[Member]:
    """Kepler's and K2's confirmed planets that were watched for ten weeks or more."""
    members = [
        _stretch(each.name, each.curve(), each.periods_days)
        for each in stars
        if (each.archive, each.kind) == ("kepler-quarter", "planet")
    ]
    return members + [
        _stretch(f"{name_of(row)} {n}", trufas.read(folder() / row["file"]), periods_of(row))
        for n, row in enumerate(manifest_planets())
        if Path(row["file"]).parent.name in ("kepler", "k2") and float(row["span_d"]) > 70
    ]


def _stretch(name: str, curve: LightCurve, periods: tuple[float, ...], first_day: float = 0.0) -> Member:
    curve = curve.select(curve.time >= curve.time[0] + first_day)
    moved = replace(curve, time=curve.time - curve.time[0] + START_BJD, breaks=())
    info = StarInfo(name, properties=curve.star)
    return Member(info, "planet", periods, moved.select(moved.time < START_BJD + DAYS))
