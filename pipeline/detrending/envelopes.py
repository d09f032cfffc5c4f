"""Harmonics under spline envelopes, fitted by weighted least squares.

The product of two harmonics is the sum of two others. So the matrix needs a sum over the samples for each
multiple of the frequency, and not for each pair of harmonics, which would be a hundred times the work.
"""

import numpy as np
from scipy.linalg import solveh_banded

from trufas.pipeline.arrays import Floats, Ints, kernel, waves_of

DEGREE = 5
_KNOTS = DEGREE + 1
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
    basis, turn = _basis(position), waves_of(frequency * since)
    # Where each term stands among the rows of `_waves`: the level, then each order's cosine and sine.
    rows = np.append(0, (2 * orders[:, None] + np.arange(2)).ravel())
    sums = _sums(basis, turn, bounds, 2 * int(orders.max()), fluxes, weight)
    bands, right = _bands(sums, rows), sums[:, _KNOTS:, rows].transpose(0, 2, 1).reshape(-1, len(fluxes))
    bands[:, 0] += prior + 1e-11 * bands[:, 0].max()
    solved = solveh_banded(bands.T, right, overwrite_ab=True, lower=True, check_finite=False)
    terms = np.zeros((len(fluxes), len(sums), rows.max() + 1))
    terms[:, :, rows[1:]] = solved.T.reshape(len(fluxes), -1, rows.size)[:, :, 1:]
    return np.array([_light(basis, turn, bounds, each) for each in terms])


@kernel
def _basis(position: Floats) -> Floats:
    """A row for each B-spline that is not zero at a sample, on knots at the whole numbers."""
    basis, within = np.zeros((_KNOTS, position.size)), np.empty(position.size)
    for i in range(position.size):
        basis[DEGREE, i], within[i] = 1.0, position[i] - np.floor(position[i])
    for degree in range(1, _KNOTS):
        for k in range(DEGREE - degree, _KNOTS):
            own, after, last = basis[k], basis[min(k + 1, DEGREE)], k == DEGREE
            for i in range(position.size):
                x = within[i] + (DEGREE - k)
                own[i] = (x * own[i] + (0.0 if last else (degree + 1 - x) * after[i])) / degree
    return basis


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
def _sums(basis: Floats, turn: Floats, bounds: Ints, highest: int, fluxes: Floats, weight: Floats) -> Floats:
    """Weighted sums of each spline, times itself, the next ones and each flux, times each wave."""
    sums = np.zeros((bounds.size - 1 + DEGREE, _KNOTS + len(fluxes), 2 * highest + 2))
    pairs = [(a, b) for a in range(_KNOTS) for b in range(sums.shape[1]) if not _KNOTS - a <= b < _KNOTS]
    for interval in range(bounds.size - 1):
        for first in range(bounds[interval], bounds[interval + 1], _CHUNK):
            count = min(_CHUNK, bounds[interval + 1] - first)
            factors, weights = np.empty((len(pairs), count)), weight[first:]
            for row, (a, b) in enumerate(pairs):
                one, other = (
                    basis[a, first:],
                    basis[a + b, first:] if b < _KNOTS else fluxes[b - _KNOTS, first:],
                )
                for i in range(count):
                    factors[row, i] = weights[i] * one[i] * other[i]
            products = factors @ _waves(turn, first, count, highest).T
            for row, (a, b) in enumerate(pairs):
                for wave in range(sums.shape[2]):
                    sums[interval + a, b, wave] += products[row, wave]
    return sums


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
def _light(basis: Floats, turn: Floats, bounds: Ints, terms: Floats) -> Floats:
    """The sum of the waves, each under the envelope that its `terms` give."""
    light = np.zeros(basis.shape[1])
    for interval in range(bounds.size - 1):
        for first in range(bounds[interval], bounds[interval + 1], _CHUNK):
            count = min(_CHUNK, bounds[interval + 1] - first)
            parts = terms[interval : interval + _KNOTS] @ _waves(turn, first, count, terms.shape[1] // 2 - 1)
            for k in range(_KNOTS):
                for i in range(count):
                    light[first + i] += basis[k, first + i] * parts[k, i]
    return light
