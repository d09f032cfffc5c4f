"""Samples of any cadence become one weighted sample for each bin that holds data. Gaps stay empty."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats, Ints, median, robust_sigma
from trufas.pipeline.detrending.campaigns import SEASON_GAP_DAYS, Campaigns
from trufas.pipeline.detrending.photometry import (
    MIN_BIN_S,
    MIN_SAMPLES,
    SHORT_GAP_DAYS,
    Photometry,
    Unsearchable,
    bin_index,
    prepare,
    varying,
)
from trufas.pipeline.detrending.white_noise import (
    block_variances,
    find_spikes,
    point_to_point,
    white_variance,
)
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.settings import SearchSettings

# A fast cadence is kept down to bins of this width, as far as this many of them cover the data.
FINEST_BIN_S, MOST_BINS = 110.0, 40_000
# A curve that scatters this much more between bins than between samples was resampled.
SMOOTH_RATIO = 1.2
# Samples further apart than this are brief exposures, and not the means of the time between them.
LONGEST_EXPOSURE_S = 3700.0
# A curve no longer than this is one night. Its pauses may be meridian flips, after which the level is free.
NIGHT_DAYS, PAUSE_BINS = 0.7, 2.5
IRREGULAR_FILL, SPARSE_BINS = 0.6, 4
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

    @cached_property
    def campaigns(self) -> Campaigns:
        """Its stretches that lie far apart."""
        return Campaigns.of(self.time)

    @cached_property
    def exposure_days(self) -> Floats:
        """The length of each bin."""
        return np.full(self.time.size, self.bin_days)

    @property
    def is_one_night(self) -> bool:
        """Whether it is too short to show what the star does between transits."""
        return bool(self.time[-1] - self.time[0] < NIGHT_DAYS)

    @cached_property
    def is_irregular(self) -> bool:
        """Whether most of its seasons' time lies in gaps that could hide a transit, as from the ground."""
        steps = np.diff(self.time)
        return bool(
            steps[steps < SHORT_GAP_DAYS].sum() <= IRREGULAR_FILL * steps[steps < SEASON_GAP_DAYS].sum()
        )

    @cached_property
    def is_sparse(self) -> bool:
        """Whether it is irregular, and most of its visits are too brief to follow a transit."""
        if not self.is_irregular:
            return False
        gaps = np.flatnonzero(np.diff(self.time, prepend=-np.inf, append=np.inf) > SHORT_GAP_DAYS)
        return bool(np.median(np.diff(gaps)) < SPARSE_BINS)

    @property
    def has_nights(self) -> bool:
        """Whether it is irregular, and follows the star for hours at a time."""
        return self.is_irregular and not self.is_sparse

    @property
    def pauses(self) -> Ints:
        """The bins with which a single night goes on after a pause."""
        return np.flatnonzero((np.diff(self.time) > PAUSE_BINS * self.bin_days) & self.is_one_night) + 1

    @cached_property
    def alone(self) -> Bools:
        """The bins with no neighbour near enough to show whether a low one is a spike."""
        steps = np.diff(self.time, prepend=-np.inf, append=np.inf)
        return np.minimum(steps[1:], steps[:-1]) > 1.2 * LONGEST_SPIKE_DAYS

    def spikes(self, flux: Floats, variance: Floats) -> Bools:
        """Samples far from their neighbours. A low one with none nearby may be a whole transit."""
        fine = self.bin_days * SECONDS_PER_DAY < MIN_BIN_S
        low_run = min(int((LONGEST_FINE_SPIKE_DAYS if fine else LONGEST_SPIKE_DAYS) / self.bin_days), 2)
        spikes = find_spikes(flux, variance, low_run)
        at = np.flatnonzero(spikes & self.alone)
        spikes[at[2 * flux[at] < flux[at - 1] + flux.take(at + 1, mode="wrap")]] = False
        return spikes

    def part(self, rows: slice | Bools) -> Self:
        """These bins alone, with their flux and nothing beside it."""
        return type(self)(
            self.time[rows], self.flux[rows], self.relative_variance[rows], self.bin_days, self.breaks
        )


def prepare_series(curve: LightCurve, settings: SearchSettings) -> tuple[Photometry, Series]:
    """A curve's usable samples and their bins, without those that are too few and too far from the rest.

    Raises:
        Unsearchable: The curve holds too little.
    """
    photometry = prepare(curve, settings)
    series = bin_photometry(photometry)
    if (bins := series.time.size) < MIN_SAMPLES:
        raise Unsearchable(f"too few samples: they fill {bins} bins, and a search needs {MIN_SAMPLES}")
    campaigns = series.campaigns
    if campaigns.sizes.min() >= MIN_SAMPLES:
        return photometry, series
    kept = np.zeros(len(curve), np.bool_)
    for first, last, _ in campaigns.spans[campaigns.sizes >= MIN_SAMPLES] + photometry.start:
        kept |= (curve.time > first - 1) & (curve.time < last + 1)
    photometry, series = prepare_series(curve.select(kept), settings)
    note = f"{np.count_nonzero(~kept)} samples lie too far from the others to add anything, and were left out"
    return replace(photometry, notes=(*photometry.notes, note)), series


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
    shared = (np.diff(index, prepend=-1) == 0) | (np.diff(index, append=-1) == 0)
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
    if usual_s > LONGEST_EXPOSURE_S:
        return MIN_BIN_S / SECONDS_PER_DAY
    if np.mean(np.abs(steps_s - usual_s) < 0.01 * usual_s) > 0.5:
        return photometry.bin_days
    cadence_s = measure_cadence_s(photometry.time)
    if np.mean(np.abs(steps_s / cadence_s - 1) < 0.2) < 0.4:
        return min(usual_s, max(MIN_BIN_S, cadence_s)) / SECONDS_PER_DAY
    covered_s = steps_s[steps_s < 1.5 * usual_s].sum()
    if steps_s[steps_s < 1.5 * cadence_s].sum() < 0.9 * covered_s:
        return photometry.bin_days
    fine_s = cadence_s * float(np.ceil(max(FINEST_BIN_S, covered_s / MOST_BINS) / cadence_s - 0.01))
    if fine_s > 0.99 * usual_s:
        return photometry.bin_days
    # A curve that was resampled is smooth between its samples, and has nothing to show there.
    flux, lag = photometry.flux, round(usual_s / cadence_s)
    smooth = photometry.baseline_days > NIGHT_DAYS and (
        robust_sigma(flux[lag:] - flux[:-lag]) > SMOOTH_RATIO * robust_sigma(np.diff(flux))
    )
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
