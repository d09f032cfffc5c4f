"""A star's own cycle: harmonics of one period whose amplitudes and phases change smoothly.

That describes changing spots, pulsators that swell, and contact binaries. Each envelope is a spline,
so the fit takes a narrow band out of the spectrum around it, and leaves a transit the frequencies between.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from trufas.pipeline.arrays import Bools, Floats, Ints, Singles, median
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.envelopes import DEGREE, fit_envelopes
from trufas.pipeline.detrending.red_noise import fit_red_noise
from trufas.pipeline.detrending.spectrum import spectrum
from trufas.pipeline.detrending.white_noise import white_variance
from trufas.pipeline.detrending.whitening import Noise

# Slower cycles are left to the red noise, and faster ones to `lines`.
SLOWEST_PER_DAY, FASTEST_PER_DAY = 0.3, 8.0
FEWEST_TURNS = 6
# The highest peak's power over the median of those around it.
PEAK_POWER = 25.0
# Knots lie at least this many turns apart, so the bands take at most the inverse of it.
KNOT_TURNS, FIRST_KNOT_TURNS = 2.8, 16.0
# A spline fades out within its band, which must therefore be this much wider than what it is to take.
WIDENING = 1.2
# The share of the highest peak's power at which one between its multiples shows a longer period.
OVERTONE_SHARE = 0.01
MOST_HARMONICS, MOST_TERMS_SHARE = 48, 0.3
# In units of the continuum: the power at which a frequency pays for itself, the most that it counts for, and
# what a band must gain in all.
BAND_COST, BAND_CLIP, BAND_GAIN = 1.8, 30.0, 12.0
_LINE_BINS = 4
_MAX_ROUNDS = 9
_FOLD_BINS = 48


@dataclass(frozen=True)
class Cycle:
    """A cycle.

    Attributes:
        frequency: Turns a day.
        orders: Which harmonics it has.
        knot_days: The time between the knots of their envelopes.
        variance: That of the star's whole light.
    """

    frequency: float
    orders: tuple[int, ...]
    knot_days: float
    variance: float

    def light(self, time: Floats, fluxes: Floats, weight: Floats) -> Floats:
        """The cycle's part of each row of fluxes, by weighted least squares beside a level."""
        since = time - time[0]
        orders, intervals = np.array(self.orders), max(int(since[-1] / self.knot_days), 1)
        # Where gaps leave an envelope free, it stays within the star's own range.
        return fit_envelopes(since, self.frequency, orders, intervals, fluxes, weight, 0.1 / self.variance)

    def unrest(self, time: Floats, scatter: Floats) -> Floats:
        """How much more a `scatter` in sigma varies at each sample's phase, as on a pulsator's rise."""
        index = (self.frequency * time * _FOLD_BINS).astype(np.int64) % _FOLD_BINS
        counts = np.bincount(index, minlength=_FOLD_BINS).clip(1)
        squares = np.bincount(index, np.minimum(scatter**2, 100.0), _FOLD_BINS) / counts
        excess = squares / (median(squares) + 1e-30)
        # Such scatter has long tails, and no sharp bounds.
        return maximum_filter1d(np.where(excess > 2 + 100 / counts, 3 * excess, 1.0), 3, mode="wrap")[index]

    def covers(self, frequencies: Floats) -> Bools:
        """Which frequencies lie in the bands."""
        order = np.rint(frequencies / self.frequency)
        return np.isin(order, self.orders) & (
            np.abs(frequencies - order * self.frequency) < 0.55 / self.knot_days
        )


def grow_cycle(series: Series, flux: Floats, hidden: Bools) -> tuple[Cycle, Floats] | None:
    """The cycle that rules a flux, with the harmonics and the width that pay for themselves; and its light.

    `hidden` samples tell nothing.
    """
    time, span, seen, grown = series.time, series.time[-1] - series.time[0], flux[~hidden], None
    taper = ~hidden * np.sin(np.pi * (time - time[0]) / span)
    wider = _ruling_cycle(*spectrum(time, taper * (flux - seen.mean()), series.bin_days), float(seen.var()))
    if wider is None or wider.frequency < max(SLOWEST_PER_DAY, FEWEST_TURNS / span):
        return None
    turns = (wider.frequency * time[~hidden]) % 1
    # Harmonics cannot bridge a hole in the fold that is wider than they are.
    hole = np.diff(np.sort(turns), append=1 + turns.min()).max()
    cycle, weight = None, ~hidden / white_variance(flux, series.relative_variance).min()
    for _ in range(_MAX_ROUNDS):
        wider = replace(wider, orders=tuple(each for each in wider.orders if each * hole < 0.7))
        terms = 2 * len(wider.orders) * (span / wider.knot_days + DEGREE)
        if wider == cycle or not 0 < terms < MOST_TERMS_SHARE * turns.size:
            break
        cycle, light = wider, wider.light(time, flux[None], weight)[0]
        grown, rest = (cycle, light), flux - light
        noise = _plain_noise(series, rest, hidden)
        white = spectrum(time, taper * noise.whiten(rest), series.bin_days)
        wider, weight = _widened(cycle, *white), noise.weight
    return grown


