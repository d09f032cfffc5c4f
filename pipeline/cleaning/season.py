"""The rounds of cleaning on one observing season."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, held
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.cycle import SLOWEST_PER_DAY, Cycle
from trufas.pipeline.cleaning.deep_dips import find_deep_dips
from trufas.pipeline.cleaning.flares import Flares, fit_flares, is_flaring
from trufas.pipeline.cleaning.humps import Humps, find_humps
from trufas.pipeline.cleaning.lines import SIDEBANDS_PER_DAY, remove_lines
from trufas.pipeline.cleaning.scatter import point_to_point, white_variance
from trufas.pipeline.cleaning.steps import Dip, Step, find_steps
from trufas.pipeline.cleaning.wander import Wander, fit_wander
from trufas.pipeline.cleaning.whitening import Noise

MAX_ROUNDS, FLARE_ROUNDS = 8, 3
REVIEW_DIP_DAYS = 2.5
# The share of a fitted decay that its true shape may differ by.
DECAY_DOUBT = 0.15
FADED_DECAYS = 25.0
# A round whose lines gain less chi-square than this changes the noise too little to need another.
SETTLED_GAIN = 150.0
# So many low spikes within known dips, and this share of their samples, are the tips of brief dips.
FEWEST_TIPS, TIP_SHARE = 4, 0.02


class Season:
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

    def clean(self, protected: Bools) -> Noise:
        """Take the faults out of `flux`, and give the noise that is left."""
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
        return noise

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
