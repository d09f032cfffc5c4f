"""Rejecting false detections (the paper's 2.3): the recovered signal, and A/σ."""

import numpy as np

from trufas.pipeline.arrays import Singles, kernel
from trufas.pipeline.paper.cwt import SelectedScale


@kernel
def fold(series: Singles, period_bins: float) -> Singles:
    """The sum of all cycles, each shifted to the nearest whole bin."""
    total = np.zeros(int(period_bins) + 1, np.float32)
    for cycle in range(int(series.size / period_bins) + 1):
        piece = series[int(cycle * period_bins + 0.5) :]
        for i in range(min(total.size, piece.size)):
            total[i] += piece[i]
    return total


def recovered_cycle(scale: SelectedScale, period_days: float) -> Singles:
    """One period of what the bins spaced 1/period apart hold of the scale's power.

    Keeping exactly those frequencies and transforming back is the same as averaging the cycles. Done
    this way, no amplitude leaks away when the baseline is not a whole number of periods.
    """
    period_bins = period_days / scale.bin_days
    counts = fold(scale.covered.astype(np.float32), period_bins)
    return fold(scale.power, period_bins) / np.maximum(counts, counts.mean())


def recovered_signal(scale: SelectedScale, period_days: float) -> Singles:
    """The recovered signal at each bin of the scale."""
    phase_bins = np.arange(scale.power.size) % (period_days / scale.bin_days)
    return recovered_cycle(scale, period_days)[phase_bins.astype(np.int64)]


def a_over_sigma(scale: SelectedScale, period_days: float) -> float:
    """The recovered signal's height above its mean, over the sigma of the scale before the recovery."""
    return max(float(recovered_cycle(scale, period_days).max()), 0.0) / scale.sigma if scale.sigma else 0.0