def _plain_noise(series: Series, flux: Floats, hidden: Bools) -> Noise:
    variance = white_variance(flux, series.relative_variance)
    weight = ~(hidden | series.spikes(flux, variance)) / variance
    return fit_red_noise(series.time, flux, weight).noise(series.time, weight)


def _widened(cycle: Cycle, power: Singles, step: float) -> Cycle:
    """The cycle with wider bands or with more harmonics, whichever takes more out of a whitened spectrum.

    Regular gaps echo a harmonic at other frequencies until it is removed, so their number at most doubles.
    """
    orders = np.arange(1, min(2 * max(*cycle.orders, 2), MOST_HARMONICS) + 1)
    gains, have = _band_gains(power, step, cycle.frequency, orders), np.isin(orders, cycle.orders)
    now = min(max(int(0.5 / cycle.knot_days / step), _LINE_BINS), gains.shape[1] - 1)
    new = np.where(have, 0.0, gains[:, : now + 1].max(axis=1) - BAND_GAIN).clip(0)
    # What a band has failed to take is a reason to widen it too.
    left = np.diff(gains[have, : now + 1], prepend=0).clip(0).sum()
    wider = left + (gains[have, now:] - gains[have, now, None]).sum(axis=0) - BAND_GAIN
    widest = int(0.5 * cycle.frequency / KNOT_TURNS / step)
    wider = wider[max(now // 4, 1) : max(widest - now + 1, 0)]
    if wider.size and wider.max() > new.sum():
        reach = min(WIDENING * (now + max(now // 4, 1) + np.argmax(wider)), widest)
        return replace(cycle, knot_days=float(0.5 / step / reach))
    return replace(cycle, orders=tuple(orders[have | (new > 0)].tolist()))


def _ruling_cycle(power: Singles, step: float, variance: float) -> Cycle | None:
    """From the highest peak, where slow changes count for less. With two spots, that is an overtone."""
    frequencies = step * np.arange(power.size)
    peak = frequencies[np.argmax(power * np.minimum(frequencies, 1.0) ** 2 * (frequencies < FASTEST_PER_DAY))]
    if power[round(peak / step)] <= PEAK_POWER * np.median(power[np.abs(frequencies - peak) <= 0.5 * peak]):
        return None
    near = np.abs(frequencies - peak) < max(0.1 * peak, _LINE_BINS * step)
    weights = np.maximum(power[near] - 0.02 * power[near].max(), 0).astype(np.float64) + 1e-300
    ruling, parts = float(np.average(frequencies[near], weights=weights)), 1

    def at(multiple: float) -> float:
        return float(power[np.abs(frequencies - multiple * ruling) < max(0.04 * ruling, 2 * step)].sum())

    def stands_out(order: int, parts: int) -> bool:
        beside = max(at((order + side) / parts) for side in (-0.5, 0.5))
        return at(order / parts) > max(OVERTONE_SHARE * at(1.0), 4 * beside)

    if ruling / 2 > SLOWEST_PER_DAY and (stands_out(1, 2) or stands_out(3, 2)):
        parts = 2
    elif ruling / 3 > SLOWEST_PER_DAY and stands_out(1, 3) and stands_out(2, 3):
        parts = 3
    return Cycle(ruling / parts, (1, 2, 3, 4), FIRST_KNOT_TURNS * parts / (ruling + 1e-30), variance)


def _band_gains(power: Singles, step: float, frequency: float, orders: Ints) -> Floats:
    """For each harmonic, the log-likelihood that a band gains as it reaches one more bin to either side."""
    reach = int(0.5 * frequency / step)
    at = np.rint(orders * frequency / step).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    # Harmonics beyond the Nyquist frequency come back as aliases.
    around = power[np.abs((at + power.size - 1) % (2 * power.size - 2) - power.size + 1)]
    around = around / (np.median(around, axis=1, keepdims=True) / np.log(2) + 1e-30)
    # A sharp line beside a harmonic is no reason to widen every band.
    around = np.minimum(
        around, np.where(np.abs(np.arange(-reach, reach + 1)) > _LINE_BINS, BAND_CLIP, np.inf)
    )
    return np.cumsum(0.5 * (around[:, reach:] + around[:, reach::-1]) - BAND_COST, axis=1)
