"""Eclipses in the light that a model took for stellar variability."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from trufas.pipeline.arrays import Bools, Floats, kernel, robust_sigma, running_sums
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.proposals import PeriodRange, propose
from trufas.pipeline.detection.visible import EDGE_SIGMA, GROWING_PASSES, MOST_HELD, VISIBLE_SIGMA, skew
from trufas.pipeline.detrending.lines import SIDEBANDS_PER_DAY
from trufas.pipeline.detrending.model import StarModel, Transits
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.whitening import Noise
from trufas.pipeline.ephemeris import Ephemeris, same_period
from trufas.pipeline.paper.statistics import wavelet_period

# A fold has this many bins. Its eclipses stand out of their median, or fill this share beside smooth waves.
FOLD_BINS, NARROW_SHARE = 96, 0.2
# Periodic light may be an eclipse's if it has this skew. Beside waves, its fine structure must also fall this
# many times as far as it rises, which a pulsator's steep rise does not.
ECLIPSE_SKEW, FINE_SKEW = 8.0, 1.2
# A fold with under this share of its power beyond these harmonics may be spots, and needs this skew.
SMOOTH_HARMONICS, SHARP_SHARE, SMOOTH_SKEW = 3, 0.03, 40.0
# Fast pulsation is averaged out of a fold over this many bins.
BLUR_BINS = 5
# Fewer lines than this at the frequencies of eclipses are only a wave.
FEWEST_LINES = 2
# Light of this skewness, that varies this many times as much as its white noise, may hold eclipses.
LOPSIDED_SKEWNESS, LOPSIDED_VARIANCE = -0.7, 10.0
# The changes of a pulsator's light from bin to bin have this skewness.
SAWTOOTH_SKEWNESS = 1.0
# Nights are folded as white noise if what is not held varies this many times as much as that.
# Their best fold is suspect if it explains this share of all the variance.
UNEXPLAINED_VARIANCE, EXPLAINED_SHARE = 2.0, 0.3
# A longer box spans whole nights, and fits spots as well as it does eclipses.
LONGEST_NIGHTLY_DAYS = 1.0


@dataclass(frozen=True, eq=False)
class Eclipses:
    """A period whose fold falls more sharply than it rises: how deep, and in which bins."""

    period_days: float
    depth: float
    rows: Bools


def periodic_eclipses(model: StarModel, known: Transits) -> Eclipses | None:
    """Of the light that a model took for periodic, the part that looks most like eclipses.

    The periods that are tried are the cycle's, and the one that TRUFAS's wavelet search finds in the flux
    with that light given back.
    """
    cycles = [1 / season.cycle.frequency for season in model.seasons if season.cycle]
    lines = sum(line.frequency < SIDEBANDS_PER_DAY for season in model.seasons for line in season.lines)
    if not cycles and lines < FEWEST_LINES:
        return None
    rows = np.arange(model.series.time.size)[model.series.campaigns.fullest]
    rows = rows[((model.noise.weight > 0) & (known.doubt == 0))[rows]]
    if rows.size < FOLD_BINS:
        return None
    time = model.series.time[rows]
    for light in model.periodic_lights:
        flux = (model.flux + light)[rows]
        for period in filter(None, [wavelet_period(time, flux), *cycles[:1]]):
            # The sharp minimum before a pulsator's rise would pass for an eclipse.
            if is_pulsation(model, period):
                continue
            if found := _folded_eclipses(time, _less_slow(time, flux, period), period, model.series.time):
                return found
    return None


def lopsided_depth(model: StarModel) -> float | None:
    """How far the star's light falls below its median, if it falls far more than it rises."""
    seen = model.noise.weight > 0
    light = model.starlight[seen] - model.starlight[seen].mean()
    if np.mean(light * light) * model.noise.weight[seen].mean() < LOPSIDED_VARIANCE:
        return None
    is_lopsided = _skewness(light) < LOPSIDED_SKEWNESS
    return float(np.ptp(np.quantile(light, [0.01, 0.5]))) if is_lopsided else None


def is_pulsation(model: StarModel, period_days: float) -> bool:
    """Whether a cycle of this period rises far more steeply than it falls, and is not lopsided."""
    for season in model.seasons:
        if season.cycle and same_period(period_days, 1 / season.cycle.frequency):
            light = np.asarray(season.cycle_light)
            changes = np.diff(light)[np.diff(season.series.time) < 1.5 * season.series.bin_days]
            if (
                changes.size
                and _skewness(changes) > SAWTOOTH_SKEWNESS
                and _skewness(light) > LOPSIDED_SKEWNESS
            ):
                return True
    return False


