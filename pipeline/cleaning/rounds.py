"""Flight-data cleaning: take out spikes, steps, flares and lines, and measure the noise that is left.

Slow variability is not subtracted. It stays in the noise model, where it cannot eat into a transit.
"""

import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, held, robust_sigma
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.cycle import SLOWEST_PER_DAY, Cycle, find_cycle
from trufas.pipeline.cleaning.deep_dips import find_deep_dips
from trufas.pipeline.cleaning.flares import Flares, fit_flares, is_flaring
from trufas.pipeline.cleaning.humps import Humps, find_humps
from trufas.pipeline.cleaning.lines import SIDEBANDS_PER_DAY, remove_lines
from trufas.pipeline.cleaning.photometry import MIN_SAMPLES, SEASON_GAP_DAYS
from trufas.pipeline.cleaning.scatter import point_to_point, white_variance
from trufas.pipeline.cleaning.steps import Dip, Step, find_steps
from trufas.pipeline.cleaning.wander import Wander, fit_wander
from trufas.pipeline.cleaning.whitening import FREE_JUMP, Noise

MAX_ROUNDS, FLARE_ROUNDS = 8, 3
MIN_SEASON_BINS = 200
REVIEW_DIP_DAYS = 2.5
# The share of a fitted decay that its true shape may differ by.
DECAY_DOUBT = 0.15
FADED_DECAYS = 25.0
# A round whose lines gain less chi-square than this changes the noise too little to need another.
SETTLED_GAIN = 150.0
BUSY_LINES = 12
# So many low spikes within known dips, and this share of their samples, are the tips of brief dips.
FEWEST_TIPS, TIP_SHARE = 4, 0.02
# A star is restless if its variability leaves less than this share of what white noise would tell of a dip.
RESTLESS_SHARE, USUAL_DIP_DAYS = 0.4, 0.12
# A cycle that tells this many times more of a dip than hasty rounds do is not compared with full ones.
CLEAR_GAIN = 5.0


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A cleaned series.

    Attributes:
        flux: Relative flux without the faults, with its transits and its slow variability.
        noise: The model of what is left; spikes have no weight in it.
        steps: The steps and flares that were removed.
    """

    flux: Floats
    noise: Noise
    steps: tuple[Step, ...]
    _seasons: tuple["_Season", ...]

    @property
    def dips(self) -> Bools:
        """The samples that the cleaning took for dips, and learnt nothing from."""
        return np.concatenate([season.dips for season in self._seasons])

    @property
    def own_light(self) -> Floats:
        """The flux without its steps and flares, but with its lines and its cycle."""
        return np.concatenate([season.series.flux - season.faults for season in self._seasons])

    @property
    def flare_heights(self) -> Floats:
        """Those of a star that has many."""
        return np.concatenate([season.flares.heights if season.flares else [] for season in self._seasons])

    @property
    def is_busy(self) -> bool:
        """Whether much of the star's own light was fitted, which leaves its noise with longer tails."""
        return self.is_filtered or any(
            season.flares or season.slow_lines > BUSY_LINES for season in self._seasons
        )

    @property
    def is_filtered(self) -> bool:
        """Whether the star has a cycle or humps, so that the search sees a dip otherwise than it is."""
        return any(season.cycle or season.humps for season in self._seasons)

    def filtered(self, fluxes: Floats, noise: Noise, cycles: bool = True) -> Floats:
        """Each row of fluxes as the search sees it: less what the cycle explains, its humps flattened."""
        rest, first = fluxes.copy(), 0
        for season in self._seasons:
            rows, first = slice(first, first + season.time.size), first + season.time.size
            if cycles and season.cycle and noise.weight[rows].any():
                rest[:, rows] -= season.cycle.light(season.time, rest[:, rows].copy(), noise.weight[rows])
            if season.humps:
                own = noise if season.time.size == rest.shape[1] else noise.part(rows)
                rest[:, rows] = [
                    season.humps.flattened(own, row, season.series.bin_days) for row in rest[:, rows]
                ]
        return rest


