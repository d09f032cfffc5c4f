"""How much failed tests weigh. None is a veto: its weight grows with its distance from its limit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from trufas.pipeline.results import Candidate, Verdict, VettingTest

# The weight of a value just past its limit. One such test in some thirty fails on a planet now and then.
JUST_PAST = 0.4
# Evidence is clear from this weight. Last week's verdict stands until the weight is this much beyond it.
CLEAR, HOLDING = 1.0, 0.5


@dataclass(frozen=True)
class Sign:
    """How much a failed test weighs.

    Attributes:
        clear_at: The factor beyond its limit at which it is clear evidence by itself.
        kind: Tests of one kind see one thing, so only the weightiest of them counts.
        most: Its greatest weight. One under 1 is never clear by itself.
        least: Its weight at its limit. Where that limit already allows for chance, it is clear there.
    """

    clear_at: float
    kind: str = ""
    most: float = 2.0
    least: float = JUST_PAST


# These say that a real eclipse is not a planet's. Every other test says that there is no eclipse.
BINARY_SIGNS = {
    "odd_even": Sign(1.5, "second eclipse"),
    "secondary": Sign(1.5, "second eclipse"),
    "v_shape": Sign(1.2, most=JUST_PAST),
    "too_deep": Sign(1.4, "size"),
    "too_large": Sign(1.3, "size"),
    "density": Sign(4.0, "size"),
    "ellipsoidal": Sign(2.0, "waves"),
    "reflection": Sign(2.0, "waves"),
    "colour": Sign(2.0),
    "centroid": Sign(2.0, "offset"),
    "pixel_offset": Sign(1.5, "offset"),
    "leftover": Sign(3.0),
    "on_binary": Sign(3.0, most=0.6),
    "neighbour": Sign(1.5),
}
ARTEFACT_SIGNS = {
    **dict.fromkeys(("no_dip", "step", "shared_ephemeris"), Sign(1.3, least=CLEAR)),
    **dict.fromkeys(("spurious_period", "uneven_depths"), Sign(2.0)),
}
USUAL_SIGN = Sign(1.3)
# These follow from the period, and count only as far as that is sure.
NEED_PERIOD = frozenset({"odd_even", "secondary", "density", "ellipsoidal", "reflection"})
# A period is sure from this chance on.
SURE_PERIOD = 0.9
# A signal may well be a planet from this probability on. `python -m benchmarks.probability --fit` set it.
LEAST_PROBABILITY = 0.02


def may_be_planet(candidate: Candidate) -> bool:
    """Whether it is an alarm that asks for a window on the search's word alone."""
    chance = candidate.planet_probability
    is_likely = not candidate.tentative and (chance is None or chance >= LEAST_PROBABILITY)
    return candidate.alarm and is_likely and not is_stellar(candidate)


def is_stellar(candidate: Candidate) -> bool:
    """Whether there is clear evidence that it is a binary's. A single event's verdict does not say."""
    held = {Verdict.PLANET: HOLDING, Verdict.BINARY: -HOLDING}.get(
        candidate.previous_verdict or Verdict.ARTEFACT, 0.0
    )
    return stellar_evidence(candidate) >= CLEAR + held


def evidence_of(tests: Iterable[VettingTest]) -> float:
    """The sum of their weights. A failed test that was never weighed counts as clear."""
    kinds: dict[str, float] = defaultdict(float)
    for test in tests:
        kind = _sign(test).kind or test.name
        kinds[kind] = max(kinds[kind], CLEAR * (not test.passed) if test.weight is None else test.weight)
    return sum(kinds.values())


def artefact_evidence(candidate: Candidate) -> float:
    """The weight of the tests that say there is no eclipse."""
    return evidence_of(each for each in candidate.tests if each.name not in BINARY_SIGNS)


def stellar_evidence(candidate: Candidate) -> float:
    """The weight of the tests that say the eclipses are a binary's."""
    return evidence_of(each for each in candidate.tests if each.name in BINARY_SIGNS)


def _sign(test: VettingTest) -> Sign:
    return BINARY_SIGNS.get(test.name) or ARTEFACT_SIGNS.get(test.name, USUAL_SIGN)


def weight_of(test: VettingTest, candidate: Candidate) -> float:
    """That of one of its tests: 0 if it passed, and from `JUST_PAST` upwards if it failed."""
    if test.passed:
        return 0.0
    sign, beyond = _sign(test), abs(math.log(max(test.value or 0.0, 1e-9) / test.limit))
    weight = min(sign.least + (CLEAR - JUST_PAST) * beyond / math.log(sign.clear_at), sign.most)
    doubtful = test.name in NEED_PERIOD and (candidate.period_certainty or 1.0) < 0.5
    return min(weight, JUST_PAST) if doubtful else weight
