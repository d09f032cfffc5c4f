"""Transit-timing variations (TTV) that are larger than a fold forgives.

The likeliest chain of transits whose spacing changes slowly is found by dynamic programming, as in Carter and
Agol (2013). Only then are its times held to a period and one sine, which noise and other planets seldom fit.
"""

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats, Ints, kernel
from trufas.pipeline.detection.bank import Bank, BoxTerms, folded_boxes
from trufas.pipeline.detection.fold import LANES, Peak, Shorts
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.ephemeris import Delays, Ephemeris, fit_ttv
from trufas.pipeline.lanes import larger, load, store

# The boxes that are chained, and their periods: closer planets hardly shift, and wider ones seldom transit.
CHAINS = ((2.6, 4.0, 12.0), (4.5, 4.5, 22.0))
FEWEST_TRANSITS = 6
# A usual TTV, of one duration either way over this many days, sets how much a chain may bend.
USUAL_TTV_DAYS = 90.0
SOUGHT_SNR, CLIP_SNR = 9.0, 7.0
# Twice the log-likelihood at which a chain is fitted, and the chi-square that noise gains by a TTV.
# `python -m benchmarks.hosts --seed 8100` set both.
LOWEST_CHAIN, TTV_FREEDOM = 25.0, 20.0
_SINES_TRIED = 4
# Sums are taken in 16-bit integers, at this many to a unit.
_SCALE = 8


def strongest_ttv(bank: Bank, shortest_days: float, longest_days: float) -> Peak | None:
    """The best signal with timing variations, with its S/N less what noise gains by them."""
    first, last, shift = bank.campaigns.spans[np.argmax(bank.campaigns.sizes)]
    longest_days, chains = min(longest_days, (last - first) / FEWEST_TRANSITS), []
    for hours, low, high in CHAINS:
        for matched in bank.series:
            if abs(matched.duration_days * HOURS_PER_DAY / hours - 1) < 0.08:
                chains.append(
                    (*_best_chain(matched, max(low, shortest_days), min(high, longest_days)), matched)
                )
    gain, cells, matched = max(
        chains, key=lambda chain: chain[0], default=(0.0, np.zeros(0, int), bank.series[0])
    )
    if gain < LOWEST_CHAIN:
        return None
    start, match, power = matched.unbroken()
    if np.count_nonzero(power[cells]) < FEWEST_TRANSITS:
        return None
    times, cycles = (
        (start + cells + 0.5 * matched.width) * matched.cell_days,
        np.arange(cells.size, dtype=np.float64),
    )
    weight = np.clip(match[cells] / np.sqrt(power[cells] + 1e-30), 0.2, 4.0)
    fitted, terms = (each[:_SINES_TRIED] for each in fit_ttv(times, cycles, weight, last - first))
    options = [
        _climb(fitted[s], np.ascontiguousarray(np.linalg.qr(terms[s])[0].T), bank.terms(matched))
        for s in range(len(fitted))
    ]
    snr, centres = max(options, key=lambda option: option[0])
    period, epoch = np.polyfit(cycles, centres + shift, 1)
    strict = epoch + period * cycles
    delays = Delays(strict, centres + shift - strict, TTV_FREEDOM)
    ephemeris = Ephemeris(float(period), float(epoch), matched.duration_days, delays)
    return Peak(ephemeris, float(np.sqrt(max(snr * abs(snr) - TTV_FREEDOM, 0.0))))


