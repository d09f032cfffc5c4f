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
def _is_steady(variances: Floats, samples: float) -> bool:
    """That is the usual case, and a cumulative-sum chart shows it at a fraction of a partition's cost."""
    mean, highest = variances.sum() / variances.size, 0.0
    for sign in (1.0, -1.0):
        run = 0.0
        for b in range(variances.size):
            run = max(run + sign * (variances[b] / mean - 1) - _STEADY_SHARE, 0.0)
            highest = max(highest, run)
    return highest * samples < _STEADY_RUN


@kernel
def _stretch_means(variances: Floats) -> Floats:
    """For each length, from one block on, the mean of the stretch that ends with each block."""
    means, totals = (
        np.ones((min(_LONGEST_STRETCH_BLOCKS, variances.size), variances.size)),
        np.zeros(variances.size),
    )
    for back in range(len(means)):
        row, sums = means[back, back:], totals[back:]
        for begin in range(row.size):
            sums[begin] += variances[begin]
            row[begin] = sums[begin] / (back + 1)
    return means


@kernel
def _partition(variances: Floats, logs: Floats, samples: float) -> Floats:
    """The best one into stretches of one variance each (Jackson et al. 2005), as a value a block."""
    count = variances.size
    cost, first = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    for last in range(count):
        lowest, longest = 1e300, 0
        for back in range(min(last + 1, len(logs))):
            trial = cost[np.uint64(last - back)] + samples * (back + 1) * logs[back, last]
            if trial < lowest:
                lowest, longest = trial, back
        cost[last + 1], first[last + 1] = lowest + CHANGE_PENALTY, last - longest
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
    variances, samples = np.maximum(variances, floor), block * independent
    if _is_steady(variances, samples):
        return np.full(values.size, variances.sum() / variances.size)
    return _spread(_partition(variances, np.log(_stretch_means(variances)), samples), block, values.size)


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
    spikes, levels = np.zeros(size, np.bool_), np.empty(size)
    if size < 5:
        return spikes
    for i in range(size - 4):
        a, b, c, d, e = flux[i], flux[i + 1], flux[i + 2], flux[i + 3], flux[i + 4]
        low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        levels[i + 2] = max(min(low, high), min(max(low, high), c))
    levels[0], levels[1], levels[-2], levels[-1] = levels[2], levels[2], levels[-3], levels[-3]
    for i in range(size):
        excess = flux[i] - levels[i]
        if excess * excess > SPIKE_SIGMA**2 * variance[i]:
            alone = min(flux[abs(i - 1)], flux[i + 1 if i + 1 < size else i - 1]) - levels[i] > 0.3 * excess
            spikes[i] = excess > 0 or low_run >= (1 if alone else 2)
    return spikes
