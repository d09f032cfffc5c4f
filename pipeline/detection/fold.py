"""The coherent fold of a matched series at every period, by fast folding (Staelin 1969).

A fold's S/N needs two sums, of the match and of the power. One is enough to find the peaks: the
log-likelihood of a fixed depth, `2 * depth * match - depth**2 * power`, adds up across transits, and
equals the S/N squared where the depth is right. With the depth set to what would just raise an alarm, a
fold that has half the usual data loses only a twentieth of its S/N. The sums are taken in 16-bit integers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats, Ints, kernel, summits
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lanes import Lanes, any_over, load, store

# A central transit of a star like the Sun lasts this long at a period of one day, and grows as its cube root.
SOLAR_DURATION_DAYS = 1.82 / HOURS_PER_DAY
# Boxes are folded where they last this share of that: a grazed dwarf's. A known density scales it, but
# never above the second share, as catalogues are often wrong. Any longer box is folded up to this duty cycle.
SHORTEST_SHARE, KEPT_SHARE = 0.33, 0.45
LONGEST_FOLDED_DUTY = 0.2
# A campaign with under this share of the fullest one's samples is not folded by itself.
FOLDED_SHARE = 0.25
SOUGHT_SNR, LOWEST_PEAK_SNR = 6.5, 4.4
# One transit counts for at most this S/N, so that the sums fit their type and none drowns a train.
_CLIP_SNR = 12.0
# The sought depth is set anew each time that the period has grown by this factor.
_REFRESH = 1.5
# From one trial period to the next, the last transit moves by up to this many cells. Of the planets at
# the threshold, a step of one finds as many with twice the sums, and a step of four loses about 3 in 100.
DRIFT_CELLS = 2
# So many sums are taken at once.
LANES = 32
_MISSING, _TIE = -(1 << 40), 1e-7

Shorts = NDArray[np.int16]


@dataclass(frozen=True)
class Peak:
    """A trial ephemeris and its folded S/N."""

    ephemeris: Ephemeris
    snr: float


def periods_for(duration_days: float, density: float = 1.0) -> tuple[float, float]:
    """The periods at which a transit can last about this long, on a star of this density or like the Sun."""
    scale, own = duration_days / SOLAR_DURATION_DAYS, min(max(density ** (-1 / 3), 0.2), 8.0)
    return duration_days / LONGEST_FOLDED_DUTY, (scale / min(SHORTEST_SHARE * own, KEPT_SHARE)) ** 3


@kernel
def _drifts(rows: int) -> int:
    """The number of slopes, between none and one cell a row, at which so many rows are folded."""
    return max(rows // DRIFT_CELLS, 1)


@kernel
def _plan(offsets: Ints, rows: int, group: int, period: int, stride: int) -> None:
    """For each drift over so many rows: where the nearest fold of each of their groups begins."""
    step = 1 / _drifts(rows)
    for part in range(4):
        first = part * group
        size = min(group, rows - first)
        own_drifts, row = _drifts(size), first // DRIFT_CELLS if group > 1 else first
        for drift in range(_drifts(rows)):
            slope = (drift + 0.5) * step
            own = int(slope * own_drifts + _TIE)
            # The two lines meet in the middle of the group.
            shift = int(slope * first + (slope - (own + 0.5) / own_drifts) * (size - 1) / 2 + 0.5 + _TIE)
            # The series itself runs on into its next row, where a sum of rows wraps around.
            if group > 1 and shift >= period:
                shift %= period
            offsets[drift, part] = (row + own) * stride + shift if size > 0 else _MISSING


@kernel
def _starts(offsets: Ints, drift: int, start: int) -> tuple[int, int, int, int]:
    """Those of one drift's four rows. A missing one reads the zeros with which the work begins."""
    a, b, c, d = offsets[drift, 0], offsets[drift, 1], offsets[drift, 2], offsets[drift, 3]
    return start + a, max(start + b, 0), max(start + c, 0), max(start + d, 0)


@kernel
def _sum(work: Shorts, starts: tuple[int, int, int, int], at: int) -> Lanes:
    a, b, c, d = starts
    early = load(work, a + at, LANES) + load(work, b + at, LANES)
    return early + (load(work, c + at, LANES) + load(work, d + at, LANES))


@kernel
def _repeat_start(work: Shorts, row: int, period: int, count: int) -> None:
    """A row repeats its own start past its end, so that a shifted one can be read straight through."""
    if period >= LANES:
        for j in range(row, row + count, LANES):
            store(work, j + period, load(work, j, LANES))
    else:
        for j in range(row, row + count):
            work[j + period] = work[j]


