"""Flight-data cleaning: take out spikes, steps, flares and lines, and measure the noise that is left.

Slow variability is not subtracted. It stays in the noise model, where it cannot eat into a transit.
"""

import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.deep_dips import find_deep_dips
from trufas.pipeline.cleaning.lines import remove_lines
from trufas.pipeline.cleaning.photometry import SEASON_GAP_DAYS
from trufas.pipeline.cleaning.scatter import find_spikes, white_variance
from trufas.pipeline.cleaning.steps import Dip, Step, find_steps
from trufas.pipeline.cleaning.variability import Variability, fit_variability
from trufas.pipeline.cleaning.whitening import FREE_JUMP, Noise

MAX_ROUNDS = 8
MIN_SEASON_BINS = 200
REVIEW_DIP_DAYS = 2.5
# Low samples that together last less than this are no transit.
LONGEST_SPIKE_DAYS = 0.021
# The share of a fitted decay that its true shape may differ by.
DECAY_DOUBT = 0.15
# A round whose lines gain less chi-square than this changes the noise too little to need another.
SETTLED_GAIN = 150.0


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


def clean(series: Series, protected: Bools | None = None) -> Cleaned:
    """Clean each observing season by itself. Nothing is learnt from `protected` samples: known transits."""
    bounds = [0]
    for gap in np.flatnonzero(np.diff(series.time) > SEASON_GAP_DAYS) + 1:
        if min(gap - bounds[-1], series.time.size - gap) >= MIN_SEASON_BINS:
            bounds.append(int(gap))
    seasons = [_Season(series.part(slice(*pair))) for pair in pairwise([*bounds, series.time.size])]
    return _clean_seasons(seasons, np.zeros(series.time.size, np.bool_) if protected is None else protected)


def clean_further(cleaned: Cleaned, protected: Bools) -> Cleaned:
    """Go on from an earlier cleaning with more samples protected. What it removed stays removed."""
    return _clean_seasons([season.copy() for season in cleaned._seasons], protected)


def _clean_seasons(seasons: list["_Season"], protected: Bools) -> Cleaned:
    bounds = np.cumsum([0] + [season.time.size for season in seasons[:-1]])
    parts = [
        season.clean(part) for season, part in zip(seasons, np.split(protected, bounds[1:]), strict=True)
    ]
    if len(parts) == 1:
        return parts[0]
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
    """Rounds of cleaning. Each fault removed lowers the noise, and uncovers smaller ones."""

    def __init__(self, series: Series) -> None:
        self.series, self.time = series, series.time
        self.flux = series.flux.copy()
        self.protected = np.zeros(self.time.size, np.bool_)
        self.dips = np.zeros(self.time.size, np.bool_)
        self.jump = np.zeros(self.time.size)
        self.doubt = np.zeros(self.time.size)
        self.steps: list[Step] = []
        self.variance: Floats | None = None
        self.variability: Variability | None = None
        breaks = np.searchsorted(self.time, np.array(series.breaks) - 0.5 * series.bin_days)
        self.breaks = breaks[breaks < self.time.size]
        for dip in find_deep_dips(self.time, self.flux):
            self._protect(dip)

    def copy(self) -> Self:
        other = copy.copy(self)
        for name in ("flux", "dips", "jump", "doubt", "steps"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def clean(self, protected: Bools) -> Cleaned:
        if np.count_nonzero(~protected) >= 8:
            self.protected = protected
        noise = self._settle(self._measure_noise())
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
            blind = noise.without(self.protected | self.dips)
            steps, dips = find_steps(blind, self.flux, self.breaks)
            if steps or dips:
                self._apply(steps, dips, blind)
                blind = Noise(self.time, noise.weight, noise.walk, noise.drift, self.jump.copy())
                blind = blind.without(self.protected | self.dips | (self.doubt * noise.weight > 1))
            gain = remove_lines(blind, self.flux, self.series.bin_days)
            if not steps and not dips and gain < SETTLED_GAIN:
                break
            noise = self._measure_noise()
        return noise

    def _apply(self, steps: list[Step], dips: list[Dip], noise: Noise) -> None:
        for step in steps:
            self._remove(step, noise)
        for dip in dips:
            self._protect(dip)

    def _measure_noise(self) -> Noise:
        hidden = self.protected | self.dips
        relative = self.series.relative_variance
        low_run = min(int(LONGEST_SPIKE_DAYS / self.series.bin_days), 2)
        variance = white_variance(self.flux, relative) if self.variance is None else self.variance
        # Spikes, and the slopes of deep eclipses, are no measure of the noise.
        quiet = ~(find_spikes(self.flux, variance, low_run) | hidden)
        if np.count_nonzero(quiet) >= 8:
            level = white_variance(self.flux[quiet], relative[quiet]) / relative[quiet]
            rows = np.flatnonzero(quiet)
            variance = relative * np.repeat(level, np.diff(rows[1:], prepend=0, append=quiet.size))
        self.variance, spikes = variance, find_spikes(self.flux, variance, low_run)
        weight = ~spikes / (variance + self.doubt)
        fitted = fit_variability(self.time, self.flux, weight * ~hidden, self.jump, self.variability)
        self.variability = fitted
        walk, drift = np.full(self.time.size, fitted.walk), np.full(self.time.size, fitted.drift)
        return Noise(self.time, weight / fitted.white, walk, drift, self.jump.copy())

    def _protect(self, dip: Dip) -> None:
        margin = 0.3 * (dip.last - dip.first) + 1.5 * self.series.bin_days
        rows = slice(*np.searchsorted(self.time, [dip.first - margin, dip.last + margin]))
        self.dips[rows] = True

    def _remove(self, step: Step, noise: Noise) -> None:
        at = step.index
        since = self.time[at:] - self.time[at]
        shape = step.height * np.exp(-since / step.decay_days)
        self.flux[at:] -= shape
        self.steps.append(step)
        if step.decay_days < 0.1:  # A flare, and not a hot pixel.
            self.doubt[at:] += (2 * DECAY_DOUBT * shape) ** 2
        else:
            self.jump[at] += step.height**2
        self.jump[at + 1 :] += DECAY_DOUBT**2 * np.abs(np.diff(shape**2))
        # The step may lie anywhere among the unseen samples before it, so their level is unknown.
        first = at
        while first > 0 and noise.weight[first - 1] == 0:
            first -= 1
        self.doubt[first:at] += (at - first) * step.height**2
        # A step can fall inside an exposure, and a flare takes a moment to rise.
        self.doubt[at - 1 : at + 1] += (DECAY_DOUBT * step.height) ** 2
