"""Where transits may be that a model would explain away, found without trusting that model.

A model that knows of no transit can take a deep one for red noise, and a train of them for a cycle. These
functions name bins to hold out of the fit, so that the search sees them against the noise between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats, Ints, robust_sigma
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.proposals import PeriodRange, propose
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.model import StarModel, Transits, fit_star
from trufas.pipeline.detrending.red_noise import fit_red_noise
from trufas.pipeline.detrending.steps import Step, find_steps, step_terms
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.white_noise import QUIETEST, SPIKE_SIGMA, find_spikes, white_variance
from trufas.pipeline.detrending.whitening import Noise
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import LONGEST_SINGLE_DAYS
from trufas.pipeline.paper.statistics import wavelet_period

# An event is visible this far below a running median, and reaches as far as it stays below the second.
VISIBLE_SIGMA, EDGE_SIGMA = 5.0, 1.5
# The running median spans this many cells. Each scale's cells are this many times as long as the last's.
WINDOW_CELLS, SCALE_FACTOR = 21, 5
# A scale counts where the squares of what falls outweigh those of what rises by this factor.
LEAST_SKEW = 3.0
# The highest cells, of this share, set a floor to the scatter.
RISING_SHARE, GROWING_PASSES = 0.02, 3
# Up to this many events are no train, and are first set against steps.
STRAY_EVENTS = 3
# Events are held out with this share of their length on either side, but never most of the curve.
MARGIN_SHARE, MOST_HELD = 0.12, 0.75
# A fold has this many bins. Its eclipses stand out of their median, or fill this share beside smooth waves.
FOLD_BINS, NARROW_SHARE = 96, 0.2
# Periodic light may be an eclipse's if it has this skew. Beside waves, its fine structure must also fall this
# many times as far as it rises, which a pulsator's steep rise does not.
ECLIPSE_SKEW, FINE_SKEW = 8.0, 1.2
# A fold with under this share of its power beyond these harmonics may be spots, and needs this skew.
SMOOTH_HARMONICS, SHARP_SHARE, SMOOTH_SKEW = 3, 0.03, 40.0
# A line this near to a harmonic of the spacecraft's orbit, in cycles a day, is its sideband.
SIDEBAND_REACH = 2.1
# Nights are folded as white noise if what is not held varies this many times as much as that.
# Their best fold is suspect if it explains this share of all the variance.
UNEXPLAINED_VARIANCE, EXPLAINED_SHARE = 2.0, 0.3
# A longer box spans whole nights, and fits spots as well as it does eclipses.
LONGEST_NIGHTLY_DAYS = 1.0


@dataclass(frozen=True, eq=False)
class PeriodicDips:
    """A period whose fold falls more sharply than it rises: how deep, and in which bins."""

    period_days: float
    depth: float
    rows: Bools


@dataclass(frozen=True, eq=False)
class Models:
    """A `series` fitted beside some `transits`, from the `steps` that have beaten a proposal. Fits are lazy.

    The `held` bins were suspects before, and stay so.
    """

    series: Series
    orbit_s: float | None
    transits: Transits
    periods: PeriodRange
    steps: tuple[Step, ...] = ()
    held: Bools | np.bool_ = np.False_

    @cached_property
    def plain(self) -> StarModel:
        """The fit to every bin."""
        return fit_star(self.series, self.transits, self.steps)

    @cached_property
    def plain_dips(self) -> PeriodicDips | None:
        """What looks like eclipses in its periodic light."""
        return periodic_dips(self.plain, self.transits, self.orbit_s)

    @cached_property
    def holding(self) -> tuple[StarModel, Bools]:
        """The fit that learns nothing from the suspects, and their bins."""
        if (held := self.held | visible_events(self.series, self.transits, self.steps)).any():
            dips = periodic_dips(model := self._without(held), self.transits, self.orbit_s)
        else:
            model, dips = self.plain, self.plain_dips
        dips = dips or nightly_dips(model, self.transits, held, self.periods)
        return (self._without(held | dips.rows), held | dips.rows) if dips else (model, held)

    def _without(self, held: Bools) -> StarModel:
        return fit_star(self.series, self.transits + Transits.held_out(held), self.steps)


def visible_events(series: Series, known: Transits, steps: Sequence[Step]) -> Bools:
    """The bins of events that anyone would see: far below a running median, on any scale of time."""
    held, rows = np.zeros(series.time.size, np.bool_), np.flatnonzero(known.doubt == 0)
    if rows.size < WINDOW_CELLS:
        return held
    time, flux = series.time[rows], (series.flux - step_terms(series.time, steps)[0])[rows]
    if series.is_one_night:
        held[rows] = _best_box(time, flux, np.searchsorted(rows, series.pauses))
        return held
    variance = white_variance(flux, series.relative_variance[rows])
    spikes = find_spikes(flux, variance, 2)
    at = np.flatnonzero(spikes)
    sigmas = (flux[at] - 0.5 * (flux[at - 1] + flux.take(at + 1, mode="wrap"))) / np.sqrt(variance[at])
    if _skew(-sigmas[np.abs(sigmas) > VISIBLE_SIGMA], SPIKE_SIGMA) > LEAST_SKEW:
        held[rows[at[sigmas < 0]]] = True
    cell_days = SCALE_FACTOR * series.bin_days
    events: list[slice] = []
    while cell_days < min(LONGEST_SINGLE_DAYS, SCALE_FACTOR * (time[-1] - time[0]) / WINDOW_CELLS):
        used, more = ~(spikes | held[rows]), held.copy()
        found = [
            slice(*np.searchsorted(series.time, each))
            for each in _low_stretches(time[used], flux[used], cell_days)
        ]
        for event in found:
            more[event] = True
        if more.mean() < MOST_HELD:
            held, events = more, events + found
        cell_days *= SCALE_FACTOR
    if 0 < len(events) <= STRAY_EVENTS:
        # So few may be hot pixels. A step must beat the best box, in a noise that has not learnt from them.
        weight = ~spikes / variance
        noise = fit_red_noise(time, flux, weight * ~held[rows]).noise(time, weight)
        edges = rows[[step.index for step in find_steps(noise, flux, np.zeros(0, np.int64))]]
        for event in events:
            held[event] &= not np.any((event.start <= edges) & (edges < event.stop))
    return held


def periodic_dips(model: StarModel, known: Transits, orbit_s: float | None) -> PeriodicDips | None:
    """Of the light that a model took for periodic, the part that looks most like eclipses.

    The periods that are tried are the cycle's, and the one that TRUFAS's wavelet search finds in the flux
    with all periodic light given back.
    """
    cycles = [1 / season.cycle.frequency for season in model.seasons if season.cycle]
    frequencies = np.array([line.frequency for season in model.seasons for line in season.lines])
    if orbit_s:
        orbit = SECONDS_PER_DAY / orbit_s
        frequencies = frequencies[frequencies < orbit - SIDEBAND_REACH]
    rows = np.arange(model.series.time.size)[model.series.campaigns.fullest]
    rows = rows[((model.noise.weight > 0) & (known.doubt == 0))[rows]]
    if not (cycles or frequencies.size) or rows.size < FOLD_BINS:
        return None
    time, flux = model.series.time[rows], model.starlight[rows]
    periods = filter(None, [*cycles[:1], wavelet_period(time, flux)])
    return next(
        filter(
            None,
            (
                _folded_dips(time, _less_slow(time, flux, period), period, model.series.time)
                for period in periods
            ),
        ),
        None,
    )


def nightly_dips(model: StarModel, known: Transits, held: Bools, periods: PeriodRange) -> PeriodicDips | None:
    """Red noise can explain eclipses that fill whole nights, so this folds as if there were none."""
    series, seen = model.series, (model.noise.weight > 0) & (known.doubt == 0)
    if not series.is_irregular or series.is_sparse or np.count_nonzero(free := seen & ~held) < FOLD_BINS:
        return None
    if np.var(series.flux[free]) * np.median(model.noise.weight[free]) < UNEXPLAINED_VARIANCE:
        return None
    none = np.zeros(series.time.size)
    noise = Noise(series.time, seen / np.var(series.flux[seen]), none, none, none)
    fit = propose(Bank(model, View(series.flux, noise, series.exposure_days), None, True), periods, 0.0)
    if (
        fit is None
        or fit.ephemeris.period_days is None
        or fit.snr**2 < EXPLAINED_SHARE * np.count_nonzero(seen)
    ):
        return None
    if fit.ephemeris.duration_days > LONGEST_NIGHTLY_DAYS:
        return None
    both = _folded_dips(series.time[seen], series.flux[seen], fit.ephemeris.period_days, series.time)
    return PeriodicDips(
        fit.ephemeris.period_days, fit.transit.depth, fit.window | (both.rows if both else False)
    )


def _skew(below: Floats, least: float) -> float:
    return float(np.sum(np.maximum(below, 0) ** 2) / (np.sum(np.minimum(below, 0) ** 2) + least**2))


def _low_stretches(time: Floats, flux: Floats, cell_days: float) -> list[tuple[float, float]]:
    """The first and the last time of each visible event, with its margins, in cells of this length."""
    first = np.flatnonzero(np.diff((time / cell_days).astype(np.int64), prepend=-1))
    bounds = np.append(first, time.size)
    counts, free, runs = np.diff(bounds), np.ones(first.size, np.bool_), np.zeros((0, 2), np.int64)
    means = np.add.reduceat(flux, first) / counts
    # Events lower the median and widen the scatter, so both are measured again without them.
    for _ in range(GROWING_PASSES):
        if (at := np.flatnonzero(free)).size < WINDOW_CELLS // 2:
            break
        # Mirrored ends would hide an event that is just over, and repeated ones one that is not.
        level = np.max(
            [
                median_filter(means[at], min(WINDOW_CELLS, at.size), mode=each)
                for each in ("mirror", "nearest")
            ],
            axis=0,
        )
        below = (np.interp(np.arange(first.size), at, level) - means) * np.sqrt(
            np.minimum(counts / counts.mean(), 1)
        )
        # On a slope the median equals the cell itself, and spots fall no further than they rise.
        highs = -np.quantile(below[at], RISING_SHARE) / -ndtri(RISING_SHARE)
        below /= max(robust_sigma(below[at]), robust_sigma(np.diff(means[at])) / np.sqrt(2), highs, QUIETEST)
        if (
            below.max() < VISIBLE_SIGMA
            or _skew(below[np.abs(below) > VISIBLE_SIGMA], EDGE_SIGMA) < LEAST_SKEW
        ):
            break
        runs = np.flatnonzero(np.diff(below > EDGE_SIGMA, prepend=False, append=False)).reshape(-1, 2)
        visible = np.append(0, np.cumsum(below > VISIBLE_SIGMA))
        runs = runs[visible[runs[:, 1]] > visible[runs[:, 0]]]
        for begin, end in runs:
            free[begin:end] = False
    stretches = []
    for begin, end in runs:
        a, b = time[bounds[begin]], time[bounds[end] - 1]
        if (length := min(b - a, (end - begin) * cell_days)) < LONGEST_SINGLE_DAYS:
            margin = MARGIN_SHARE * length + min(cell_days, length + cell_days / SCALE_FACTOR) / 2
            stretches.append((a - margin, b + margin))
    return stretches


def _best_box(time: Floats, flux: Floats, pauses: Ints) -> Bools:
    """The box that one night falls in most, beside a line and a free level after each pause."""
    edges = np.unique(np.linspace(0, time.size, 2 * WINDOW_CELLS).astype(np.int64))
    first, end = (edges[each][:, None] for each in np.triu_indices(edges.size, 1))
    rows = np.arange(time.size)
    boxes = ((rows >= first) & (rows < end))[(end - first)[:, 0] < MOST_HELD * time.size]
    trend = np.linalg.qr(np.column_stack([time, *(rows >= at for at in (0, *pauses))]))[0]
    rest = boxes - boxes @ trend @ trend.T
    return boxes[np.argmin(rest @ flux / np.sqrt(np.sum(rest**2, axis=1) + 1e-6))]


def _less_slow(time: Floats, flux: Floats, period_days: float) -> Floats:
    """The mean over one period takes out all slower changes, and nothing that repeats."""
    total, (first, end) = (
        np.append(0.0, np.cumsum(flux)),
        np.searchsorted(time, time + period_days * np.array([[-0.5], [0.5]])),
    )
    return flux - (total[end] - total[first]) / (end - first)


def _folded_dips(time: Floats, flux: Floats, period_days: float, all_times: Floats) -> PeriodicDips | None:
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
    levels = (
        (np.median(fold), ECLIPSE_SKEW if is_sharp else SMOOTH_SKEW),
        (_waves_beside_dips(fold), ECLIPSE_SKEW),
    )[: 1 + bool(-fine.min() > FINE_SKEW * fine.max())]
    for level, least_skew in levels:
        below = level - fold
        inside = below > max(EDGE_SIGMA * error, 0.05 * below.max())
        inside &= np.roll(inside, 1) | np.roll(inside, -1) | (below > VISIBLE_SIGMA * error)
        inside |= np.roll(inside, 1) | np.roll(inside, -1)
        if _skew(below / error, 1.0) > least_skew and inside.mean() < MOST_HELD:
            return PeriodicDips(period_days, float(below.max()), inside[every])
    return None


def _waves_beside_dips(fold: Floats) -> Floats:
    """The harmonics of spots and tides, fitted to all but the bins that lie furthest below them."""
    angles = 2 * np.pi * np.outer(np.arange(FOLD_BINS) / FOLD_BINS, np.arange(SMOOTH_HARMONICS + 2))
    waves, kept = np.hstack([np.cos(angles), np.sin(angles[:, 1:])]), np.arange(FOLD_BINS)
    for share in np.linspace(0, NARROW_SHARE, GROWING_PASSES + 2)[1:]:
        level = waves @ np.linalg.solve(waves[kept].T @ waves[kept], fold[kept] @ waves[kept])
        kept = np.argsort(level - fold)[: FOLD_BINS - round(share * FOLD_BINS)]
    return level