def _skewness(values: Floats) -> float:
    """That of values whose mean is zero."""
    squares = values * values
    return float(np.mean(squares * values) / (squares.mean() ** 1.5 + 1e-300))


def nightly_eclipses(model: StarModel, known: Transits, held: Bools, periods: PeriodRange) -> Eclipses | None:
    """Red noise can explain eclipses that fill whole nights, so this folds as if there were none."""
    series, seen = model.series, (model.noise.weight > 0) & (known.doubt == 0)
    if not series.has_nights or np.count_nonzero(free := seen & ~held) < FOLD_BINS:
        return None
    if np.var(series.flux[free]) * np.median(model.noise.weight[free]) < UNEXPLAINED_VARIANCE:
        return None
    noise = Noise.white(series.time, seen / np.var(series.flux[seen]))
    fit = propose(Bank(model, View(series.flux, noise, series.exposure_days), None, True), periods, 0.0)
    if (
        fit is None
        or fit.ephemeris.period_days is None
        or fit.snr**2 < EXPLAINED_SHARE * np.count_nonzero(seen)
    ):
        return None
    if fit.ephemeris.duration_days > LONGEST_NIGHTLY_DAYS:
        return None
    both = _folded_eclipses(series.time[seen], series.flux[seen], fit.ephemeris.period_days, series.time)
    return Eclipses(fit.ephemeris.period_days, fit.transit.depth, fit.window | (both.rows if both else False))


@kernel
def _less_slow(time: Floats, flux: Floats, period_days: float) -> Floats:
    """The mean over one period takes out all slower changes, and nothing that repeats."""
    total, rest, first, end = running_sums(flux), np.empty(flux.size), 0, 0
    for i in range(time.size):
        while time[first] < time[i] - period_days / 2:
            first += 1
        while end < time.size and time[end] < time[i] + period_days / 2:
            end += 1
        rest[i] = flux[i] - (total[end] - total[first]) / (end - first)
    return rest


def _folded_eclipses(time: Floats, flux: Floats, period_days: float, all_times: Floats) -> Eclipses | None:
    phases = Ephemeris(period_days, 0.0, 0.0)
    index, every = (
        ((phases.offset(each) / period_days + 0.5) * FOLD_BINS).astype(np.int64) % FOLD_BINS
        for each in (time, all_times)
    )
    counts = np.bincount(index, minlength=FOLD_BINS)
    seen = np.flatnonzero(counts)
    fold = np.interp(
        np.arange(FOLD_BINS), seen, np.bincount(index, flux)[seen] / counts[seen], period=FOLD_BINS
    )
    error = robust_sigma(flux - fold[index]) / np.sqrt(counts[seen].mean()) + 1e-12
    power = np.abs(harmonics := np.fft.rfft(fold))[1:] ** 2
    is_sharp = np.sum(power[SMOOTH_HARMONICS:] - FOLD_BINS * error**2) > SHARP_SHARE * power.sum()
    fine = np.fft.irfft(harmonics * (np.arange(harmonics.size) > SMOOTH_HARMONICS + 1))
    blurred = uniform_filter1d(fold, BLUR_BINS, mode="wrap")
    trials = [(np.median(fold) - fold, ECLIPSE_SKEW if is_sharp else SMOOTH_SKEW)]
    if -fine.min() > FINE_SKEW * fine.max():
        trials.append((_waves_beside_eclipses(fold) - fold, ECLIPSE_SKEW))
    if is_sharp:
        trials.append((np.median(blurred) - blurred, ECLIPSE_SKEW))
    for below, least_skew in trials:
        inside = below > max(EDGE_SIGMA * error, 0.05 * below.max())
        inside &= np.roll(inside, 1) | np.roll(inside, -1) | (below > VISIBLE_SIGMA * error)
        inside |= np.roll(inside, 1) | np.roll(inside, -1)
        if skew(below / error, 1.0) > least_skew and inside.mean() < MOST_HELD:
            return Eclipses(period_days, float(below.max()), inside[every])
    return None


def _waves_beside_eclipses(fold: Floats) -> Floats:
    """The harmonics of spots and tides, fitted to all but the bins that lie furthest below them."""
    angles = 2 * np.pi * np.outer(np.arange(FOLD_BINS) / FOLD_BINS, np.arange(SMOOTH_HARMONICS + 2))
    waves, kept = np.hstack([np.cos(angles), np.sin(angles[:, 1:])]), np.arange(FOLD_BINS)
    for share in np.linspace(0, NARROW_SHARE, GROWING_PASSES + 2)[1:]:
        level = waves @ np.linalg.solve(waves[kept].T @ waves[kept], fold[kept] @ waves[kept])
        kept = np.argsort(level - fold)[: FOLD_BINS - round(share * FOLD_BINS)]
    return level
