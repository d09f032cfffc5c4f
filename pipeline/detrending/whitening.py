"""Exact weighting by a star's noise, in linear time, for any sampling.

The noise is white scatter on red noise: a random walk, plus an integrated one for smooth
variability, plus free jumps at steps. For its covariance C, a Kalman filter gives C^(-1/2) y and the
smoother of de Jong (1989) gives C^(-1) y. Nothing is filled in: a missing sample has no weight.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, Rows, kernel
from trufas.pipeline.lanes import Lanes, fma, larger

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
    def heaviest(self) -> float:
        """The largest weight."""
        return float(self.weight.max())

    @cached_property
    def gains(self) -> Floats:
        """For each sample: the two Kalman gains, the innovation's inverse variance, the days to the next."""
        start = FREE_JUMP / max(self.heaviest, 1e-30)
        return _gains(self.time, self.weight, self.walk, self.drift, self.jump, start)

    @cached_property
    def scale(self) -> Floats:
        """The inverse sigma of each sample's innovation."""
        return np.sqrt(self.gains[:, 2].copy())

    @cached_property
    def information(self) -> Floats:
        """What the samples from each one on tell of the level and slope there: N00, N01 and N11."""
        return _information(self.gains)

    def whiten(self, columns: Floats) -> Floats:
        """C^(-1/2) times a series, or times each column of a (samples, columns) array."""
        if columns.ndim == 1:
            return _innovations(self.gains, columns) * self.scale
        return _whiten(self.gains, np.ascontiguousarray(columns))

    def colour(self, white: Floats) -> Floats:
        """The inverse of `whiten`, for one series."""
        return _colour(self.gains, white)

    def solve(self, flux: Floats) -> Floats:
        """C^(-1) flux. Its product with a template is the matched filter's numerator."""
        return _smooth(self.gains, _innovations(self.gains, flux))

    def power(self, template: Floats) -> float:
        """template' C^(-1) template: the matched filter's denominator."""
        return float(self.window_powers(template, np.array([0]), np.array([template.size]))[0])

    def window_powers(self, template: Floats, begin: Ints, end: Ints) -> Floats:
        """The power of each window of a template, taken alone."""
        return _window_powers(self.gains, self.information, template, begin, end)

    def box_powers(self, bounds: Rows, width: int) -> Floats:
        """The power of a box over each run of `width` cells, which begin at these samples."""
        return _box_powers(self.gains, self.information, bounds, width)

    def level(self, flux: Floats) -> Floats:
        """The smoothed level at every sample, also at those with no weight."""
        if np.count_nonzero(self.weight) < 2:
            return np.zeros(flux.size)
        faint = replace(self, weight=np.maximum(self.weight, FAINT_WEIGHT * self.heaviest))
        return flux - faint.solve(flux) / faint.weight


@kernel
def next_covariance(
    p00: Lanes,
    p01: Lanes,
    p11: Lanes,
    weight: float,
    kept: Lanes,
    dt: float,
    walk: Lanes,
    drift: Lanes,
    jump: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """That of the level and the slope `dt` after a sample, which has `kept` this share of the level's.

    Each term is a multiple of `kept` and a rest, so that only one step has to wait for its division.
    """
    q, lost = drift * dt, p01 * p01 * weight
    return (
        fma(kept, p00 + dt * (2 * p01 - dt * lost), fma(dt * dt, p11, dt * (dt / 3 * q + walk) + jump)),
        fma(kept, p01 - dt * lost, fma(dt, p11, dt / 2 * q)),
        larger(p11 - kept * lost, 0.0) + q,
    )


@kernel
def _gains(time: Floats, weight: Floats, walk: Floats, drift: Floats, jump: Floats, start: float) -> Floats:
    gains = np.empty((time.size, 4))
    p00, p01, p11 = start + jump[0], 0.0, start
    for i in range(time.size):
        after = min(i + 1, time.size - 1)
        dt, kept = min(time[after] - time[i], LONGEST_STEP_DAYS), 1 / fma(p00, weight[i], 1.0)
        inverse = weight[i] * kept
        gains[i, 0], gains[i, 1], gains[i, 2], gains[i, 3] = p00 * inverse, p01 * inverse, inverse, dt
        p00, p01, p11 = next_covariance(p00, p01, p11, weight[i], kept, dt, walk[i], drift[i], jump[after])
    return gains


@kernel
def _information(gains: Floats) -> Floats:
    size = gains.shape[0]
    information = np.empty((size + 1, 3))
    information[size, 0] = information[size, 1] = information[size, 2] = n00 = n01 = n11 = 0.0
    for back in range(size):
        i = np.uint64(size - 1 - back)
        k1, dt = gains[i, 1], gains[i, 3]
        rest = 1 - gains[i, 0] - dt * k1
        n00, n01, n11 = (
            fma(rest * rest, n00, fma(-2 * rest * k1, n01, fma(k1 * k1, n11, gains[i, 2]))),
            fma(rest * dt, n00, fma(rest - k1 * dt, n01, -k1 * n11)),
            fma(dt * dt, n00, fma(2 * dt, n01, n11)),
        )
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
def _innovations(gains: Floats, flux: Floats) -> Floats:
    """Each sample less the level that those before it predict.

    Here and below, a state is written as a product with the last state, so that it waits for no other step.
    """
    innovations = np.empty(flux.size)
    level = slope = 0.0
    for i in range(flux.size):
        k1, dt, value = gains[i, 1], gains[i, 3], flux[i]
        k, innovations[i] = gains[i, 0] + dt * k1, value - level
        level, slope = fma(1 - k, level, fma(dt, slope, k * value)), fma(-k1, level, fma(k1, value, slope))
    return innovations


@kernel
def _smooth(gains: Floats, innovations: Floats) -> Floats:
    """C^(-1) flux, in place of its innovations."""
    r0 = r1 = 0.0
    for back in range(innovations.size):
        i = np.uint64(innovations.size - 1 - back)
        k1, dt, own = gains[i, 1], gains[i, 3], innovations[i] * gains[i, 2]
        k, rest = gains[i, 0] + dt * k1, fma(-k1, r1, own)
        innovations[i] = fma(-k, r0, rest)
        r0, r1 = fma(1 - k, r0, rest), fma(dt, r0, r1)
    return innovations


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
def _box_powers(gains: Floats, information: Floats, bounds: Rows, width: int) -> Floats:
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