def clean(series: Series, protected: Bools | None = None) -> Cleaned:
    """Clean each observing season by itself. Nothing is learnt from `protected` samples: known transits."""
    bounds = [0]
    for gap in np.flatnonzero(np.diff(series.time) > SEASON_GAP_DAYS) + 1:
        if min(gap - bounds[-1], series.time.size - gap) >= MIN_SEASON_BINS:
            bounds.append(int(gap))
    protected = np.zeros(series.time.size, np.bool_) if protected is None else protected
    seasons = (slice(*pair) for pair in pairwise([*bounds, series.time.size]))
    return _joined([_clean_season(series.part(rows), protected[rows]) for rows in seasons])


def clean_further(cleaned: Cleaned, protected: Bools) -> Cleaned:
    """Go on from an earlier cleaning with more samples protected. What it removed stays removed."""
    parts = np.split(protected, np.cumsum([season.time.size for season in cleaned._seasons[:-1]], dtype=int))
    return _joined([season.copy().clean(part) for season, part in zip(cleaned._seasons, parts, strict=True)])


def _clean_season(series: Series, protected: Bools) -> Cleaned:
    """A star that stays restless is cleaned with its cycle taken out too, and the better one is kept."""
    season = _Season(series, hasty=True)
    plain = season.clean(protected)
    ragged = season.humps or season.flares or not season.settled
    if not season.is_stepping and not (
        ragged and _dip_information(plain.noise) < RESTLESS_SHARE * _white_information(series, plain.flux)
    ):
        return plain
    options = []
    if cycle := find_cycle(series, season.protected):
        options.append(cyclic := _Season(series, cycle, season.protected).clean(protected))
        if season.is_stepping and _measured_information(cyclic) > CLEAR_GAIN * _measured_information(plain):
            return cyclic
    if season.is_stepping:
        plain = _Season(series).clean(protected)
    return max(plain, *options, key=_measured_information) if options else plain


