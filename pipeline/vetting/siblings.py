"""Vetting across one star: what each of its signals says of the others."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.results import Candidate, Odds, Verdict
from trufas.pipeline.vetting.evidence import at_most
from trufas.pipeline.vetting.verdict import judged
from trufas.pipeline.vetting.weights import CLEAR, evidence_of

# A star counts as a binary on a signal this strong for which these tests give clear evidence.
STELLAR_SNR = 20.0
CLEARLY_STELLAR = frozenset(
    {"odd_even", "secondary", "v_shape", "too_deep", "too_large", "ellipsoidal", "reflection"}
)
APART_SNR, APART_DIPS = 12.0, 4
# Each weaker planet adds this much to the odds of the likeliest of them.
SIBLING_FACTOR = 1.5


def vet_star(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Mark what a binary leaves, and lift planets with siblings."""
    binary = max(filter(_is_binary, candidates), key=lambda each: each.snr, default=None)
    vetted = [
        judged(
            each,
            at_most(
                "on_binary" if binary and _is_apart(each, binary) else "leftover",
                binary.snr / each.snr if binary else None,
                1.0,
            ),
        )
        for each in candidates
    ]
    planets = [
        each
        for each in vetted
        if each.alarm and each.period_days and not each.period_provisional and not each.reasons
    ]
    return [_vouched(each, planets) if each in planets else each for each in vetted]


def _vouched(planet: Candidate, planets: Sequence[Candidate]) -> Candidate:
    """A planet and a binary seldom share a star. So a signal is a planet if a weaker one beside it is."""
    weaker = [_odds(each) for each in planets if each.snr < planet.snr]
    if (factor := max(weaker, default=0.0) * SIBLING_FACTOR ** len(weaker) / _odds(planet)) <= 1:
        return planet
    return judged(replace(planet, odds=(*planet.odds, Odds("sibling", factor))))


def _odds(signal: Candidate) -> float:
    return math.prod(each.factor for each in signal.odds)


def _is_apart(signal: Candidate, binary: Candidate) -> bool:
    """Whether it is a clear train of events whose period has nothing to do with the binary's."""
    if not signal.period_days or signal.snr < APART_SNR or signal.transits_observed < APART_DIPS:
        return False
    period, other = signal.period_days, binary.period_days or np.inf
    return not any(same_period(period * n, other * m) for n in range(1, 7) for m in range(1, 4))


def _is_binary(signal: Candidate) -> bool:
    # Many deep eclipses also fail a test for artefacts; one odd event that does is more likely a fault.
    real = signal.verdict is not Verdict.PLANET and (signal.alarm or signal.period_days is not None)
    evidence = evidence_of(each for each in signal.tests if each.name in CLEARLY_STELLAR)
    return real and signal.snr > STELLAR_SNR and evidence >= CLEAR
