"""Exact weighting by a star's noise, in linear time, for any sampling.

The noise is white scatter on red noise: a random walk, plus an integrated one for smooth
variability, plus free jumps at steps. For its covariance C, a Kalman filter gives C^(-1/2) y and the
smoother of de Jong (1989) gives C^(-1) y. Nothing is filled in: a missing sample has no weight.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, kernel

# A jump's variance over the white noise's: large enough to be free, small enough to keep precision.
FREE_JUMP = 1e7
LONGEST_STEP_DAYS = 20.0
# A sample with this share of the usual weight moves no level, and has one.
FAINT_WEIGHT = 1e-14


@dataclass(frozen=True, eq=False)
class Noise:
    """A noise model, with one value of each term a sample.

    Attributes:
        time: Sorted days.
        weight: The inverse white-noise variance; zero for a sample that is left out.
        walk: The variance that the level gains a day.
        drift: The variance that the level's slope gains a day.
        jump: The variance that the level gains just before the sample.
    """

    time: Floats
    weight: Floats
    walk: Floats
    drift: Floats
    jump: Floats
    _blinded: dict[bytes, "Noise"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def white(cls, time: Floats, weight: Floats) -> "Noise":
        """White noise alone."""
        none = np.zeros(time.size)
        return cls(time, weight, none, none, none)

    def without(self, left_out: Bools) -> "Noise":
        """The same model, blind to these samples. It is kept, as a search asks for the same ones again."""
        if not left_out.any():
            return self
        key = np.packbits(left_out).tobytes()
        if key not in self._blinded:
            weight = np.where(left_out, 0.0, self.weight)
            self._blinded[key] = Noise(self.time, weight, self.walk, self.drift, self.jump)
        return self._blinded[key]

    def doubting(self, variance: Floats) -> "Noise":
        """The same model, with this much more white variance in each sample."""
        if not variance.any():
            return self
        weight = (self.weight > 0) / (1 / (self.weight + 1e-300) + variance)
        return Noise(self.time, weight, self.walk, self.drift, self.jump)

    def part(self, rows: slice) -> "Noise":
        """The model of these samples alone."""
        if rows.stop - rows.start == self.time.size:
            return self
        return Noise(self.time[rows], self.weight[rows], self.walk[rows], self.drift[rows], self.jump[rows])

    @cached_property
    def gains(self) -> Floats:
        """For each sample: the two Kalman gains, the innovation's inverse variance, the days to the next."""
        start = FREE_JUMP / max(float(self.weight.max()), 1e-30)
        return _gains(self.time, self.weight, self.walk, self.drift, self.jump, start)

    @cached_property
    def information(self) -> Floats:
        """What the samples from each one on tell of the level and slope there: N00, N01 and N11."""
        return _information(self.gains)

    def whiten(self, columns: Floats) -> Floats:
        """C^(-1/2) times each column of a (samples, columns) array."""
        return _whiten(self.gains, np.ascontiguousarray(columns))

    def colour(self, white: Floats) -> Floats:
        """The inverse of `whiten`, for one series."""
        return _colour(self.gains, white)

    def solve(self, flux: Floats) -> Floats:
        """C^(-1) flux. Its product with a template is the matched filter's numerator."""
        return _solve(self.gains, flux)

    def power(self, template: Floats) -> float:
        """template' C^(-1) template: the matched filter's denominator."""
        return float(self.window_powers(template, np.array([0]), np.array([template.size]))[0])

    def window_powers(self, template: Floats, begin: Ints, end: Ints) -> Floats:
        """The power of each window of a template, taken alone."""
        return _window_powers(self.gains, self.information, template, begin, end)

    def box_powers(self, bounds: Ints, width: int) -> Floats:
        """The power of a box over each run of `width` cells, which begin at these samples."""
        return _box_powers(self.gains, self.information, bounds, width)

    def products(self, rows: Ints, columns: Floats) -> Floats:
        """columns' C^(-1) columns, for columns that are zero outside `rows`."""
        return _products(self.gains, self.information, rows, columns)

    def level(self, flux: Floats) -> Floats:
        """The smoothed level at every sample, also at those with no weight."""
        if np.count_nonzero(self.weight) < 2:
            return np.zeros(flux.size)
        faint = replace(self, weight=np.maximum(self.weight, FAINT_WEIGHT * self.weight.max()))
        return flux - faint.solve(flux) / faint.weight


