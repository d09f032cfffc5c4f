"""From tests and odds to a verdict, a probability and a score."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trufas.pipeline.results import Candidate, Verdict, VettingTest
from trufas.pipeline.vetting.probability import probability, with_failures
from trufas.pipeline.vetting.weights import (
    CLEAR,
    HOLDING,
    JUST_PAST,
    artefact_evidence,
    is_stellar,
    stellar_evidence,
    weight_of,
)

# Noise makes many weak signals, so any failed test exposes one. A strong one needs clear evidence.
WEAK_SNR, STRONG_SNR = 10.0, 15.0
# In the odds, what would make a new signal an artefact counts as this weight. It is chosen, not fitted.
ARTEFACT_WEIGHT = 2.0
# Each verdict has its own band of scores, so that lists show any planet before any single event, and so on.
BANDS = {
    Verdict.PLANET: (0.5, 1.0),
    Verdict.SINGLE_EVENT: (0.25, 0.5),
    Verdict.BINARY: (0.1, 0.25),
    Verdict.ARTEFACT: (0.0, 0.1),
}
HALF_WAY_SNR = 12.0


def judged(candidate: Candidate, *tests: VettingTest) -> Candidate:
    """The candidate with these tests too, and with the verdict, probability and score that follow."""
    every = {test.name: test for test in (*candidate.tests, *tests)}.values()
    candidate = replace(
        candidate, tests=tuple(replace(each, weight=weight_of(each, candidate)) for each in every)
    )
    against = artefact_evidence(candidate)
    needed = float(np.interp(candidate.snr, (WEAK_SNR, STRONG_SNR), (JUST_PAST, CLEAR)))
    if against >= needed + HOLDING * (candidate.previous_verdict is not None):
        verdict = Verdict.ARTEFACT
    elif candidate.period_days is None:
        # It stays a single event however deep it is; its failed tests still say that it looks stellar.
        verdict = Verdict.SINGLE_EVENT
    else:
        verdict = Verdict.BINARY if is_stellar(candidate) else Verdict.PLANET
    odds = with_failures(candidate.odds, ARTEFACT_WEIGHT * against / needed + stellar_evidence(candidate))
    (low, high), chance = BANDS[verdict], probability(odds)
    return replace(
        candidate,
        odds=odds,
        verdict=verdict,
        alarm=candidate.alarm and verdict is not Verdict.ARTEFACT,
        planet_probability=chance,
        score=low + (high - low) * chance,
    )


def unvetted_score(snr: float) -> float:
    """With no vetting, the S/N is all that ranks a signal."""
    low, high = BANDS[Verdict.PLANET]
    return low + (high - low) * snr / (snr + HALF_WAY_SNR)


def best_first(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
    """Alarms first, and then by score."""
    return tuple(sorted(candidates, key=lambda candidate: (not candidate.alarm, -candidate.score)))
