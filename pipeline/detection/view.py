"""A cleaned curve with known signals left out, and the filters that the search runs on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Floats, kernel
from trufas.pipeline.cleaning.steps import Step
from trufas.pipeline.cleaning.whitening import Noise
from trufas.pipeline.detection.matched import BRIEF_BINS, BRIEF_DAYS, DURATIONS_DAYS, Matched, match_boxes


@dataclass(frozen=True, eq=False)
class View:
    """What one pass of the search sees.

    Attributes:
        flux: The cleaned flux.
        noise: Its noise, with no weight on the samples that are left out.
        bin_days: The width of a sample.
        steps: The steps that the cleaning removed.
        without_cycles: As in `Cleaned`, if the star has a cycle.
    """

    flux: Floats
    noise: Noise
    bin_days: float
    steps: tuple[Step, ...] = ()
    without_cycles: Callable[[Floats, Floats], Floats] | None = None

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
        index = (self.time * (2 / self.bin_days) + 0.5).astype(np.int64)
        return np.append(0.0, np.cumsum(np.bincount(index, self.solved)))

    def fitted_beside(self, template: Floats) -> tuple["View", float]:
        """The star's cycle fitted together with some dips, and the share of their power that it leaves them."""
        if self.without_cycles is None:
            return self, 1.0
        flux, rest = self.without_cycles(np.array([self.flux, template]), self.noise.weight)
        solved = self.noise.solve(template)
        power = max(solved @ rest, 0.01 * solved @ template) + 1e-30
        whole = flux + (solved @ flux) / power * (template - rest)
        return replace(self, flux=whole), min(float(power / (solved @ template + 1e-30)), 1.0)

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
        return [match_boxes(self.noise, self.solved, float(duration)) for duration in self.durations_days]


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
