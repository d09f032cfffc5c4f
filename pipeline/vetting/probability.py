"""The odds on a planet: those on a small, clean signal, times a factor for each thing that differs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from trufas.pipeline.fitting.bodies import Bodies
from trufas.pipeline.results import Odds, VettingTest
from trufas.pipeline.star import EARTH_RADII_A_SUN
from trufas.pipeline.vetting.binaries import star_radii
from trufas.pipeline.vetting.evidence import Evidence

# The log of each factor, for a unit of its measure. `python -m benchmarks.probability --fit` sets them.
WEIGHTS = {
    "base": 2.01,
    "few_dips": -0.12,
    "shape": -0.49,
    "size": -1.83,
    "density": -0.72,
    "orbit": -1.81,
    "short_period": -1.07,
    "second_dip": -3.21,
    "waves": -2.11,
    "failed_test": -0.89,
}
# The log of the odds that a signal at the threshold is real, and their growth with the square of its S/N.
THRESHOLD_ODDS, ODDS_GROWTH = -1.0, 0.3
# The events of a wrong period are transits still, and keep this share of their probability.
LEAST_PERIOD_SHARE = 0.25
# The shares of binaries that graze, and the shortest ingress of those that do not.
GRAZING_SHARE, SHORTEST_INGRESS = 0.6, 0.15
# Giants begin over a Neptune's size, and are seldom much larger than Jupiter.
SMALL_REARTH, JUPITER_REARTH = 4.0, 11.2
# A giant planet's usual period, and a single event's.
USUAL_PERIOD_DAYS, SINGLE_PERIOD_DAYS = 3.5, 50.0
# In the log of the period from there. Further out, giants get no rarer beside binaries.
FARTHEST = 1.3
# The pixels may misplace a source this often, however sure they seem. It is chosen, not fitted.
LEAST_TARGET_SHARE = 0.02


def weigh(evidence: Evidence, bodies: Bodies, tests: Sequence[VettingTest]) -> tuple[Odds, ...]:
    """Each factor that is not 1, but for that of failed tests."""
    signal, star = evidence.signal, evidence.photometry.star
    values = {test.name: test.value or 0.0 for test in tests}

    def nearness(*names: str) -> float:
        """Nothing up to half of a test's limit, and 1 from the limit on."""
        shares = ((test.value or 0.0) / test.limit for test in tests if test.name in names)
        return float(np.clip(2 * max(shares, default=0.0) - 1, 0, 1))

    events = np.count_nonzero(signal.events.observed)
    measures = {
        "base": 1.0,
        "few_dips": max(3 - events, 0),
        "shape": _binary_shape(bodies),
        "density": np.log(values.get("density") or 1.0),
        # Two events differ a little for many reasons.
        "second_dip": nearness("secondary", *["odd_even"] * int(events > 2)),
        "waves": nearness("ellipsoidal", "reflection"),
    }
    if evidence.photometry.absolute_depths:
        period = evidence.period_days or SINGLE_PERIOD_DAYS
        size = np.log(
            bodies.ratio * EARTH_RADII_A_SUN * star_radii(replace(bodies, period_days=period), star)
        )
        measures["size"] = np.sum(bodies.weight * np.clip(size - np.log(JUPITER_REARTH), 0, 1.5))
        # Giant planets gather at a few days, and binaries do not.
        giant = np.sum(bodies.weight * np.clip(size - np.log(SMALL_REARTH), 0, 1))
        # Small planets are rare at the short periods where most binaries in the background lie.
        measures["short_period"] = (1 - giant) * np.clip(np.log(USUAL_PERIOD_DAYS / period), 0, 1)
        measures["orbit"] = giant * min(abs(np.log(period / USUAL_PERIOD_DAYS)), FARTHEST)
    logs = {name: WEIGHTS[name] * measure for name, measure in measures.items() if abs(measure) > 0.005}
    odds = tuple(Odds(name, float(np.exp(log))) for name, log in logs.items())
    real = float(expit(THRESHOLD_ODDS + ODDS_GROWTH * (signal.events.snr**2 - evidence.threshold**2)))
    odds = _allowing(odds, "weak", real)
    beyond = next(((test.value or 0.0) - test.limit for test in tests if test.name == "pixel_offset"), 0.0)
    odds = _allowing(odds, "off_target", max(np.exp(-max(beyond, 0.0)), LEAST_TARGET_SHARE))
    return _allowing(odds, "chance_pairing", max(evidence.period_certainty or 1.0, LEAST_PERIOD_SHARE))


def _allowing(odds: tuple[Odds, ...], name: str, share: float) -> tuple[Odds, ...]:
    """With the factor that leaves this share of the probability."""
    chance = probability(odds)
    return (*odds, Odds(name, share * (1 - chance) / (1 - share * chance))) if share < 0.995 else odds


def with_failures(odds: Iterable[Odds], weight: float) -> tuple[Odds, ...]:
    """With the factor for failed tests of this weight, in place of any that was there."""
    failed = [Odds("failed_test", float(np.exp(WEIGHTS["failed_test"] * weight)))] * (weight > 0)
    return (*(each for each in odds if each.name != "failed_test"), *failed)


def probability(odds: Iterable[Odds]) -> float:
    """From the product of the factors."""
    return float(expit(sum(np.log(each.factor) for each in odds)))


def _binary_shape(bodies: Bodies) -> float:
    """The log of how much better the shapes of binaries fit than those of planets."""
    grazing = bodies.ingress > 0.999
    # Among grazing bodies, binaries are the larger ones.
    reach = grazing * np.gradient(np.log(bodies.ratio.mean(axis=(1, 2)))).clip(1e-3)
    blunt = np.gradient(np.maximum(bodies.ingress, SHORTEST_INGRESS)).clip(0) + 0.02 * bodies.prior
    shapes = GRAZING_SHARE * reach / (reach.sum() + 1e-30) + (1 - GRAZING_SHARE) * blunt / blunt.sum()
    return float(np.clip(np.log(bodies.weight.sum(axis=(1, 2)) @ (shapes / bodies.prior) + 1e-30), -3, 4))
