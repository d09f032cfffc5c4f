"""Signals that anyone can see in a plot, drawn widely, on each kind of sampling."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from astropy.timeseries import BoxLeastSquares
from numpy.random import Generator

from benchmarks.injections import REPORT_SEED, run
from benchmarks.tables import markdown
from trufas.pipeline.arrays import HOURS_PER_DAY, SECONDS_PER_DAY, Floats, Ints
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.eclipses import Companion
from trufas.pipeline.simulator.hosts import log_uniform, spots

START_BJD = 2459000.0
SNRS, DEEPEST, LONGEST_DUTY = (40.0, 5000.0), 0.6, 0.2
SPACE_PERIODS_DAYS, GROUND_PERIODS_DAYS = (0.8, 26.0), (0.8, 5.0)
BLS_PERIODS_DAYS, BLS_DURATIONS_DAYS = (0.75, 5.5), (0.03, 0.06, 0.1, 0.17, 0.3, 0.5)


def _corot(rng: Generator) -> tuple[Floats, float]:
    time = np.arange(0, log_uniform(rng, 21, 150), 512 / SECONDS_PER_DAY)
    return time[time * SECONDS_PER_DAY % 6184 < 6184 - rng.choice([0, 1800])], 512.0


def _tess(rng: Generator) -> tuple[Floats, float]:
    cadence_s = float(rng.choice([120, 120, 600, 1800]))
    time = np.arange(0, 27.4, cadence_s / SECONDS_PER_DAY)
    return time[np.abs(time - 13.7) > rng.uniform(0.4, 1.5)], cadence_s


def _kepler(rng: Generator) -> tuple[Floats, float]:
    time = np.arange(0, rng.choice([33, 90, 90, 180]), 1765.5 / SECONDS_PER_DAY)
    return time[(time % 31 < 30) & (rng.random(time.size) > 0.02)], 1765.5


def _nights(rng: Generator) -> tuple[Floats, float]:
    count, cadence_s, hours = rng.integers(12, 46), log_uniform(rng, 60, 420), rng.uniform(4, 9)
    nights = np.sort(rng.choice(int(count / rng.uniform(0.4, 1)), count, replace=False))
    lengths = hours / HOURS_PER_DAY * rng.uniform(0.6, 1, count)
    starts = nights * 0.99727 + rng.uniform(0, 0.04, count)
    step = cadence_s / SECONDS_PER_DAY
    return np.concatenate(
        [np.arange(a, a + b, step) for a, b in zip(starts, lengths, strict=True)]
    ), cadence_s


def _sparse(rng: Generator) -> tuple[Floats, float]:
    nights = np.arange(4 * 365)
    nights = nights[
        (nights % 365 < rng.uniform(180, 300)) & (rng.random(nights.size) < rng.uniform(0.4, 0.9))
    ]
    return nights + rng.uniform(-1, 1, nights.size) * rng.uniform(0.05, 0.17), 30.0


# Each gives days from zero, and the exposure in seconds.
SAMPLINGS: dict[str, Callable[[Generator], tuple[Floats, float]]] = {
    "corot": _corot,
    "tess": _tess,
    "kepler": _kepler,
    "nights": _nights,
    "sparse": _sparse,
}
SPACE = ("corot", "tess", "kepler")


@dataclass(frozen=True, eq=False)
class PlainSignal:
    """A body, the star's relative flux without it, and white noise of unit variance."""

    body: Companion
    time: Floats
    exposure_days: float
    star: Floats
    noise: Floats
    sigma: float

    def curve(self) -> LightCurve:
        light = self.star * self.body.light(self.time, self.exposure_days)
        return LightCurve(self.time, light + self.sigma * self.noise)

    @property
    def snr(self) -> float:
        return self.body.snr(self.time, self.sigma)

    def is_period(self, period_days: float | None) -> bool:
        """Whether this is its period, or a binary's half or double."""
        multiples = (1, 0.5, 2) if self.body.kind == "binary" else (1,)
        return any(same_period(period_days, each * self.body.period_days) for each in multiples)

    def alarm(self, candidates: tuple[Candidate, ...]) -> Candidate | None:
        """The alarm at its period."""
        return next((each for each in candidates if each.alarm and self.is_period(each.period_days)), None)


