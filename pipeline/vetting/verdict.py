"""From tests and odds to a verdict, and from that to a place in the queue for 32 s windows."""

from collections.abc import Iterable
from dataclasses import replace

from trufas.pipeline.results import Candidate, Verdict, VettingTest
from trufas.pipeline.vetting.binaries import PERIODIC_TESTS
from trufas.pipeline.vetting.evidence import at_least
from trufas.pipeline.vetting.probability import FAILED_TEST, probability

# These say that a real eclipse is not a planet's. Every other test says that there is no eclipse.
BINARY_TESTS = frozenset(
    {*(test.__name__ for test in PERIODIC_TESTS), "unlikely", "leftover", "on_binary", "neighbour"}
)
# Each verdict has its own band of scores, so that any planet outranks any single event, and so on.
BANDS = {
    Verdict.PLANET: (0.5, 1.0),
    Verdict.SINGLE_EVENT: (0.25, 0.5),
    Verdict.BINARY: (0.1, 0.25),
    Verdict.ARTEFACT: (0.0, 0.1),
}
HALF_WAY_SNR = 12.0
# Set by `python -m benchmarks.probability --fit`, to cost about one planet in a hundred.
LEAST_PROBABILITY = 0.1


def judged(candidate: Candidate, *tests: VettingTest) -> Candidate:
    """The candidate with these tests too, and with the verdict, probability and score that follow."""
    every = tuple({test.name: test for test in (*candidate.tests, *tests)}.values())
    failed = {test.name for test in every if not test.passed}
    odds = tuple(each for each in candidate.odds if each != FAILED_TEST)
    odds += (FAILED_TEST,) * bool(failed - {"unlikely"})
    if failed - BINARY_TESTS:
        verdict = Verdict.ARTEFACT
    elif candidate.period_days is None:
        # It stays a single event however deep it is; its failed tests still say that it looks stellar.
        verdict = Verdict.SINGLE_EVENT
    else:
        # Such events are like a planet's in every way, and only their star speaks against them.
        verdict = Verdict.BINARY if failed - {"on_binary"} else Verdict.PLANET
    (low, high), chance = BANDS[verdict], probability(odds)
    alarm, score = candidate.alarm and verdict is not Verdict.ARTEFACT, low + (high - low) * chance
    return replace(
        candidate,
        tests=every,
        odds=odds,
        verdict=verdict,
        alarm=alarm,
        planet_probability=chance,
        score=score,
    )


def unlikely(candidate: Candidate) -> VettingTest:
    """The probability of a planet if the events are real: many small signs of a binary add up."""
    signs = (each for each in candidate.odds if each.name != "weak")
    return at_least("unlikely", probability(signs), LEAST_PROBABILITY)


def unvetted_score(snr: float) -> float:
    """With no vetting, the S/N is all that ranks a signal."""
    low, high = BANDS[Verdict.PLANET]
    return low + (high - low) * snr / (snr + HALF_WAY_SNR)


def best_first(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
    """Alarms first, and then by score."""
    return tuple(sorted(candidates, key=lambda candidate: (not candidate.alarm, -candidate.score)))