def _dip_information(noise: Noise) -> float:
    """The inverse variance of a usual dip's depth, as modelled."""
    begin = np.arange(0, noise.time.size, noise.time.size // 64 + 1)
    end = np.searchsorted(noise.time, noise.time[begin] + USUAL_DIP_DAYS)
    return float(noise.window_powers(np.ones(noise.time.size), begin, end).mean())


def _white_information(series: Series, flux: Floats) -> float:
    """The same for the white noise alone. A fast star adds little to the fourth differences used."""
    begin = np.arange(0, flux.size - 4, flux.size // 512 + 1)
    if begin.size < MIN_SAMPLES:
        return 0.0
    samples = np.searchsorted(series.time, series.time[begin] + USUAL_DIP_DAYS) - begin
    fourth, relative = (
        np.diff(flux[begin[:, None] + np.arange(5)], 4)[:, 0],
        series.relative_variance[begin + 2],
    )
    return float(np.mean(samples / relative) / (robust_sigma(fourth / np.sqrt(70 * relative)) ** 2 + 1e-30))


def _measured_information(cleaned: Cleaned) -> float:
    """The same as the search would find it, from dips at scattered times and the scatter of their matches."""
    noise, size = cleaned.noise, cleaned.flux.size
    begin = np.arange(0, size, size // 2048 + 1)
    end = np.searchsorted(noise.time, noise.time[begin] + USUAL_DIP_DAYS)
    # Times that follow a square keep in step with no cycle.
    span = noise.time[-1] - noise.time[0]
    starts = noise.time[0] + span * np.sqrt(np.arange(0.5, span / 2) / (span / 2))
    dips = (
        np.searchsorted(starts, noise.time) > np.searchsorted(starts + USUAL_DIP_DAYS, noise.time)
    ).astype(np.float64)
    flux, seen = cleaned.filtered(np.array([cleaned.flux, dips]), noise)
    kept = noise.solve(dips) @ seen / (noise.power(dips) + 1e-30)
    total, power = (
        np.append(0.0, np.cumsum(noise.solve(flux))),
        noise.window_powers(np.ones(size), begin, end),
    )
    scatter = robust_sigma((total[end] - total[begin]) / np.sqrt(power + 1e-30))
    return float(kept**2 * power.mean() / (scatter**2 + 1e-30))


def _joined(parts: list[Cleaned]) -> Cleaned:
    if len(parts) == 1:
        return parts[0]
    seasons = [part._seasons[0] for part in parts]
    bounds = np.cumsum([0] + [season.time.size for season in seasons[:-1]])
    terms = (
        np.concatenate([getattr(p.noise, term) for p in parts])
        for term in ("weight", "walk", "drift", "jump")
    )
    noise = Noise(np.concatenate([season.time for season in seasons]), *terms)
    noise.jump[bounds[1:]] = FREE_JUMP / noise.weight.max()
    steps = [
        Step(step.index + first, step.height, step.decay_days)
        for first, part in zip(bounds, parts, strict=True)
        for step in part.steps
    ]
    return Cleaned(np.concatenate([part.flux for part in parts]), noise, tuple(steps), tuple(seasons))


class _Season:
    """Rounds of cleaning. Each fault removed lowers the noise, and uncovers smaller ones.

    `hasty` ones end once the star `is_stepping`, as its cycle will most likely do better.
    """

    def __init__(
        self, series: Series, cycle: Cycle | None = None, hidden: Bools | None = None, hasty: bool = False
    ) -> None:
        self.series, self.time, self.cycle, self.hasty = series, series.time, cycle, hasty
        self.flux, self.light = series.flux.copy(), np.zeros(series.time.size)
        if hidden is not None:
            self._remove_cycle(~hidden / white_variance(self.flux, series.relative_variance).min())
        self.protected = np.zeros(self.time.size, np.bool_)
        self.dips = np.zeros(self.time.size, np.bool_)
        self.jump = np.zeros(self.time.size)
        self.doubt = np.zeros(self.time.size)
        self.faults = np.zeros(self.time.size)
        self.steps: list[Step] = []
        self.settled, self.slow_lines = False, 0
        self.humps: Humps | None = None
        self.flares: Flares | None = None
        self.variance: Floats | None = None
        self.wander: Wander | None = None
        breaks = np.searchsorted(self.time, np.array(series.breaks) - 0.5 * series.bin_days)
        self.breaks = breaks[breaks < self.time.size]
        for dip in find_deep_dips(self.time, self.flux):
            self._protect(dip)

    @property
    def is_stepping(self) -> bool:
        """Whether steps come as often as a cycle's turns, and so may be its steep side."""
        return bool(len(self.steps) > SLOWEST_PER_DAY * (self.time[-1] - self.time[0]))

    def copy(self) -> Self:
        other = copy.copy(self)
        other.hasty = False
        for name in ("flux", "dips", "jump", "doubt", "faults", "steps"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def clean(self, protected: Bools) -> Cleaned:
        if np.count_nonzero(~protected) >= 8:
            self.protected = protected
        noise = self._measure_noise()
        if self.cycle:
            self._remove_cycle(noise.weight * ~self.protected)
            noise = self._measure_noise()
        noise = self._settle(noise)
        if np.any(self.dips & ~self.protected):
            # A dip was judged among faults that are now gone, and may have been a step after all.
            blind = noise.without(self.protected)
            steps, dips = find_steps(blind, self.flux, self.breaks, REVIEW_DIP_DAYS)
            if steps := [step for step in steps if self.dips[step.index]]:
                self.dips[:] = False
                self._apply(steps, dips, blind)
                noise = self._settle(self._measure_noise())
        return Cleaned(self.flux, noise, tuple(self.steps), (self,))

    def _settle(self, noise: Noise) -> Noise:
        for _ in range(MAX_ROUNDS):
            if self.hasty and self.is_stepping:
                break
            blind = noise.without(self.protected | self.dips)
            steps, dips = find_steps(blind, self.flux, self.breaks)
            if self.flares is None and is_flaring(self.time, steps):
                noise = self._remove_flares(noise, len(steps))
                continue
            if steps or dips:
                self._apply(steps, dips, blind)
                blind = Noise(self.time, noise.weight, noise.walk, noise.drift, self.jump.copy())
                blind = blind.without(self.protected | self.dips | (self.doubt * noise.weight > 1))
            gains, white = remove_lines(blind, self.flux, self.series.bin_days)
            gain = sum(gains.values())
            self.slow_lines += sum(1 < each < SIDEBANDS_PER_DAY for each in gains)
            if self.cycle and (steps or dips or gain):
                self._remove_cycle(noise.weight * ~self.protected / (1 + self.doubt * noise.weight))
            if not steps and not dips and gain < SETTLED_GAIN:
                self.settled = True
                self.humps = find_humps(white, int(np.count_nonzero(blind.weight)), self.cycle)
                break
            noise = self._measure_noise()
        return noise

    def _remove_flares(self, noise: Noise, expected: int) -> Noise:
        """Each fit lowers the noise, which the next one starts afresh with."""
        doubt, jump, light = self.doubt, self.jump, np.zeros(self.time.size)
        for _ in range(FLARE_ROUNDS):
            assert self.variance is not None
            assert self.wander is not None
            weight = (noise.weight > 0) / (self.variance + doubt) / self.wander.white
            whole = self.flux + light
            self.flares = fit_flares(
                replace(noise, weight=weight, jump=jump), whole, self.protected | self.dips, expected
            )
            light, expected = self.flares.light, self.flares.heights.size
            self.flux, self.doubt, self.jump = (
                whole - light,
                doubt + self.flares.doubt,
                jump + self.flares.jump,
            )
            noise = self._measure_noise()
            blind = noise.without(self.protected | self.dips)
            remove_lines(blind, self.flux, self.series.bin_days)
            self._remove_cycle(blind.weight)
        self.faults += light
        return self._measure_noise()

    def _remove_cycle(self, weight: Floats) -> None:
        if self.cycle:
            whole = self.flux + self.light
            self.light = self.cycle.light(self.time, whole[None], weight)[0]
            self.flux = whole - self.light

    def _apply(self, steps: list[Step], dips: list[Dip], noise: Noise) -> None:
        for step in steps:
            self._remove(step, noise)
        for dip in dips:
            self._protect(dip)

    def _measure_noise(self) -> Noise:
        hidden = self.protected | self.dips
        relative = self.series.relative_variance
        variance = white_variance(self.flux, relative) if self.variance is None else self.variance
        # Spikes, and the slopes of deep eclipses, are no measure of the noise.
        quiet = ~(self.series.spikes(self.flux, variance) | hidden)
        if np.count_nonzero(quiet) >= 8:
            level = white_variance(self.flux[quiet], relative[quiet]) / relative[quiet]
            variance = relative * held(level, quiet)
        if self.cycle:
            variance = variance * self.cycle.unrest(self.time, ~hidden * point_to_point(self.flux, variance))
        self.variance, spikes = variance, self.series.spikes(self.flux, variance)
        at = np.flatnonzero(spikes & self.protected)
        low = at[self.flux[np.maximum(at - 1, 0)] + self.flux.take(at + 1, mode="clip") > 2 * self.flux[at]]
        if low.size >= max(FEWEST_TIPS, TIP_SHARE * np.count_nonzero(self.protected)):
            spikes[low] = False
        weight = ~spikes / (variance + self.doubt)
        fitted = fit_wander(self.time, self.flux, weight * ~hidden, self.jump, self.wander)
        self.wander = fitted
        walk, drift = np.full(self.time.size, fitted.walk), np.full(self.time.size, fitted.drift)
        return Noise(self.time, weight / fitted.white, walk, drift, self.jump.copy())

    def _protect(self, dip: Dip) -> None:
        margin = 0.3 * (dip.last - dip.first) + 1.5 * self.series.bin_days
        rows = slice(*np.searchsorted(self.time, [dip.first - margin, dip.last + margin]))
        self.dips[rows] = True

    def _remove(self, step: Step, noise: Noise) -> None:
        at = step.index
        end = int(np.searchsorted(self.time, self.time[at] + FADED_DECAYS * step.decay_days)) + 1
        shape = step.height * np.exp((self.time[at] - self.time[at:end]) / step.decay_days)
        self.flux[at:end] -= shape
        self.faults[at:end] += shape
        self.steps.append(step)
        if step.decay_days < 0.1:  # A flare, and not a hot pixel.
            self.doubt[at:end] += (2 * DECAY_DOUBT * shape) ** 2
        else:
            self.jump[at] += step.height**2
        self.jump[at + 1 : end] += DECAY_DOUBT**2 * np.abs(np.diff(shape**2))
        # The step may lie anywhere among the unseen samples before it, so their level is unknown.
        first = at
        while first > 0 and noise.weight[first - 1] == 0:
            first -= 1
        self.doubt[first:at] += (at - first) * step.height**2
        # A step can fall inside an exposure, and a flare takes a moment to rise.
        self.doubt[at - 1 : at + 1] += (DECAY_DOUBT * step.height) ** 2
