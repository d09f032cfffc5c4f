"""Vetting across a field: dips that many stars share come from the instrument or from one bright binary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import pdtrc

from trufas.pipeline.arrays import HOURS_PER_DAY, Bools, Floats, Ints
from trufas.pipeline.results import Candidate, Verdict, VettingTest
from trufas.pipeline.vetting.verdict import score

NAME = "shared_ephemeris"
# The share of real signals that a chance match may condemn.
CHANCE = 1e-3
# A signal this many times deeper than all that share its ephemeris is their source, and is kept.
SOURCE_DEPTH_RATIO = 3.0
# Two stars alone do not show an artefact: one may be the same star under another name.
FEWEST_OTHERS = 2


@dataclass(frozen=True, eq=False)
class _Signals:
    star: Ints
    period: Floats
    epoch: Floats
    duration: Floats
    depth: Floats
    cycles: Floats

    def matches(self, i: int) -> tuple[Bools, float]:
        """The other stars' signals whose dips fall on those of signal `i`, and how many chance gives."""
        others = (self.star != self.star[i]) & (np.isnan(self.period) == np.isnan(self.period[i]))
        tolerance = 0.5 * np.maximum(self.duration, self.duration[i])
        lag, period = self.epoch - self.epoch[i], self.period[i]
        if np.isnan(period):
            days = max(float(np.ptp(self.epoch)), 7.0)
            return others & (np.abs(lag) < tolerance), float(np.sum(2 * tolerance[others] / days))
        slack = tolerance / self.cycles[i]
        in_phase = np.abs(lag - period * np.rint(lag / period)) < tolerance
        # Periods crowd, so chance is judged from the signals within a factor of two.
        near = others & (np.abs(np.log(self.period / period)) < np.log(2))
        chance = np.sum(2 * slack[near] / (period * np.log(4)) * 2 * tolerance[near] / period)
        return others & in_phase & (np.abs(self.period - period) < slack), float(chance)


def vet_field(
    found: Mapping[str, Sequence[Candidate]], stars_searched: int
) -> dict[str, tuple[Candidate, ...]]:
    """Add the shared-ephemeris test to each vetted candidate. Each star's candidates keep their order."""
    places = [
        (n, star, k) for n, star in enumerate(found) for k, each in enumerate(found[star]) if each.verdict
    ]
    vetted = {star: list(candidates) for star, candidates in found.items()}
    if stars_searched <= FEWEST_OTHERS:
        places = []
    rows = [found[star][k] for _, star, k in places]
    signals = _Signals(
        star=np.array([n for n, _, _ in places], np.int64),
        period=np.array([row.period_days or np.nan for row in rows]),
        epoch=np.array([row.epoch_bjd for row in rows]),
        duration=np.array([row.duration_hours for row in rows]) / HOURS_PER_DAY,
        depth=np.array([row.depth_ppm for row in rows]),
        cycles=np.array([max(row.transits_observed + row.transits_in_gaps, 2) / 2 for row in rows]),
    )
    for i, (_, star, k) in enumerate(places):
        shared, chance = signals.matches(i)
        others, limit = np.unique(signals.star[shared]).size, FEWEST_OTHERS
        while pdtrc(limit - 1, chance) > CHANCE:
            limit += 1
        source = signals.depth[i] > SOURCE_DEPTH_RATIO * signals.depth[shared].max(initial=0)
        test = VettingTest(NAME, float(others), float(limit), bool(others < limit or source))
        vetted[star][k] = _with_test(rows[i], test)
    return {star: tuple(candidates) for star, candidates in vetted.items()}


def _with_test(candidate: Candidate, test: VettingTest) -> Candidate:
    tests = (*(each for each in candidate.tests if each.name != NAME), test)
    if test.passed:
        return replace(candidate, tests=tests)
    rank = score(candidate.snr, candidate.transits_observed, tests, Verdict.ARTEFACT)
    return replace(candidate, tests=tests, verdict=Verdict.ARTEFACT, alarm=False, score=rank)
