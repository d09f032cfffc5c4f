"""A star's red noise: the most likely model, on hour-long bins if those resolve it."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats, kernel
from trufas.pipeline.detrending.whitening import FREE_JUMP, LONGEST_STEP_DAYS, Noise, next_covariance
from trufas.pipeline.lanes import fma, load, store

COARSE_DAYS, FEWEST_FITTED = 0.045, 8
# So many rows fix three terms well enough. Of more, evenly spread stretches of this length are fitted.
ENOUGH_FITTED, STRETCH_ROWS = 5000, 256
# A star with this much more white noise in those bins than between neighbours changes too fast for them.
UNRESOLVED_WHITE = 1.6
# The grid's centre and half-width, in natural logs of the walk and the drift over a bin's white variance.
_CENTRE, _REACH = (0.0, 2.0), (7.5, 12.0)
_GRID = np.linspace(-0.75, 0.75, 4)
_WALKS, _DRIFTS = (np.ascontiguousarray(axis.ravel()) for axis in np.meshgrid(_GRID, _GRID))
_MODELS = _WALKS.size
# A few days of data cannot rule out slow noise, so the prior leans towards more of it.
_PRIOR_SLOPE = 0.25


@dataclass(frozen=True)
class RedNoise:
    """The fitted terms of `Noise`.

    Attributes:
        walk: The variance that the level gains a day.
        drift: The variance that the slope gains a day.
        white: The white variance on the time scale of an hour, over that between neighbours.
        position: Where on the grid the fit ended; the next fit may start there.
        bin_days: The bins that it was fitted on; zero for the samples themselves.
    """

    walk: float
    drift: float
    white: float
    position: tuple[float, float]
    bin_days: float

    def noise(self, time: Floats, weight: Floats, faults: Floats | None = None) -> Noise:
        """The model of samples with this white noise between neighbours, and these jumps and drifts."""
        jump, drift = np.zeros((2, time.size)) if faults is None else faults
        return Noise(time, weight / self.white, np.full(time.size, self.walk), self.drift + drift, jump)


@kernel
def _coarsen(time: Floats, flux: Floats, weight: Floats, faults: Floats, bin_days: float) -> Floats:
    """Rows of time, flux, weight, jump and drift. No bin straddles a jump."""
    rows, count, end, pending = np.empty((time.size + 1, 5)), 0, -1e300, 0.0
    times = fluxes = weights = jump = drift = 0.0
    for i in range(time.size + 1):
        is_last = i == time.size
        pending += 0.0 if is_last else faults[0, i]
        if is_last or weight[i] > 0:
            if is_last or time[i] >= end or pending * weight[i] > 1:
                if weights > 0:
                    rows[count, 0], rows[count, 1], rows[count, 2] = (
                        times / weights,
                        fluxes / weights,
                        weights,
                    )
                    rows[count, 3], rows[count, 4] = jump, drift
                    count += 1
                if is_last:
                    break
                end, times, fluxes, weights, jump = time[i] + bin_days, 0.0, 0.0, 0.0, 0.0
            times, fluxes, weights = (
                times + weight[i] * time[i],
                fluxes + weight[i] * flux[i],
                weights + weight[i],
            )
            jump, drift, pending = jump + pending, faults[1, i], 0.0
    return rows[:count]


@kernel
def _likelihoods(rows: Floats, walk: Floats, drift: Floats, start: float) -> Floats:
    """Chi-square and log-determinant of many models in one pass, so that they share vector registers."""
    sums, products = np.zeros((2, _MODELS)), np.empty(_MODELS)
    bits = products.view(np.int64)
    walks, drifts, zero = load(walk, 0, _MODELS), load(drift, 0, _MODELS), load(sums, 0, _MODELS)
    level = slope = p01 = squares = zero
    p00, p11, product = zero + start + rows[0, 3], zero + start, zero + 1.0
    for i in range(rows.shape[0]):
        after = min(i + 1, rows.shape[0] - 1)
        dt, weight = min(rows[after, 0] - rows[i, 0], LONGEST_STEP_DAYS), rows[i, 2]
        kept, innovation = 1 / fma(p00, weight, 1.0), rows[i, 1] - level
        scaled = innovation * (weight * kept)
        squares, product = squares + scaled * innovation, product * kept
        level, slope = fma(p00 + dt * p01, scaled, level + dt * slope), slope + p01 * scaled
        p00, p01, p11 = next_covariance(
            p00, p01, p11, weight, kept, dt, walks, drifts + rows[i, 4], rows[after, 3]
        )
        if i % 16 == 15 or i == rows.shape[0] - 1:
            store(products, 0, product)
            # A product's exponent is moved out before it could underflow. That costs less than its logarithm.
            for m in range(_MODELS):
                exponent = (bits[m] >> 52) - 1023
                bits[m] -= exponent << 52
                sums[1, m] -= exponent * np.log(2.0)
            product = load(products, 0, _MODELS)
    store(sums, 0, squares)
    for m in range(_MODELS):
        sums[1, m] -= np.log(products[m])
    return sums


@kernel
def _best_model(
    rows: Floats, unit: float, walk: float, drift: float, reach: float, least_scale: float
) -> tuple[float, float, float]:
    """The logs of its walk and its drift in this unit, and the factor on all its variances."""
    across, down, freedom, scale = reach * _REACH[0], reach * _REACH[1], len(rows) - 2, 1.0
    logs, rates = np.empty((2, _MODELS)), np.empty((2, _MODELS))
    for step in range(12):
        for m in range(_MODELS):
            logs[0, m] = min(max(walk + across * _WALKS[m], -10.0), 9.0)
            logs[1, m] = min(max(drift + down * _DRIFTS[m], -14.0), 22.0)
            rates[0, m], rates[1, m] = unit * np.exp(logs[0, m]), unit * np.exp(logs[1, m])
        sums = _likelihoods(rows, rates[0], rates[1], FREE_JUMP * unit)
        best, lowest, lowest_inside = 0, 1e300, 1e300
        for m in range(_MODELS):
            own = max(sums[0, m] / freedom, least_scale)
            cost = sums[0, m] / own + freedom * np.log(own) + sums[1, m]
            cost -= 2 * _PRIOR_SLOPE * (logs[0, m] + logs[1, m])
            if cost < lowest:
                best, lowest, scale = m, cost, own
            if max(abs(_WALKS[m]), abs(_DRIFTS[m])) < 0.5:
                lowest_inside = min(lowest_inside, cost)
        walk, drift = logs[0, best], logs[1, best]
        if across < 1 and down < 1.6:
            break
        # While the best point lies on the grid's edge and clearly gains, the grid moves on at full size.
        if lowest_inside - lowest <= 4 or step >= 6:
            across *= 0.55 if abs(_WALKS[best]) > 0.5 else 0.36
            down *= 0.55 if abs(_DRIFTS[best]) > 0.5 else 0.36
    return walk, drift, scale


def fit_red_noise(
    time: Floats, flux: Floats, weight: Floats, faults: Floats | None = None, previous: RedNoise | None = None
) -> RedNoise:
    """Maximise the likelihood on shrinking grids, with the white level free."""
    faults = np.zeros((2, time.size)) if faults is None else faults
    for bin_days in (COARSE_DAYS, 0.0):
        start = previous if previous and previous.bin_days == bin_days else None
        fitted = _fit(_coarsen(time, flux, weight, faults, bin_days), bin_days, start)
        # A first fit also meets the steps and lines that are yet to be removed.
        if fitted.white < UNRESOLVED_WHITE * (1 if previous else 3):
            break
    return fitted


def _fit(rows: Floats, bin_days: float, previous: RedNoise | None) -> RedNoise:
    if len(rows) < FEWEST_FITTED:
        return RedNoise(0.0, 0.0, 1.0, _CENTRE, bin_days)
    if (stride := len(rows) // ENOUGH_FITTED) > 1:
        rows = rows[np.arange(len(rows)) // STRETCH_ROWS % stride == 0]
        rows[STRETCH_ROWS::STRETCH_ROWS, 3] += FREE_JUMP / rows[:, 2].mean()
    unit = 1 / float(rows[:, 2].mean())
    start, reach = (_CENTRE, 1.0) if previous is None else (previous.position, 0.3)
    # Noise is never much whiter on an hour than between neighbours, whatever a smooth signal suggests.
    *position, scale = _best_model(rows, unit, *start, reach, 0.5 if bin_days else 0.02)
    walk, drift = scale * unit * np.exp(position)
    # Averaging a bin smooths the walk within it, which the filter takes for less white noise.
    scale += walk * bin_days / 6 / unit
    white = scale if abs(np.log(scale)) > 2.5 * np.sqrt(2 / len(rows)) else 1.0
    return RedNoise(float(walk), float(drift), white, (position[0], position[1]), bin_days)
