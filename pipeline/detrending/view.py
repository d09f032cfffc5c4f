"""A flux and the noise that it is judged by."""

from dataclasses import dataclass
from functools import cached_property

from trufas.pipeline.arrays import Floats, running_sums
from trufas.pipeline.detrending.whitening import Noise


@dataclass(frozen=True, eq=False)
class View:
    """What a filter or a fit sees.

    Attributes:
        flux: Relative flux, without the terms of the star's model and its other signals.
        noise: What is left beside the transits.
        exposure_days: The length of each sample.
    """

    flux: Floats
    noise: Noise
    exposure_days: Floats

    @property
    def time(self) -> Floats:
        """Days from the start."""
        return self.noise.time

    @cached_property
    def solved(self) -> Floats:
        """C^(-1) flux."""
        return self.noise.solve(self.flux)

    @cached_property
    def running(self) -> tuple[Floats, Floats]:
        """The sums of `solved`, and of the weights, before each sample. Any box is the difference of two."""
        return running_sums(self.solved), running_sums(self.noise.weight)
