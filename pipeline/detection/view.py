"""A cleaned curve with known signals left out, and the filters that the search runs on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.cleaning.rounds import Cleaned
from trufas.pipeline.cleaning.steps import Step
from trufas.pipeline.cleaning.whitening import Noise
from trufas.pipeline.detection.matched import DURATIONS_DAYS, Matched, match_boxes


@dataclass(frozen=True, eq=False)
class View:
    """What one pass of the search sees.

    Attributes:
        flux: The cleaned flux.
        noise: Its noise, with no weight on the samples that are left out.
        bin_days: The width of a sample.
        steps: The steps that the cleaning removed.
    """

    flux: Floats
    noise: Noise
    bin_days: float
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, cleaned: Cleaned, left_out: Bools, bin_days: float) -> "View":
        """The cleaned curve without some samples."""
        return cls(cleaned.flux, cleaned.noise.without(left_out), bin_days, cleaned.steps)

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

    @cached_property
    def bank(self) -> list[Matched]:
        """The matched series at each duration that the sampling and the baseline allow."""
        usable = (self.bin_days < DURATIONS_DAYS) & (self.time[-1] / 4 > DURATIONS_DAYS)
        durations = DURATIONS_DAYS[usable] if usable.any() else [2 * self.bin_days]
        return [match_boxes(self.noise, self.solved, float(duration)) for duration in durations]