def _best_chain(matched: Matched, shortest_days: float, longest_days: float) -> tuple[float, Ints]:
    """Twice its log-likelihood, less the price of its bends; and its cells in the fullest campaign."""
    spacings = np.arange(
        max(int(shortest_days / matched.cell_days), LANES), int(longest_days / matched.cell_days)
    )
    if spacings.size < 2:
        return 0.0, spacings
    _, match, power = matched.unbroken()
    if not power.any():
        return 0.0, spacings
    # The change of spacing from one transit to the next is taken to follow Laplace's distribution.
    bend = 0.4 + 0.6 * matched.width * (2 * np.pi * spacings * matched.cell_days / USUAL_TTV_DAYS) ** 2
    tolls, prices = (_SCALE * np.array([-np.log(np.tanh(0.5 / bend)), 2 / bend]) + 0.5).astype(np.int16)
    # As in the fold, the sought depth is set anew each time that the spacing has grown by half.
    groups = (np.log(spacings / spacings[0]) / np.log(1.5)).astype(np.int64)
    depths = (
        SOUGHT_SNR * np.sqrt(spacings[0] * 1.5 ** (np.arange(groups[-1] + 1) + 0.5) / power.sum())[:, None]
    )
    match = np.minimum(match, CLIP_SNR * np.sqrt(power))
    values = (_SCALE * depths * (2 * match - depths * power)).clip(-3000, 3000).astype(np.int16)
    # The gain needs only the last period's chains, which stay in the processor's cache. Its boxes need all.
    for kept in (0, power.size):
        ring = 1 << (kept + int(spacings[-1]) + 2 * LANES).bit_length()
        gain, cells = _chain(values, groups, int(spacings[0]), tolls, prices, ring)
        if gain < _SCALE * LOWEST_CHAIN or cells.size:
            break
    return gain / _SCALE, cells[::-1]


@kernel
def _chain(
    values: Shorts, groups: Ints, shortest: int, tolls: Shorts, prices: Shorts, ring: int
) -> tuple[int, Ints]:
    """Each row of `work` holds the best chain that ends at each of the last `ring` cells, for one spacing.

    If those are all, the best chain's cells are given, from the last to the first.
    """
    rows, cells, stride, mask = groups.size, values.shape[1], ring + LANES, ring - 1
    work, rising = np.zeros((rows, stride), np.int16), np.empty(rows * LANES, np.int16)
    block = np.zeros((len(values), LANES), np.int16)
    for first in range(0, cells, LANES):
        for group in range(len(values)):
            own = values[group, first:]
            for k in range(min(LANES, own.size)):
                block[group, k] = own[k]
        best = load(work, 0, LANES)
        for row in range(rows):
            gained = load(work, row * stride + ((first - shortest - row) & mask), LANES) + (
                load(block, groups[row] * LANES, LANES) - tolls[row]
            )
            best = larger(gained, best - prices[row]) if row else gained
            store(rising, row * LANES, best)
        for back in range(rows):
            at = max(rows - 1 - back, 0)
            best = larger(load(rising, at * LANES, LANES), best - prices[at])
            store(work, at * stride + (first & mask), best)
            if first & mask == 0:
                store(work, at * stride + ring, best)
    gain, row, cell = -32768, 0, 0
    for r in range(rows):
        for end in range(max(cells - shortest - r, 0), cells):
            if work[r, np.uint64(end & mask)] > gain:
                gain, row, cell = work[r, end & mask], r, end
    chain, count = np.empty(cells // shortest + 2, np.int64), 0
    while cell >= 0 and ring > cells + shortest + rows + LANES:
        chain[count], count, highest, came = cell, count + 1, -1e9, row
        for r in range(rows):
            worth = float(work[r, (cell - shortest - r) & mask]) + values[groups[r], cell] - tolls[r]
            if worth - abs(r - row) * prices[row] > highest:
                highest, came = worth - abs(r - row) * prices[row], r
        row, cell = came, cell - shortest - came
    return gain, chain[:count]


@kernel
def _climb(centres: Floats, axes: Floats, terms: BoxTerms) -> tuple[float, Floats]:
    """The S/N and the centres, after these have moved along the axes for as long as it rises."""
    best, duration = folded_boxes(centres, terms), terms[-1]
    for stride in (0.4, 0.2, 0.1, 0.05):
        for _ in range(4):
            before = best
            for axis in axes:
                for sign in (-1.0, 1.0):
                    trial = centres + sign * stride * duration * np.sqrt(centres.size) * axis
                    snr = folded_boxes(trial, terms)
                    if snr > best:
                        centres, best = trial, snr
            if best == before:
                break
    return best, centres
