"""A cleaned curve with known signals left out, and the filters that the search runs on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, kernel
from trufas.pipeline.cleaning.rounds import USUAL_DIP_DAYS, Cleaned
from trufas.pipeline.cleaning.steps import Step
from trufas.pipeline.cleaning.whitening import Noise
from trufas.pipeline.detection.matched import (
    BRIEF_BINS,
    BRIEF_DAYS,
    CELLS,
    DURATIONS_DAYS,
    LEAST_EXCESS,
    LEAST_FILTERED_EXCESS,
    SHARP_CELLS,
    SHARP_CORRELATION,
    SHARP_DURATIONS,
    Matched,
    match_boxes,
)

CROWD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class View:
    """What one pass of the search sees.

    Attributes:
        flux: The cleaned flux.
        noise: Its noise, with no weight on the samples that are left out.
        bin_days: The width of a sample.
        steps: The steps that the cleaning removed.
        busy: As `Cleaned.is_busy`.
        crowd: Dips that the cleaning saw, if they are too many to measure the scatter among.
        refilter: If the flux is filtered: from a template, the flux and the template filtered alike.
    """

    flux: Floats
    noise: Noise
    bin_days: float
    steps: tuple[Step, ...] = ()
    busy: bool = False
    crowd: Bools | None = None
    refilter: Callable[[Floats], Floats] | None = None

    @classmethod
    def of(cls, cleaned: Cleaned, flux: Floats, left_out: Bools, bin_days: float) -> "View":
        """A cleaned curve's flux without some samples."""
        noise = cleaned.noise.without(left_out)
        crowd = cleaned.dips if np.mean(cleaned.dips & ~left_out) > CROWD_SHARE else None
        if not cleaned.is_filtered:
            return cls(flux, noise, bin_days, cleaned.steps, cleaned.is_busy, crowd)
        seen = cleaned.filtered(flux[None], noise, cycles=False)[0]
        return cls(
            seen,
            noise,
            bin_days,
            cleaned.steps,
            True,
            crowd,
            lambda dips: cleaned.filtered(np.array([flux, dips]), noise),
        )

    @property
    def time(self) -> Floats:
        """Days from the start."""
        return self.noise.time

    @cached_property
    def solved(self) -> Floats:
        """C^(-1) flux."""
        return self.noise.solve(self.flux)

    @cached_property
    def running_total(self) -> Floats:
        """The sum of `solved` before each multiple of half a bin, so that any box costs two look-ups."""
        return _running_total(self.time, self.solved, 2 / self.bin_days)

    def fitted_beside(self, template: Floats) -> tuple["View", float]:
        """The view with these dips as they were before it was filtered, and the share of them that passes."""
        if self.refilter is None:
            return self, 1.0
        flux, rest = self.refilter(template)
        solved = self.noise.solve(template)
        power = max(solved @ rest, 0.01 * solved @ template) + 1e-30
        whole = flux + (solved @ flux) / power * (template - rest)
        return replace(self, flux=whole), float(power / (solved @ template + 1e-30))

    def box_terms(self, matched: Matched) -> tuple[float, Floats, float, Floats, Floats, float]:
        """What `boxes_snr` needs for the boxes of a matched series."""
        running = (self.running_total, self.bin_days / 2)
        return matched.duration_days, *running, matched.power, matched.excess, matched.cell_days

    @property
    def durations_days(self) -> Floats:
        """Those that the sampling and the baseline allow."""
        bins = np.where(DURATIONS_DAYS < BRIEF_DAYS, BRIEF_BINS, 1.0)
        usable = (bins * self.bin_days < DURATIONS_DAYS) & (self.time[-1] / 4 > DURATIONS_DAYS)
        return DURATIONS_DAYS[usable] if usable.any() else np.array([2 * self.bin_days])

    @cached_property
    def bank(self) -> list[Matched]:
        """The matched series at each duration."""
        durations = self.durations_days
        if self.is_sharp:
            durations = np.geomspace(durations[0], durations[-1], SHARP_DURATIONS * (durations.size - 1) + 1)
        widths = np.clip(durations / self.bin_days, CELLS, SHARP_CELLS if self.is_sharp else CELLS).astype(
            np.int64
        )
        return [self._matched(float(each), int(width)) for each, width in zip(durations, widths, strict=True)]

    def _matched(self, duration_days: float, width: int) -> Matched:
        excess = None
        if self.crowd is not None:
            blind = self.noise.without(self.crowd)
            excess = match_boxes(blind, blind.solve(self.flux), duration_days, width=width).excess
        return match_boxes(self.noise, self.solved, duration_days, excess, width, self.least_excess)

    @property
    def least_excess(self) -> float:
        """The least that the measured scatter may be, over the modelled."""
        return LEAST_FILTERED_EXCESS if self.refilter else LEAST_EXCESS

    @cached_property
    def is_sharp(self) -> bool:
        """Whether a box must meet a dip's edges closely to find it."""
        if self.refilter is None:
            return False
        snr = match_boxes(self.noise, self.solved, USUAL_DIP_DAYS).snr.clip(-3, 3)
        return bool(snr[1:] @ snr[:-1] < SHARP_CORRELATION * snr @ snr)


@kernel
def _running_total(time: Floats, solved: Floats, steps_a_day: float) -> Floats:
    total = np.zeros(int(time[-1] * steps_a_day + 0.5) + 2)
    for i in range(time.size):
        total[int(time[i] * steps_a_day + 0.5) + 1] += solved[i]
    running = 0.0
    for step in range(total.size):
        total[step] = running = running + total[step]
    return total


@kernel
def boxes_snr(
    centres: Floats, duration: float, total: Floats, step: float, power: Floats, excess: Floats, cell: float
) -> float:
    """The S/N of boxes at any centres, from `View.box_terms`."""
    match = weight = 0.0
    for centre in centres:
        begin = centre - 0.5 * duration
        at = min(max(begin / cell, 0.0), power.size - 1.001)
        k = int(at)
        first = min(max(int(begin / step + 1), 0), total.size - 1)
        last = min(max(int((begin + duration) / step + 1), 0), total.size - 1)
        match += (total[first] - total[last]) / excess[k]
        weight += max(power[k] + (at - k) * (power[k + 1] - power[k]), 0.2 * max(power[k], power[k + 1]))
    return match / np.sqrt(weight) if weight > 1e-20 else -1e30
