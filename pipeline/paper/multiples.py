"""The votes also fall on multiples and submultiples (the paper's 2.2.2). This resolves them to one period."""

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.paper.cwt import SelectedScale
from trufas.pipeline.paper.recovery import fold
from trufas.pipeline.paper.refinement import TransitFit

MIN_TRANSITS = 3
# Without its two strongest transits, a signal must keep this S/N and this share of its depth.
THIRD_TRANSIT_SNR, THIRD_TRANSIT_DEPTH = 3.0, 0.25
# Odd and even dips this many sigma and this share apart are a binary's two eclipses.
ALTERNATION_SIGMA, ALTERNATION_SHARE = 4.0, 0.05
FACTORS = (2, 3, 5, 7, 11)
# Between two trial periods, the last transit moves by this share of the scale's width.
SHARPENING_WIDTHS = 0.1


def sharpen(scale: SelectedScale, period_days: float, tolerance_days: float) -> Ephemeris:
    """The nearby period, and the epoch, at which the scale's coefficients add up highest."""
    width_days = scale.width_hours / HOURS_PER_DAY
    step = SHARPENING_WIDTHS * width_days * period_days / scale.span_days
    reach = int(np.ceil(min(tolerance_days, 0.25 * period_days) / step))
    periods = period_days + step * np.arange(-reach, reach + 1)
    heights = [fold(scale.coefficients, period / scale.bin_days).max() for period in periods]
    best = float(periods[np.argmax(heights)])
    epoch = scale.bin_days * int(np.argmax(fold(scale.coefficients, best / scale.bin_days)))
    return Ephemeris(best, epoch, width_days)


def resolve(
    scale: SelectedScale, voted_days: float, tolerance_days: float, low: float, high: float
) -> Ephemeris:
    """Among the voted period's multiples and submultiples in a range, the one with the strongest dips."""
    best = sharpen(scale, voted_days, 2 * tolerance_days)
    strength = _strength(scale, best)
    while True:
        relatives = _relatives(best, low, high)
        strengths = [_strength(scale, relative) for relative in relatives]
        if not relatives or max(strengths) <= strength:
            break
        best, strength = relatives[int(np.argmax(strengths))], max(strengths)
    period = best.period_days or voted_days
    if abs(period / voted_days - 1) < 0.3:
        return best
    return sharpen(scale, period, best.duration_days * period / scale.span_days)


def alternates(fit: TransitFit) -> Ephemeris | None:
    """The deeper dips at twice the period, when odd and even dips differ in depth."""
    halves = [fit.cycles % 2 == parity for parity in (0, 1)]
    if min(half.sum() for half in halves) < MIN_TRANSITS - 1:
        return None
    weights = fit.depth_errors**-2
    means = np.array([np.average(fit.depths[half], weights=weights[half]) for half in halves])
    scatter = weights @ (fit.depths - means[fit.cycles % 2]) ** 2 / (fit.cycles.size - 2)
    error = np.sqrt(max(scatter, 1) * sum(1 / weights[half].sum() for half in halves))
    deeper = int(np.argmax(means))
    if np.ptp(means) < max(ALTERNATION_SIGMA * error, ALTERNATION_SHARE * means[deeper]):
        return None
    return Ephemeris(2 * fit.period_days, fit.epoch + deeper * fit.period_days, fit.duration_days)


def shows_three_transits(fit: TransitFit) -> bool:
    """Whether the dips are still there without the two strongest. Any two events are evenly spaced."""
    if fit.cycles.size < MIN_TRANSITS:
        return False
    rest = np.argsort(-fit.depths / fit.depth_errors)[MIN_TRANSITS - 1 :]
    weights = fit.depth_errors[rest] ** -2
    depth = np.average(fit.depths[rest], weights=weights)
    return bool(
        depth * np.sqrt(weights.sum()) > THIRD_TRANSIT_SNR and depth > THIRD_TRANSIT_DEPTH * fit.depth
    )


def _relatives(dips: Ephemeris, low: float, high: float) -> list[Ephemeris]:
    period, width = dips.period_days or 0.0, dips.duration_days
    shorter = [Ephemeris(period / n, dips.epoch, width) for n in FACTORS if period / n >= low]
    longer = [(n, skip) for n in FACTORS if period * n <= high for skip in range(n)]
    return shorter + [Ephemeris(period * n, dips.epoch + skip * period, width) for n, skip in longer]


def _strength(scale: SelectedScale, dips: Ephemeris) -> float:
    """The S/N of the summed coefficients at the predicted transits."""
    rows = (dips.centres(0, scale.span_days) / scale.bin_days + 0.5).astype(np.int64)
    return float(scale.coefficients[rows].sum()) / max(np.count_nonzero(scale.covered[rows]), 1) ** 0.5
