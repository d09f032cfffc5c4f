"""Harmonics under spline envelopes, fitted by weighted least squares.

The product of two harmonics is the sum of two others. So the matrix needs a sum over the samples for each
multiple of the frequency, and not for each pair of harmonics, which would be a hundred times the work.
"""

import numpy as np
from scipy.linalg import solveh_banded

from trufas.pipeline.arrays import Floats, Ints, kernel, waves_of

DEGREE = 5
_KNOTS = DEGREE + 1
# The six quintic B-splines that are not zero between two knots, and their products, as sums of `_powers`.
_SPLINES = (
    np.array(
        [
            [1, 0, 0, 0, 0, 0],
            [26, 16, 8, 4, 2, 1],
            [66, 66, 60, 48, 36, 26],
            [26, 36, 48, 60, 66, 66],
            [1, 2, 4, 8, 16, 26],
            [0, 0, 0, 0, 0, 1],
        ]
    )
    * np.array([1, 5, 10, 10, 5, 1])
    / 120
)
_SPLINES_BY_POWER = _SPLINES.T.copy()
_PAIRS = np.array([[np.convolve(one, other) for other in _SPLINES] for one in _SPLINES])
# The waves of this many samples stay in the processor's cache.
_CHUNK = 128


def fit_envelopes(
    since: Floats,
    frequency: float,
    orders: Ints,
    intervals: int,
    fluxes: Floats,
    weight: Floats,
    prior: float,
) -> Floats:
    """The harmonics' part of each row of fluxes, beside a level. `prior` is each term's inverse variance."""
    position = since * (intervals / (since[-1] * (1 + 1e-9)))
    bounds = np.searchsorted(position, np.arange(intervals + 1))
    within, turn = position - np.floor(position), waves_of(frequency * since)
    # Where each term stands among the rows of `_waves`: the level, then each order's cosine and sine.
    rows = np.append(0, (2 * orders[:, None] + np.arange(2)).ravel())
    of_weight, of_fluxes = _moments(within, turn, bounds, int(orders.max()), fluxes, weight)
    sums = np.zeros((intervals + DEGREE, _KNOTS, of_weight.shape[2]))
    right = np.zeros((len(fluxes), intervals + DEGREE, rows.size))
    of_fluxes = _SPLINES @ of_fluxes[..., rows]
    for k in range(_KNOTS):
        sums[k : k + intervals, : _KNOTS - k] += _PAIRS[k, k:] @ of_weight
        right[:, k : k + intervals] += of_fluxes[:, :, k]
    bands = _bands(sums, rows)
    bands[:, 0] += prior + 1e-11 * bands[:, 0].max()
    solved = solveh_banded(
        bands.T, right.reshape(len(fluxes), -1).T, overwrite_ab=True, lower=True, check_finite=False
    )
    terms = np.zeros((len(fluxes), len(sums), rows.max() + 1))
    terms[:, :, rows[1:]] = solved.T.reshape(len(fluxes), -1, rows.size)[:, :, 1:]
    return np.array([_light(within, turn, bounds, each) for each in terms])


@kernel
def _powers(within: Floats, first: int, count: int, degree: int, factor: Floats) -> Floats:
    """Rows of `factor` x^k (1 - x)^(degree - k). No sum of these cancels, as one of plain powers would."""
    powers, x, own = np.empty((degree + 1, count)), within[first:], factor[first:]
    for i in range(count):
        powers[0, i] = own[i]
    for k in range(degree):
        for i in range(count):
            powers[k + 1, i] = powers[k, i] * x[i]
    rest = np.ones(count)
    for back in range(degree):
        row = powers[degree - 1 - back]
        for i in range(count):
            rest[i] *= 1 - x[i]
            row[i] *= rest[i]
    return powers


@kernel
def _waves(turn: Floats, first: int, count: int, highest: int) -> Floats:
    """Rows of the cosine and the sine of each multiple of the angle, from 0."""
    waves, cos, sin = np.empty((2 * highest + 2, count)), turn[0, first:], turn[1, first:]
    for i in range(count):
        waves[0, i], waves[1, i] = 1.0, 0.0
    for row in range(0, 2 * highest, 2):
        for i in range(count):
            waves[row + 2, i] = waves[row, i] * cos[i] - waves[row + 1, i] * sin[i]
        for i in range(count):
            waves[row + 3, i] = waves[row, i] * sin[i] + waves[row + 1, i] * cos[i]
    return waves


@kernel
def _moments(
    within: Floats, turn: Floats, bounds: Ints, highest: int, fluxes: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Each interval's weighted sums of its `_powers` times each wave: alone, and times each flux."""
    of_weight = np.zeros((bounds.size - 1, 2 * DEGREE + 1, 4 * highest + 2))
    of_fluxes, weighted = np.zeros((len(fluxes), bounds.size - 1, _KNOTS, 2 * highest + 2)), fluxes * weight
    for interval in range(bounds.size - 1):
        for first in range(bounds[interval], bounds[interval + 1], _CHUNK):
            count = min(_CHUNK, bounds[interval + 1] - first)
            waves = _waves(turn, first, count, 2 * highest)
            _add_products(of_weight[interval], _powers(within, first, count, 2 * DEGREE, weight), waves)
            for f in range(len(fluxes)):
                _add_products(
                    of_fluxes[f, interval], _powers(within, first, count, DEGREE, weighted[f]), waves
                )
    return of_weight, of_fluxes


@kernel
def _add_products(sums: Floats, powers: Floats, waves: Floats) -> None:
    products = powers @ waves[: sums.shape[1]].T
    for k in range(len(sums)):
        for wave in range(sums.shape[1]):
            sums[k, wave] += products[k, wave]


@kernel
def _bands(sums: Floats, rows: Ints) -> Floats:
    """For each knot's terms in turn, the rows of their matrix from the diagonal on."""
    block = rows.size
    bands = np.zeros((len(sums) * block, _KNOTS * block))
    for a in range(block):
        for b in range(block):
            m, n, sine_a, sine_b = rows[a] // 2, rows[b] // 2, rows[a] % 2, rows[b] % 2
            odd = sine_a ^ sine_b
            above, below = 2 * (m + n) + odd, 2 * abs(m - n) + odd
            of_above = -0.5 if sine_a & sine_b else 0.5
            of_below = -0.5 if odd and (m < n) == (sine_a == 1) else 0.5
            for knot in range(len(sums)):
                for apart in range(b < a, _KNOTS):
                    bands[knot * block + a, apart * block + b - a] = (
                        of_above * sums[knot, apart, above] + of_below * sums[knot, apart, below]
                    )
    return bands


@kernel
def _light(within: Floats, turn: Floats, bounds: Ints, terms: Floats) -> Floats:
    """The sum of the waves, each under the envelope that its `terms` give."""
    light, ones = np.zeros(within.size), np.ones(within.size)
    for interval in range(bounds.size - 1):
        own = _SPLINES_BY_POWER @ terms[interval : interval + _KNOTS]
        for first in range(bounds[interval], bounds[interval + 1], _CHUNK):
            count = min(_CHUNK, bounds[interval + 1] - first)
            parts, out = own @ _waves(turn, first, count, terms.shape[1] // 2 - 1), light[first:]
            powers = _powers(within, first, count, DEGREE, ones)
            for k in range(_KNOTS):
                for i in range(count):
                    out[i] += powers[k, i] * parts[k, i]
    return light
