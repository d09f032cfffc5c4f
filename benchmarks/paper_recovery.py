"""Completeness, false alarms and period errors of the paper preset on calm stars."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trufas.pipeline.ephemeris import SAME_PERIOD
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import Configuration, SearchSettings
from trufas.pipeline.simulator.stars import SimulatedStar, simulate_star

# No threshold was set on these stars.
SEED = 7300


@dataclass(frozen=True)
class Recovery:
    """What a search made of a set of stars.

    Attributes:
        stars: How many there were.
        alarms: How many raised an alarm.
        period_errors: The relative error of each alarm at the true period.
        halves: How many alarms lie at half the true period.
    """

    stars: int
    alarms: int
    period_errors: tuple[float, ...]
    halves: int

    @property
    def alarm_pct(self) -> float:
        """On quiet stars, the false alarms."""
        return 100 * self.alarms / self.stars

    @property
    def found_pct(self) -> float:
        """Alarms at the true period, and no alias."""
        return 100 * len(self.period_errors) / self.stars

    @property
    def period_error_pct(self) -> float:
        """The error that 95 % of the periods found stay within."""
        return 100 * float(np.percentile(self.period_errors or [np.nan], 95))


def best_candidate(star: SimulatedStar, configuration: Configuration = "FF-FS") -> Candidate | None:
    """The paper preset's answer."""
    result = search_curve(star.curve(), SearchSettings(preset="paper", configuration=configuration))
    return result.candidates[0] if result.candidates else None


def period_error(candidate: Candidate | None, period_days: float) -> float:
    """The relative error of a candidate's period; infinite without one."""
    if candidate is None or candidate.period_days is None:
        return np.inf
    return abs(candidate.period_days / period_days - 1)


def calm_stars(
    count: int, snr: int = 0, *, binary: bool = False, days: float = 150.0
) -> Iterator[SimulatedStar]:
    """Quiet stars, or stars with a planet or binary of this S/N."""
    for number in range(count):
        star = simulate_star((SEED, snr, binary, number), days=days)
        yield star if not snr else star.with_binary(snr) if binary else star.with_planet(snr)


def recover(stars: Iterable[SimulatedStar], configuration: Configuration = "FF-FS") -> Recovery:
    """Search each star, and compare its alarm with its companion."""
    count, alarms, halves, errors = 0, 0, 0, []
    for star in stars:
        count += 1
        candidate = best_candidate(star, configuration)
        if candidate is None or not candidate.alarm:
            continue
        alarms += 1
        for companion in star.companions:
            halves += period_error(candidate, companion.period_days / 2) < SAME_PERIOD
            if (error := period_error(candidate, companion.period_days)) < SAME_PERIOD:
                errors.append(error)
    return Recovery(count, alarms, tuple(errors), halves)
