"""Events that anyone would see in a plot, found without a model of the star."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from trufas.pipeline.arrays import (
    Bools,
    Floats,
    Ints,
    first_rows,
    kernel,
    quantile,
    robust_sigma,
    running_sums,
)
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.model import Transits
from trufas.pipeline.detrending.red_noise import fit_red_noise
from trufas.pipeline.detrending.steps import Step, find_steps, step_terms
from trufas.pipeline.detrending.white_noise import QUIETEST, SPIKE_SIGMA, find_spikes, white_variance
from trufas.pipeline.detrending.whitening import Noise
from trufas.pipeline.fitting.least_squares import LONGEST_SINGLE_DAYS
from trufas.pipeline.lanes import larger, load, smaller, store

# An event is visible this far below a running median, and reaches as far as it stays below the second.
VISIBLE_SIGMA, EDGE_SIGMA = 5.0, 1.5
# The running median spans this many cells. Each scale's cells are this many times as long as the last's.
WINDOW_CELLS, SCALE_FACTOR = 21, 5
# A scale counts where the squares of what falls outweigh those of what rises by this factor.
LEAST_SKEW = 3.0
# The highest cells, of this share, set a floor to the scatter. Events grow in so many passes.
RISING_SHARE, GROWING_PASSES = 0.02, 3
# In a smooth curve, this share of the changes go on as the last did. In white noise a third do.
SMOOTH_SHARE = 0.8
# Up to this many events are no train, and are first set against steps and red noise.
FEW_EVENTS = 3
# Events are held out with this share of their length on either side, but never most of the curve.
MARGIN_SHARE, MOST_HELD = 0.12, 0.75


def visible_events(series: Series, known: Transits, steps: Sequence[Step]) -> Bools:
    """The bins of events that lie far below a running median, on any scale of time."""
    held, rows = np.zeros(series.time.size, np.bool_), np.flatnonzero(known.doubt == 0)
    if rows.size < WINDOW_CELLS:
        return held
    time, flux = (
        series.time[rows],
        (series.flux - step_terms(series.time, steps)[0] if steps else series.flux)[rows],
    )
    if series.is_one_night:
        held[rows] = _best_box(time, flux, np.searchsorted(rows, series.pauses))
        return held
    variance = white_variance(flux, series.relative_variance[rows])
    spikes = find_spikes(flux, variance, 2)
    at = np.flatnonzero(spikes)
    sigmas = (flux[at] - 0.5 * (flux[at - 1] + flux.take(at + 1, mode="wrap"))) / np.sqrt(variance[at])
    if skew(-sigmas[np.abs(sigmas) > VISIBLE_SIGMA], SPIKE_SIGMA) > LEAST_SKEW:
        held[rows[at[sigmas < 0]]] = True
    cell_days, free = SCALE_FACTOR * series.bin_days, None
    events: list[slice] = []
    while cell_days < min(LONGEST_SINGLE_DAYS, SCALE_FACTOR * (time[-1] - time[0]) / WINDOW_CELLS):
        if free is None:
            used = ~(spikes | held[rows])
            free = time[used], flux[used]
        if found := [slice(*np.searchsorted(series.time, each)) for each in _low_stretches(*free, cell_days)]:
            more = held.copy()
            for event in found:
                more[event] = True
            if more.mean() < MOST_HELD:
                held, events, free = more, events + found, None
        cell_days *= SCALE_FACTOR
    if 0 < len(events) <= FEW_EVENTS:
        # So few may be hot pixels or spots. They are judged in a noise that has not learnt from them.
        weight = ~spikes / variance
        noise = fit_red_noise(time, flux, weight * ~held[rows]).noise(time, weight)
        edges = np.array([step.index for step in find_steps(noise, flux, np.zeros(0, np.int64))])
        for event in events:
            first, end = np.searchsorted(rows, [event.start, event.stop])
            held[event] &= not np.any((first <= edges) & (edges < end)) and _stands_out(
                noise, flux, first, end
            )
    return held


def skew(below: Floats, least: float) -> float:
    """The squares of what falls over those of what rises, which count as at least `least` squared."""
    return float(np.sum(np.maximum(below, 0) ** 2) / (np.sum(np.minimum(below, 0) ** 2) + least**2))


def _stands_out(noise: Noise, flux: Floats, first: int, end: int) -> bool:
    """Whether the best box, or else a smooth hollow, in these rows is visible against this noise."""
    if end - first < WINDOW_CELLS:
        return True
    edges, solved = np.linspace(first, end, WINDOW_CELLS).astype(np.int64), noise.solve(flux)
    begin, stop = (edges[each] for each in np.triu_indices(edges.size, 1))
    total, hollow = np.append(0.0, np.cumsum(solved)), np.zeros(flux.size)
    hollow[first:end] = np.hanning(end - first)
    lost = np.append(total[begin] - total[stop], -solved @ hollow)
    power = np.append(noise.window_powers(np.ones(flux.size), begin, stop), noise.power(hollow))
    return bool(np.any(lost > VISIBLE_SIGMA * np.sqrt(power)))


def _low_stretches(time: Floats, flux: Floats, cell_days: float) -> list[tuple[float, float]]:
    """The first and the last time of each visible event, with its margins, in cells of this length."""
    bounds = first_rows(time, 0.0, 1 / cell_days, int(time[-1] / cell_days) + 2)
    first = bounds[:-1][bounds[1:] > bounds[:-1]]
    bounds = np.append(first, time.size)
    counts, free, runs = bounds[1:] - first, np.ones(first.size, np.bool_), np.zeros((0, 2), np.int64)
    means = _less_slope(time[first + counts // 2], np.diff(running_sums(flux)[bounds]) / counts)
    # Events lower the median and widen the scatter, so both are measured again without them.
    for _ in range(GROWING_PASSES):
        if (at := np.flatnonzero(free)).size < WINDOW_CELLS // 2:
            break
        level = _running_median(means[at])
        level = level if free.all() else np.interp(np.arange(first.size), at, level)
        below = (level - means) * np.sqrt(np.minimum(counts / counts.mean(), 1))
        sigma = max(robust_sigma(np.diff(means[at])) / np.sqrt(2), QUIETEST)
        if below.max() < VISIBLE_SIGMA * sigma:
            break
        # On a slope the median equals the cell itself, and spots fall no further than they rise.
        highs = quantile(below[at], RISING_SHARE) / ndtri(RISING_SHARE)
        below /= max(robust_sigma(below[at]), highs, sigma)
        if below.max() < VISIBLE_SIGMA or skew(below[np.abs(below) > VISIBLE_SIGMA], EDGE_SIGMA) < LEAST_SKEW:
            break
        runs = np.flatnonzero(np.diff(below > EDGE_SIGMA, prepend=False, append=False)).reshape(-1, 2)
        visible = np.append(0, np.cumsum(below > VISIBLE_SIGMA))
        runs = runs[visible[runs[:, 1]] > visible[runs[:, 0]]]
        for begin, end in runs:
            free[begin:end] = False
    stretches = []
    for begin, end in runs:
        a, b = time[bounds[begin]], time[bounds[end] - 1]
        if (length := min(b - a, (end - begin) * cell_days)) < LONGEST_SINGLE_DAYS:
            margin = MARGIN_SHARE * length + min(cell_days, length + cell_days / SCALE_FACTOR) / 2
            stretches.append((a - margin, b + margin))
    return stretches


def _less_slope(time: Floats, means: Floats) -> Floats:
    """Where a curve is smooth from cell to cell, without the running median of its slope.

    An event on a steep slope never falls below a running median.
    """
    changes, steps = np.diff(means), np.diff(time)
    if changes.size < WINDOW_CELLS or np.mean(changes[1:] * changes[:-1] > 0) < SMOOTH_SHARE:
        return means
    return means - running_sums(steps * _medians(changes / steps, WINDOW_CELLS, False))


def _running_median(values: Floats) -> Floats:
    """Mirrored ends would hide an event that is just over, and repeated ones one that is not."""
    size = min(WINDOW_CELLS, values.size)
    level, half = _medians(values, size, True), size // 2
    ends = _medians(np.concatenate([values[:size], values[-size:]]), size, False)
    level[:half], level[-half:] = (
        np.maximum(level[:half], ends[:half]),
        np.maximum(level[-half:], ends[-half:]),
    )
    return level


@kernel
def _medians(values: Floats, size: int, is_mirrored: bool) -> Floats:
    """The median of so many values around each. Beyond the ends they are mirrored, or else repeated.

    Eight neighbouring windows are sorted at once, by insertion, as far as their middles.
    """
    count, half = values.size, size // 2
    padded, medians, lowest = np.zeros(count + size + 8), np.empty(count + 8), np.empty(8 * (half + 1))
    for j in range(-half, count + size - half - 1):
        at = min(abs(j), 2 * count - 2 - j) if is_mirrored else min(max(j, 0), count - 1)
        padded[np.uint64(j + half)] = values[np.uint64(at)]
    for first in range(0, count, 8):
        for k in range(size):
            carried = load(padded, first + k, 8)
            for rank in range(min(k, half + 1)):
                there = load(lowest, 8 * rank, 8)
                store(lowest, 8 * rank, smaller(there, carried))
                carried = larger(there, carried)
            if k <= half:
                store(lowest, 8 * k, carried)
        store(medians, first, load(lowest, 8 * half, 8))
    return medians[:count]


def _best_box(time: Floats, flux: Floats, pauses: Ints) -> Bools:
    """The box that one night falls in most, beside a line and a free level after each pause."""
    edges = np.unique(np.linspace(0, time.size, 2 * WINDOW_CELLS).astype(np.int64))
    first, end = (edges[each][:, None] for each in np.triu_indices(edges.size, 1))
    rows = np.arange(time.size)
    boxes = ((rows >= first) & (rows < end))[(end - first)[:, 0] < MOST_HELD * time.size]
    trend = np.linalg.qr(np.column_stack([time, *(rows >= at for at in (0, *pauses))]))[0]
    rest = boxes - boxes @ trend @ trend.T
    return boxes[np.argmin(rest @ flux / np.sqrt(np.sum(rest**2, axis=1) + 1e-6))]
