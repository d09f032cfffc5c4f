"""A star's noise as some windows of its samples see it, for fits that try many shapes in the same windows."""

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, kernel
from trufas.pipeline.detrending.whitening import Noise


class Windows:
    """These `rows` of a noise model. The samples between them are passed once, and not for every shape."""

    def __init__(self, noise: Noise, rows: Ints) -> None:
        self._ends = np.flatnonzero(np.diff(rows, append=-1) != 1) + 1
        self._bridges = _bridges(noise.gains, noise.information, rows, self._ends)
        self._gains = noise.gains.take(rows, axis=0)

    def products(self, columns: Floats) -> Floats:
        """columns' C^(-1) columns, for columns that are given in the rows and are zero elsewhere."""
        white = _whiten(self._gains, self._ends, self._bridges, columns)
        return white.T @ white


@kernel
def _bridges(gains: Floats, information: Floats, rows: Ints, ends: Ints) -> Floats:
    """After a window all columns ring down alike, until the next one.

    A row holds the 2 x 2 map that carries a level and a slope across, and the Cholesky factor of the
    chi-square that they leave on the way.
    """
    bridges = np.empty((ends.size, 7))
    for w in range(ends.size):
        first, end = rows[ends[w] - 1] + 1, rows[ends[w]] if w + 1 < ends.size else len(gains)
        m00, m01, m10, m11 = 1.0, 0.0, 0.0, 1.0
        for i in range(np.uint64(first), np.uint64(end)):
            dt, k1 = gains[i, 3], gains[i, 1]
            rest = 1 - gains[i, 0] - dt * k1
            m00, m01, m10, m11 = rest * m00 + dt * m10, rest * m01 + dt * m11, m10 - k1 * m00, m11 - k1 * m01
            if abs(m00) + abs(m01) + abs(m10) + abs(m11) < 1e-6:
                m00 = m01 = m10 = m11 = 0.0
                break
        n00, n01, n11 = information[end, 0], information[end, 1], information[end, 2]
        a = information[first, 0] - m00 * (m00 * n00 + 2 * m10 * n01) - m10 * m10 * n11
        b = information[first, 1] - m00 * (m01 * n00 + m11 * n01) - m10 * (m01 * n01 + m11 * n11)
        c = information[first, 2] - m01 * (m01 * n00 + 2 * m11 * n01) - m11 * m11 * n11
        # Where no sample has weight, all three are zero but for rounding.
        root, c = np.sqrt(max(a, 0.0)), max(c, 0.0)
        across = min(max(b / (root + 1e-100), -np.sqrt(c)), np.sqrt(c))
        for k, value in enumerate((m00, m01, m10, m11, root, across, np.sqrt(max(c - across * across, 0.0)))):
            bridges[w, k] = value
    return bridges


@kernel
def _whiten(gains: Floats, ends: Ints, bridges: Floats, columns: Floats) -> Floats:
    """A row for each of the columns' own, and then two for what rings after each window."""
    size, count = columns.shape
    white, level, slope = np.empty((size + 2 * ends.size, count)), np.zeros(count), np.zeros(count)
    for w in range(ends.size):
        for i in range(np.uint64(ends[w - 1] if w else 0), np.uint64(ends[w])):
            k0, k1, scale, dt = gains[i, 0], gains[i, 1], np.sqrt(gains[i, 2]), gains[i, 3]
            for c in range(count):
                innovation = columns[i, c] - level[c]
                white[i, c] = innovation * scale
                slope[c] += k1 * innovation
                level[c] += k0 * innovation + dt * slope[c]
        m = bridges[w]
        for c in range(count):
            white[size + 2 * w, c] = m[4] * level[c] + m[5] * slope[c]
            white[size + 2 * w + 1, c] = m[6] * slope[c]
            level[c], slope[c] = m[0] * level[c] + m[1] * slope[c], m[2] * level[c] + m[3] * slope[c]
    return white
