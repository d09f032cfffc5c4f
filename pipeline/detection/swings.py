"""Transits that come early and late by more than a fold forgives.

The likeliest chain of dips whose spacing changes slowly is found by dynamic programming, as in Carter and
Agol (2013). Only then are its times held to a period and one sine, which noise and other planets seldom fit.
"""

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats, Ints, kernel
from trufas.pipeline.detection.fold import Peak, Shorts
from trufas.pipeline.detection.lanes import LANES, add_lanes, best_lanes
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detection.view import View, boxes_snr
from trufas.pipeline.ephemeris import Delays, Ephemeris, fit_swings

# The boxes that are chained, and their periods: closer planets hardly swing, and wider ones have few dips.
CHAINS = ((2.6, 4.0, 12.0), (4.5, 4.5, 22.0))
FEWEST_DIPS = 6
# A usual swing, of one duration either way over this many days, sets how much a chain may bend.
USUAL_SWING_DAYS = 90.0
SOUGHT_SNR, CLIP_SNR = 9.0, 7.0
# Twice the log-likelihood at which a chain is fitted, and the chi-square that noise gains by swinging.
# `python -m benchmarks.hosts --seed 8100` set both.
LOWEST_CHAIN, SWING_FREEDOM = 25.0, 20.0
_SWINGS_TRIED = 4
# Sums are taken in 16-bit integers, at this many to a unit.
_SCALE = 8


def strongest_swing(view: View, shortest_days: float, longest_days: float) -> Peak | None:
    """The best signal with timing variations, with its S/N less what noise gains by them."""
    longest_days, chains = min(longest_days, view.time[-1] / FEWEST_DIPS), []
    for hours, low, high in CHAINS:
        for matched in view.bank:
            if abs(matched.duration_days * HOURS_PER_DAY / hours - 1) < 0.08:
                chains.append(
                    (*_best_chain(matched, max(low, shortest_days), min(high, longest_days)), matched)
                )
    gain, cells, matched = max(
        chains, key=lambda chain: chain[0], default=(0.0, np.zeros(0, int), view.bank[0])
    )
    if gain < LOWEST_CHAIN or np.count_nonzero(matched.power[cells]) < FEWEST_DIPS:
        return None
    times, cycles = (cells + 0.5 * matched.width) * matched.cell_days, np.arange(cells.size, dtype=np.float64)
    weight = np.clip(matched.match[cells] / np.sqrt(matched.power[cells] + 1e-30), 0.2, 4.0)
    fitted, terms = (each[:_SWINGS_TRIED] for each in fit_swings(times, cycles, weight, view.time[-1]))
    options = [
        (_climb(fitted[s], np.ascontiguousarray(np.linalg.qr(terms[s])[0].T), *view.box_terms(matched)), s)
        for s in range(len(fitted))
    ]
    snr, best = max(options)
    period, epoch = np.polyfit(cycles, fitted[best], 1)
    strict = epoch + period * cycles
    delays = Delays(strict, fitted[best] - strict, SWING_FREEDOM)
    ephemeris = Ephemeris(float(period), float(epoch), matched.duration_days, delays)
    return Peak(ephemeris, float(np.sqrt(max(snr * abs(snr) - SWING_FREEDOM, 0.0))))


def _best_chain(matched: Matched, shortest_days: float, longest_days: float) -> tuple[float, Ints]:
    """Twice its log-likelihood, less the price of its bends; and its boxes."""
    spacings = np.arange(
        max(int(shortest_days / matched.cell_days), LANES), int(longest_days / matched.cell_days)
    )
    if spacings.size < 2 or not matched.power.any():
        return 0.0, spacings
    # The change of spacing from one dip to the next is taken to follow Laplace's distribution.
    bend = 0.4 + 0.6 * matched.width * (2 * np.pi * spacings * matched.cell_days / USUAL_SWING_DAYS) ** 2
    tolls, prices = (_SCALE * np.array([-np.log(np.tanh(0.5 / bend)), 2 / bend]) + 0.5).astype(np.int16)
    # As in the fold, the sought depth is set anew each time that the spacing has grown by half.
    groups = (np.log(spacings / spacings[0]) / np.log(1.5)).astype(np.int64)
    depths = (
        SOUGHT_SNR
        * np.sqrt(spacings[0] * 1.5 ** (np.arange(groups[-1] + 1) + 0.5) / matched.power.sum())[:, None]
    )
    match = np.minimum(matched.match, CLIP_SNR * np.sqrt(matched.power))
    values = (_SCALE * depths * (2 * match - depths * matched.power)).clip(-3000, 3000).astype(np.int16)
    gain, cells = _chain(values, groups, int(spacings[0]), tolls, prices)
    return gain / _SCALE, cells


@kernel
def _chain(values: Shorts, groups: Ints, shortest: int, tolls: Shorts, prices: Shorts) -> tuple[int, Ints]:
    """Each row of `work` holds, for each cell, the best chain that ends there and goes on at its spacing.

    The rows of `values` follow them, and then one for scratch.
    """
    rows, cells = groups.size, values.shape[1]
    lead = (shortest + rows) // LANES * LANES + LANES
    stride = lead + (cells // LANES + 1) * LANES
    work = np.empty((rows + len(values) + 1, stride), np.int16)
    work[:rows, :lead], work[rows:] = 0, 0
    work[rows:-1, lead : lead + cells] = values
    flat, scratch = work.ravel(), (len(work) - 1) * stride
    for first in range(lead, stride, LANES):
        for row in range(rows):
            at = row * stride + first
            add_lanes(flat, scratch, at - shortest - row, (rows + groups[row]) * stride + first)
            best_lanes(
                flat,
                at,
                scratch,
                tolls[row],
                at - stride if row else scratch,
                prices[row] + tolls[0] * (row == 0),
            )
        for row in range(rows - 2, -1, -1):
            at = row * stride + first
            best_lanes(flat, at, at, 0, at + stride, prices[row])
    gain, row, cell = -32768, 0, 0
    for r in range(rows):
        ends = work[r, lead + max(cells - shortest - r, 0) : lead + cells]
        if ends.max() > gain:
            gain, row, cell = ends.max(), r, cells - ends.size + np.argmax(ends)
    chain, count = np.empty(cells // shortest + 2, np.int64), 0
    while cell >= 0:
        chain[count], count, highest, came = cell, count + 1, -1e9, row
        for r in range(rows):
            worth = float(work[r, lead + cell - shortest - r]) + values[groups[r], cell] - tolls[r]
            if worth - abs(r - row) * prices[row] > highest:
                highest, came = worth - abs(r - row) * prices[row], r
        row, cell = came, cell - shortest - came
    return gain, chain[:count][::-1].copy()


@kernel
def _climb(
    centres: Floats,
    axes: Floats,
    duration: float,
    total: Floats,
    step: float,
    power: Floats,
    excess: Floats,
    cell: float,
) -> float:
    """Move the centres in place along these axes while their S/N rises, and return that."""
    best = boxes_snr(centres, duration, total, step, power, excess, cell)
    for stride in (0.4, 0.2, 0.1, 0.05):
        for _ in range(4):
            before = best
            for axis in axes:
                for sign in (-1.0, 1.0):
                    trial = centres + sign * stride * duration * np.sqrt(centres.size) * axis
                    snr = boxes_snr(trial, duration, total, step, power, excess, cell)
                    if snr > best:
                        centres[:], best = trial, snr
            if best == before:
                break
    return best
