"""Spikes, and the white noise of each stretch of a curve."""

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, kernel, median

BLOCK_SAMPLES = 48
SPIKE_SIGMA = 3.8
# No photometry is better than this; a noise-free model is treated as if it were this good.
QUIETEST = 1e-6
# Twice the log-likelihood that a change of noise level must gain. Steady noise then stays one stretch.
CHANGE_PENALTY = 45.0
_LONGEST_STRETCH_BLOCKS = 48
_STEADY_SHARE, _STEADY_RUN = 0.25, 55.0
_CLIP_SIGMA = 3.0
# The variance of a unit Gaussian within _CLIP_SIGMA.
_CLIPPED_VARIANCE = 0.9733


@kernel
def block_variances(values: Floats, block: int) -> Floats:
    """The sigma-clipped mean square of each block; the last block takes the remainder."""
    count = max(values.size // block, 1)
    variances = np.empty(count)
    for b in range(count):
        part = values[b * block : values.size if b == count - 1 else (b + 1) * block]
        total = 0.0
        for i in range(part.size):
            total += abs(part[i])
        variance = (1.2533 * total / part.size) ** 2
        for _ in range(3):
            limit, total, used = _CLIP_SIGMA**2 * variance, 0.0, 0.0
            for i in range(part.size):
                square = part[i] * part[i]
                total += square if square <= limit else 0.0
                used += 1.0 if square <= limit else 0.0
            variance = total / max(used, 1.0) / _CLIPPED_VARIANCE
        variances[b] = variance
    return variances


@kernel
def _steady_stretches(variances: Floats, samples: float) -> Floats:
    """The best partition into stretches of one variance each (Jackson et al. 2005), as a value a block."""
    count = variances.size
    # Steady noise is the usual case, and a cumulative-sum chart shows it at a fraction of the cost.
    mean = variances.sum() / count
    highest = 0.0
    for sign in (1.0, -1.0):
        run = 0.0
        for b in range(count):
            run = max(run + sign * (variances[b] / mean - 1) - _STEADY_SHARE, 0.0)
            highest = max(highest, run)
    if highest * samples < _STEADY_RUN:
        return np.full(count, mean)
    cost, first = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    for end in range(1, count + 1):
        total, cost[end] = 0.0, 1e300
        for begin in range(end - 1, max(end - _LONGEST_STRETCH_BLOCKS, 0) - 1, -1):
            total += variances[begin]
            trial = cost[begin] + samples * (end - begin) * np.log(total / (end - begin)) + CHANGE_PENALTY
            if trial < cost[end]:
                cost[end], first[end] = trial, begin
    levels, end = np.empty(count), count
    while end > 0:
        total = 0.0
        for b in range(first[end], end):
            total += variances[b]
        for b in range(first[end], end):
            levels[b] = total / (end - first[end])
        end = first[end]
    return levels


def _spread(levels: Floats, block: int, size: int) -> Floats:
    # A change falls somewhere inside a block, so its neighbours take the noisier side.
    padded = np.concatenate([levels[:1], levels, levels[-1:]])
    counts = np.full(levels.size, block)
    counts[-1] = size - block * (levels.size - 1)
    return np.repeat(np.maximum(levels, np.maximum(padded[:-2], padded[2:])), counts)


def local_variance(values: Floats, block: int = BLOCK_SAMPLES, independent: float = 1.0) -> Floats:
    """The variance of zero-mean values around each of them, constant between significant changes.

    `independent` is the share of the values that are independent of each other.
    """
    variances = block_variances(values, block)
    # Repeated values, as in a filled gap or a noise-free model, must not gain infinite weight.
    floor = max(1e-3 * median(variances), 1e-6 * float(values @ values) / values.size, 1e-24)
    return _spread(_steady_stretches(np.maximum(variances, floor), block * independent), block, values.size)


@kernel
def point_to_point(flux: Floats, relative_variance: Floats) -> Floats:
    """Differences of neighbours, scaled so that their variance is that of a sample of relative variance 1."""
    steps = np.zeros(flux.size)
    for i in range(flux.size - 1):
        steps[i] = (flux[i + 1] - flux[i]) / np.sqrt(relative_variance[i + 1] + relative_variance[i])
    if flux.size > 1:
        steps[-1] = steps[-2]
    return steps


def white_variance(flux: Floats, relative_variance: Floats) -> Floats:
    """Each sample's white-noise variance, from the scatter between neighbours."""
    return np.maximum(
        relative_variance * local_variance(point_to_point(flux, relative_variance)), QUIETEST**2
    )


@kernel
def find_spikes(flux: Floats, variance: Floats, low_run: int) -> Bools:
    """Samples far from the median of five. Low ones count in runs of up to `low_run`, from 0 to 2."""
    size = flux.size
    spikes = np.zeros(size, np.bool_)
    for i in range(size if size >= 5 else 0):
        j = min(max(i, 2), size - 3)
        a, b, c, d, e = flux[j - 2], flux[j - 1], flux[j], flux[j + 1], flux[j + 2]
        low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        level = max(min(low, high), min(max(low, high), c))
        excess = flux[i] - level
        if excess * excess > SPIKE_SIGMA**2 * variance[i]:
            alone = min(flux[abs(i - 1)], flux[i + 1 if i + 1 < size else i - 1]) - level > 0.3 * excess
            spikes[i] = excess > 0 or low_run >= (1 if alone else 2)
    return spikes