def draw_plain(sampling: str, seed: int, number: int) -> PlainSignal:
    """A planet or a detached binary, of which the data hold at least two whole primary eclipses' centres."""
    rng = np.random.default_rng((seed, list(SAMPLINGS).index(sampling), number))
    days, exposure_s = SAMPLINGS[sampling](rng)
    time, space = START_BJD + days, sampling in SPACE
    while True:
        body = _body(rng, log_uniform(rng, *(SPACE_PERIODS_DAYS if space else GROUND_PERIODS_DAYS)))
        # Unless the data rule out its multiples and submultiples, no search could tell the period.
        seen, halves, thirds = (_cycles_seen(time, body, parts) for parts in (1, 2, 3))
        alone = np.any(halves % 2) and np.any(thirds % 3)
        if seen.size >= (2 if space else 3) and np.gcd.reduce(np.diff(seen)) == 1 and alone:
            break
    depth = body.depth_ppm * 1e-6
    sigma = min(body.snr(time, 1.0) / log_uniform(rng, *SNRS), 0.05)
    star = np.ones(time.size)
    if rng.random() < 0.5:
        light = spots(rng, days, (5, 40), (3e-4, 1e-2))
        # Slow spots change by less than the depth: within one eclipse, or from the ground in all.
        change = np.abs(np.diff(light) / np.diff(days)).max() * body.duration_hours / HOURS_PER_DAY
        star += light * min(1.0, 0.5 * depth / (change if space else np.ptp(light)))
    if sampling == "nights" and rng.random() < 0.5:
        night = np.cumsum(np.diff(days, prepend=0) > 0.3)
        star += rng.normal(0, depth * rng.uniform(0, 0.2), night[-1] + 1)[night]
    return PlainSignal(body, time, exposure_s / SECONDS_PER_DAY, star, rng.normal(size=time.size), sigma)


def _cycles_seen(time: Floats, body: Companion, parts: int) -> Ints:
    """Which multiples of this part of the period have a sample in the middle half of an eclipse there."""
    period = body.period_days / parts
    cycle = np.rint((time - body.epoch_bjd) / period).astype(np.int64)
    return np.unique(
        cycle[np.abs(time - body.epoch_bjd - cycle * period) < body.duration_hours / HOURS_PER_DAY / 4]
    )


def _body(rng: Generator, period_days: float) -> Companion:
    """One in three has any duty cycle, and the others a star of 0.05 to 10 times the Sun's density."""
    while True:
        binary = rng.random() < 0.6
        ratio = rng.uniform(0.2, 1.0) if binary else log_uniform(rng, 0.02, 0.2)
        body = Companion(
            kind="binary" if binary else "planet",
            period_days=period_days,
            epoch_bjd=START_BJD + rng.uniform(0, period_days),
            radius_ratio=ratio,
            impact=rng.uniform(0, 0.9) * (1 + ratio * binary),
            orbit_radii=1.0,
            secondary_ratio=binary * rng.choice([rng.uniform(0, 1), rng.uniform(0.9, 1)], p=[0.8, 0.2]),
            dilution=log_uniform(rng, 0.02, 1) if binary and rng.random() < 0.4 else 1.0,
        ).around(log_uniform(rng, 0.05, 10))
        if rng.random() < 1 / 3:
            chord = np.sqrt((1 + ratio) ** 2 - body.impact**2)
            radii = np.hypot(chord / np.sin(np.pi * rng.uniform(0.02, LONGEST_DUTY)), body.impact)
            body = replace(body, orbit_radii=float(radii))
        most = 1 - 1.5 * (1 + ratio) / body.orbit_radii
        if most > 0 and rng.random() < 0.4:
            body = replace(
                body, eccentricity=rng.uniform(0, min(most, 0.6)), periastron=rng.uniform(0, 2 * np.pi)
            )
        if (
            most > -0.3
            and body.depth_ppm < DEEPEST * 1e6
            and body.duration_hours < LONGEST_DUTY * HOURS_PER_DAY * period_days
        ):
            return body


def outcome(key: tuple[str, int, int]) -> tuple[bool, bool, bool, bool]:
    """Whether it alarms at its period; has another alarm; is a planet; and is a planet that is called one."""
    signal = draw_plain(*key)
    candidates = search_curve(signal.curve()).candidates
    alarm, is_planet = signal.alarm(candidates), signal.body.kind == "planet"
    others = any(each.alarm and each is not alarm for each in candidates)
    return bool(alarm), others, is_planet, bool(is_planet and alarm and alarm.verdict is Verdict.PLANET)


def bls_finds(key: tuple[str, int, int]) -> bool:
    """Whether the highest peak of astropy's BLS is at its period. No threshold applies."""
    signal = draw_plain(*key)
    days = signal.time - START_BJD
    frequencies = np.arange(1 / BLS_PERIODS_DAYS[1], 1 / BLS_PERIODS_DAYS[0], 0.01 / np.ptp(days))
    found = BoxLeastSquares(days, signal.curve().flux).power(
        1 / frequencies, BLS_DURATIONS_DAYS, oversample=5
    )
    return signal.is_period(found.period[np.argmax(found.power)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--space", type=int, default=600, help="signals on each sampling from space")
    parser.add_argument("--ground", type=int, default=100, help="signals on each sampling from the ground")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options, rows = parser.parse_args(), []
    for sampling in SAMPLINGS:
        count = options.space if sampling in SPACE else options.ground
        keys = [(sampling, options.seed, number) for number in range(count)]
        found, others, planets, called = np.array(run(outcome, keys, sampling), bool).reshape(-1, 4).T
        bls = "" if sampling in SPACE else sum(run(bls_finds, keys, "BLS"))
        missed = " ".join(map(str, np.flatnonzero(~found)))
        rows.append(
            [sampling, count, found.sum(), bls, others.sum(), f"{called.sum()} of {planets.sum()}", missed]
        )
    header = ["Sampling", "Signals", "Found", "By BLS", "With another alarm", "Planets called so", "Missed"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
