"""Samples of any cadence become one weighted sample for each bin that holds data. Gaps stay empty."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats, Ints, median, robust_sigma
from trufas.pipeline.cleaning.photometry import MIN_BIN_S, Photometry, bin_index, varying
from trufas.pipeline.cleaning.scatter import block_variances, find_spikes, point_to_point, white_variance
from trufas.pipeline.instruments import measure_cadence_s

# A fast cadence is kept down to bins of this width, as far as this many of them cover the data.
FINEST_BIN_S, MOST_BINS = 110.0, 40_000
SMOOTH_RATIO = 1.2
# Low samples that together last less than this are no transit: in usual bins, and in finer ones.
LONGEST_SPIKE_DAYS, LONGEST_FINE_SPIKE_DAYS = 0.021, 0.004


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples behind the bins: each one's time, flux, bin, and share of that bin's weight."""

    time: Floats
    flux: Floats
    bin: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Binned photometry.

    Attributes:
        time: The mean time of each bin's samples, in days from the start.
        flux: Relative flux.
        relative_variance: Each bin's variance, up to a factor that is measured locally.
        bin_days: The width of a bin.
        breaks: Times at which a delivery begins.
        colours: The relative flux in each colour, of shape (bins, 3).
        centroids: The light's place in pixels, of shape (bins, 2).
        samples: What the bins were made of, if any holds more than one.
    """

    time: Floats
    flux: Floats
    relative_variance: Floats
    bin_days: float
    breaks: tuple[float, ...] = ()
    colours: Floats | None = None
    centroids: Floats | None = None
    samples: Samples | None = None

    def spikes(self, flux: Floats, variance: Floats) -> Bools:
        """Samples far from their neighbours. A low one with none nearby may be all that shows of a dip."""
        fine = self.bin_days * SECONDS_PER_DAY < MIN_BIN_S
        low_run = min(int((LONGEST_FINE_SPIKE_DAYS if fine else LONGEST_SPIKE_DAYS) / self.bin_days), 2)
        spikes = find_spikes(flux, variance, low_run)
        at = np.flatnonzero(spikes[1:-1]) + 1
        alone = (
            np.minimum(self.time[at] - self.time[at - 1], self.time[at + 1] - self.time[at])
            > 1.2 * LONGEST_SPIKE_DAYS
        )
        spikes[at[alone & (2 * flux[at] < flux[at - 1] + flux[at + 1])]] = False
        return spikes

    def part(self, rows: slice | Bools) -> Self:
        """These bins alone, with their flux and nothing beside it."""
        return type(self)(
            self.time[rows], self.flux[rows], self.relative_variance[rows], self.bin_days, self.breaks
        )


def bin_photometry(photometry: Photometry) -> Series:
    """Average by time. Spikes go first, while a fast cadence still shows them as single samples."""
    time, flux = photometry.time, photometry.flux
    colours, centroids = _relative_colours(photometry.colours), photometry.centroids
    variance = _relative_variance(photometry)
    if not (real := varying(time, flux)).all():
        time, flux, variance = time[real], flux[real], variance[real]
        colours, centroids = (None if each is None else each[real] for each in (colours, centroids))
    index = bin_index(time, bin_days := _bin_days(photometry))
    if np.all(index[1:] > index[:-1]):
        return Series(time, flux, variance, bin_days, photometry.breaks, colours, centroids)
    shared = np.bincount(index)[index] > 1
    rows = np.arange(time.size)
    noise = white_variance(flux, variance)
    for _ in range(2):  # A second pass reaches the middle of a run of spikes.
        rows = rows[~(find_spikes(flux[rows], noise[rows], 2) & shared[rows])]
    first = np.flatnonzero(np.diff(index[rows], prepend=-1))
    weight = 1 / variance[rows]
    total = np.add.reduceat(weight, first)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(weight * values[rows], first) / total

    colours, centroids = (
        None if each is None else np.column_stack([*map(mean, each.T)]) for each in (colours, centroids)
    )
    bins = np.repeat(np.arange(first.size), np.diff(first, append=rows.size))
    samples = Samples(time[rows], flux[rows], bins, weight / total[bins])
    return Series(mean(time), mean(flux), 1 / total, bin_days, photometry.breaks, colours, centroids, samples)


def _bin_days(photometry: Photometry) -> float:
    """The data's own cadence, where the whole curve keeps a fast one. Scattered samples get brief bins."""
    usual_s, steps_s = photometry.bin_days * SECONDS_PER_DAY, np.diff(photometry.time) * SECONDS_PER_DAY
    if np.mean(np.abs(steps_s - usual_s) < 0.01 * usual_s) > 0.5:
        return photometry.bin_days
    cadence_s = measure_cadence_s(photometry.time)
    if np.mean(np.abs(steps_s / cadence_s - 1) < 0.2) < 0.4:
        return min(usual_s, max(MIN_BIN_S, 0.0 if cadence_s > 3600 else cadence_s)) / SECONDS_PER_DAY
    covered_s = steps_s[steps_s < 1.5 * usual_s].sum()
    if steps_s[steps_s < 1.5 * cadence_s].sum() < 0.9 * covered_s:
        return photometry.bin_days
    fine_s = cadence_s * float(np.ceil(max(FINEST_BIN_S, covered_s / MOST_BINS) / cadence_s - 0.01))
    if fine_s > 0.99 * usual_s:
        return photometry.bin_days
    # A curve that was resampled is smooth between its samples, and has nothing to show there.
    flux, lag = photometry.flux, round(usual_s / cadence_s)
    smooth = robust_sigma(flux[lag:] - flux[:-lag]) > SMOOTH_RATIO * robust_sigma(np.diff(flux))
    return photometry.bin_days if smooth else fine_s / SECONDS_PER_DAY


def _relative_colours(colours: Floats | None) -> Floats | None:
    if colours is None or not np.isfinite(colours).any(axis=0).all():
        return None
    levels = np.nanmedian(colours, axis=0)
    return colours / levels - 1 if np.all(levels > 0) else None


def _relative_variance(photometry: Photometry) -> Floats:
    """From the error bars where they describe the scatter better than the exposure times do."""
    variance = np.ones(photometry.time.size)
    slow_s, fast_s = photometry.instrument.cadence_s, photometry.instrument.fast_cadence_s
    if slow_s and fast_s:
        close = np.diff(photometry.time) * SECONDS_PER_DAY < 1.5 * fast_s
        variance[np.append(close, False) | np.append(False, close)] = slow_s / fast_s
    errors = photometry.flux_err
    if errors is None or not np.all(np.isfinite(errors) & (errors > 0)):
        return variance
    stated = np.clip(errors / median(errors), 0.05, 1e3) ** 2
    return min(variance, stated, key=lambda option: _misfit(photometry.flux, option))


def _misfit(flux: Floats, relative_variance: Floats) -> float:
    """Minus twice the log-likelihood of a sample, with the noise level free in each block."""
    levels = block_variances(point_to_point(flux, relative_variance), 256)
    pairs = relative_variance[1:] + relative_variance[:-1]
    return float(np.mean(np.log(levels + 1e-30)) + np.mean(np.log(pairs)))