@kernel
def _gains(time: Floats, weight: Floats, walk: Floats, drift: Floats, jump: Floats, start: float) -> Floats:
    gains = np.empty((time.size, 4))
    p00, p01, p11 = start, 0.0, start
    for i in range(time.size):
        p00 += jump[i]
        kept = 1 / (p00 * weight[i] + 1)
        inverse = weight[i] * kept
        dt = min(time[i + 1] - time[i], LONGEST_STEP_DAYS) if i + 1 < time.size else 0.0
        gains[i, 0], gains[i, 1], gains[i, 2], gains[i, 3] = p00 * inverse, p01 * inverse, inverse, dt
        # Each term is a multiple of `kept` and a rest, so that only one step has to wait for the division.
        q, lost = drift[i] * dt, p01 * p01 * weight[i]
        p00, p01, p11 = (
            kept * (p00 + dt * (2 * p01 - dt * lost)) + dt * (dt * (p11 + q / 3) + walk[i]),
            kept * (p01 - dt * lost) + dt * (p11 + q / 2),
            max(p11 - kept * lost, 0.0) + q,
        )
    return gains


@kernel
def _information(gains: Floats) -> Floats:
    size = gains.shape[0]
    information = np.zeros((size + 1, 3))
    n00 = n01 = n11 = 0.0
    for i in range(size - 1, -1, -1):
        rest, k1, dt = 1 - gains[i, 0], gains[i, 1], gains[i, 3]
        n11 += dt * (2 * n01 + dt * n00)
        n01 += dt * n00
        n00 = gains[i, 2] + rest * rest * n00 - 2 * rest * k1 * n01 + k1 * k1 * n11
        n01 = rest * n01 - k1 * n11
        information[i, 0], information[i, 1], information[i, 2] = n00, n01, n11
    return information


@kernel
def _whiten(gains: Floats, columns: Floats) -> Floats:
    size, count = columns.shape
    white, level, slope = np.empty((size, count)), np.zeros(count), np.zeros(count)
    for i in range(size):
        k0, k1, scale, dt = gains[i, 0], gains[i, 1], np.sqrt(gains[i, 2]), gains[i, 3]
        for c in range(count):
            innovation = columns[i, c] - level[c]
            white[i, c] = innovation * scale
            slope[c] += k1 * innovation
            level[c] += k0 * innovation + dt * slope[c]
    return white


@kernel
def _colour(gains: Floats, white: Floats) -> Floats:
    flux = np.empty(white.size)
    level = slope = 0.0
    for i in range(white.size):
        # Where the level is free, as at the start or at a step, a sample tells nothing and stays as it is.
        innovation = white[i] / np.sqrt(gains[i, 2]) if gains[i, 2] > 0 and gains[i, 0] < 0.999 else 0.0
        flux[i] = level + innovation
        slope += gains[i, 1] * innovation
        level += gains[i, 0] * innovation + gains[i, 3] * slope
    return flux


@kernel
def _solve(gains: Floats, flux: Floats) -> Floats:
    solved = np.empty(flux.size)
    level = slope = 0.0
    for i in range(flux.size):
        innovation = flux[i] - level
        solved[i] = innovation * gains[i, 2]
        level += gains[i, 3] * slope + (gains[i, 0] + gains[i, 3] * gains[i, 1]) * innovation
        slope += gains[i, 1] * innovation
    r0 = r1 = 0.0
    for i in range(flux.size - 1, -1, -1):
        r1 += gains[i, 3] * r0
        solved[i] -= gains[i, 0] * r0 + gains[i, 1] * r1
        r0 += solved[i]
    return solved