@kernel
def fast_fold(values: Shorts, shortest: int, longest: int, floor: int) -> Floats:
    """The highest fold between each whole period and the next: rows of its sum, period and phase, in cells.

    Each pass joins four groups of rows, each folded at its own drifts, into one four times as long. The first
    reads the series in place, and the last keeps only its highest sum. A row of the result stays zero where
    no fold exceeds `floor`.
    """
    cells, best = values.size, np.zeros((longest - shortest + 1, 3))
    # This holds zeros for a missing group, a high sum of the last pass, the series, and two sets of rows.
    line = (longest // LANES + 2) * LANES
    half = ((2 * (cells + longest) + (cells // shortest + 1) * 2 * LANES) // LANES + 1) * LANES
    work = np.zeros(line + 3 * half + 2 * LANES, np.int16)
    last = line + int(-np.int64(work.ctypes.data) // 2) % LANES
    offsets = np.empty((cells // shortest + 1, 4), np.int64)
    for i in range(cells):
        work[last + LANES + i] = values[i]
    for period in range(shortest, longest + 1):
        rows, highest, best_drift, phase = (cells + period - 1) // period, np.int16(floor), 0, 0
        wide = ((period + min(rows, period)) // LANES + 2) * LANES
        source, stride, target, group = last + LANES, period, last + LANES + half, 1
        while 4 * group < rows:
            for first in range(0, rows, 4 * group):
                count = min(4 * group, rows - first)
                start = source + (first // DRIFT_CELLS if group > 1 else first) * stride
                if first == 0 or count < 4 * group:
                    _plan(offsets, count, group, period, stride)
                for drift in range(_drifts(count)):
                    starts, out = (
                        _starts(offsets, drift, start),
                        target + (first // DRIFT_CELLS + drift) * wide,
                    )
                    for j in range(0, period, LANES):
                        store(work, out + j, _sum(work, starts, j))
                    _repeat_start(work, out, period, min(12 * group, rows, period))
            source, stride, group = target, wide, 4 * group
            target += half if target == last + LANES + half else -half
        _plan(offsets, rows, group, period, stride)
        for drift in range(_drifts(rows)):
            starts = _starts(offsets, drift, source)
            for j in range(0, period, LANES):
                total = _sum(work, starts, j)
                if any_over(total, highest):
                    store(work, last, total)
                    for k in range(min(LANES, period - j)):
                        if work[np.uint64(last + k)] > highest:
                            highest, best_drift, phase = work[last + k], drift, j + k
        if highest > floor:
            # Rows wrap at the whole period, so a drift stretches the period and the phase alike.
            slip = (best_drift + 0.5) / _drifts(rows)
            stretch, row = period / (period - slip), period - shortest
            best[row, 0], best[row, 1], best[row, 2] = highest, period * stretch, phase * stretch - 0.5 * slip
    return best


@kernel
def _fold_range(match: Floats, power: Floats, shortest: int, longest: int, lowest: float) -> Floats:
    """Rows of twice the log-likelihood, period and phase, as `fast_fold` gives them."""
    cells, total, seen = match.size, power.sum(), int(np.count_nonzero(power))
    first, end = max(shortest, 2), min(longest + 1, cells) if seen else 0
    values, best = np.zeros(cells, np.int16), np.zeros((max(end - first, 0), 3))
    begin = first
    while begin < end:
        last = min(int(_REFRESH * begin), end - 1)
        transits = max(2 * seen / (begin + last), 1.0)
        limit = max(32767 // (min(cells // begin, 2 * seen // begin + 32) + 1), 8)
        scale = limit * np.sqrt(transits) / (2 * SOUGHT_SNR * _CLIP_SNR)
        depth = SOUGHT_SNR / np.sqrt(transits * total / seen)
        for i in range(cells):
            gain = scale * depth * (2 * match[i] - depth * power[i])
            values[i] = np.floor(min(max(gain, -limit), limit) + 0.5)
        floor = min(max(int(scale * SOUGHT_SNR * (2 * lowest - SOUGHT_SNR)), -32000), 32000)
        part = fast_fold(values, begin, last, floor)
        for row in range(len(part)):
            at = begin - first + row
            best[at, 0], best[at, 1], best[at, 2] = part[row, 0] / scale, part[row, 1], part[row, 2]
        begin = last + 1
    return best


def fold_peaks(matched: Matched, shortest_days: float, longest_days: float, count: int) -> list[Peak]:
    """The strongest distinct folds between two periods, of each campaign that may hold a signal by itself."""
    cell, peaks, sizes = matched.cell_days, [], matched.campaigns.sizes
    for campaign in np.flatnonzero(sizes > FOLDED_SHARE * sizes.max()).tolist():
        first, match, power = matched.unbroken(campaign)
        best = _fold_range(match, power, int(shortest_days / cell), int(longest_days / cell), LOWEST_PEAK_SNR)
        tops = summits(np.concatenate([[0.0], best[:, 0], [0.0]]), 0.0) - 1
        peaks += [
            Peak(
                Ephemeris(float(period * cell), matched.centre_from(first + phase), matched.duration_days),
                float(gain + SOUGHT_SNR**2) / (2 * SOUGHT_SNR),
            )
            for gain, period, phase in best[tops[:count]].tolist()
        ]
    return peaks


def best_folds(matched: Matched, shortest_days: float, longest_days: float) -> tuple[Floats, Floats]:
    """The period and epoch of the fullest campaign's best fold, between each two whole numbers of cells."""
    (first, match, power), cell = matched.unbroken(), matched.cell_days
    _, period, phase = _fold_range(match, power, int(shortest_days / cell), int(longest_days / cell), 0.0).T
    return period[period > 0] * cell, matched.centre_from(first) + phase[period > 0] * cell