@kernel
def _window_powers(gains: Floats, information: Floats, template: Floats, begin: Ints, end: Ints) -> Floats:
    powers = np.empty(begin.size)
    for w in range(begin.size):
        level = slope = total = 0.0
        for i in range(np.uint64(begin[w]), np.uint64(end[w])):
            innovation = template[i] - level
            total += innovation * innovation * gains[i, 2]
            level += gains[i, 3] * slope + (gains[i, 0] + gains[i, 3] * gains[i, 1]) * innovation
            slope += gains[i, 1] * innovation
        # The filter's state after the window still rings through all later samples.
        n00, n01, n11 = information[end[w], 0], information[end[w], 1], information[end[w], 2]
        powers[w] = max(total + level * (level * n00 + 2 * slope * n01) + slope * slope * n11, 0.0)
    return powers


@kernel
def _box_powers(gains: Floats, information: Floats, bounds: Ints, width: int) -> Floats:
    """A box is two steps. A 2 x 2 map for each cell carries the first's innovation on to the second."""
    maps = np.empty((bounds.size - 1, 4))
    for cell in range(bounds.size - 1):
        m00, m01, m10, m11 = 1.0, 0.0, 0.0, 1.0
        for i in range(np.uint64(bounds[cell]), np.uint64(bounds[cell + 1])):
            dt, k1 = gains[i, 3], gains[i, 1]
            rest = 1 - gains[i, 0] - dt * k1
            m00, m01, m10, m11 = rest * m00 + dt * m10, rest * m01 + dt * m11, m10 - k1 * m00, m11 - k1 * m01
        maps[cell, 0], maps[cell, 1], maps[cell, 2], maps[cell, 3] = m00, m01, m10, m11
    powers = np.empty(bounds.size - width)
    for box in range(powers.size):
        level, slope, first, end = 1.0, 0.0, bounds[box], bounds[box + width]
        for c in range(box, box + width):
            level, slope = maps[c, 0] * level + maps[c, 1] * slope, maps[c, 2] * level + maps[c, 3] * slope
        shared = level * information[end, 0] + slope * information[end, 1]
        powers[box] = max(information[first, 0] + information[end, 0] - 2 * shared, 0.0)
    return powers


@kernel
def _products(gains: Floats, information: Floats, rows: Ints, columns: Floats) -> Floats:
    count = columns.shape[1]
    products, level, slope, innovation = (
        np.zeros((count, count)),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
    )
    for r in range(rows.size):
        i = rows[r]
        for c in range(count):
            innovation[c] = columns[r, c] - level[c]
            slope[c] += gains[i, 1] * innovation[c]
            level[c] += gains[i, 0] * innovation[c] + gains[i, 3] * slope[c]
        for a in range(count):
            for b in range(count):
                products[a, b] += innovation[a] * innovation[b] * gains[i, 2]
        end = rows[r + 1] if r + 1 < rows.size else gains.shape[0]
        if end == i + 1:
            continue
        # Between windows all columns ring down alike, so one 2 x 2 map carries them across.
        m00, m01, m10, m11 = 1.0, 0.0, 0.0, 1.0
        for j in range(i + 1, end):
            m10, m11 = m10 - gains[j, 1] * m00, m11 - gains[j, 1] * m01
            m00, m01 = (
                (1 - gains[j, 0]) * m00 + gains[j, 3] * m10,
                (1 - gains[j, 0]) * m01 + gains[j, 3] * m11,
            )
            if abs(m00) + abs(m01) + abs(m10) + abs(m11) < 1e-6:
                m00 = m01 = m10 = m11 = 0.0
                break
        for sign, at in ((1.0, i + 1), (-1.0, end)):
            for a in range(count):
                first = sign * (information[at, 0] * level[a] + information[at, 1] * slope[a])
                second = sign * (information[at, 1] * level[a] + information[at, 2] * slope[a])
                for b in range(count):
                    products[a, b] += first * level[b] + second * slope[b]
            for c in range(count if sign > 0 else 0):
                level[c], slope[c] = m00 * level[c] + m01 * slope[c], m10 * level[c] + m11 * slope[c]
    return products
