"""What the vetting tests may look at, and the two ways in which they report."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsFloat

from trufas.pipeline.detection.memory import HOLDING_MARGIN
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.photometry import Photometry
from trufas.pipeline.results import Candidate, VettingTest
from trufas.pipeline.vetting.channels import Channel, Channels
from trufas.pipeline.vetting.difference_image import SourceOffset, difference_images, source_offset
from trufas.pipeline.vetting.phases import PhaseScan, Waves, fit_waves, scan_phases

# The chance that two transits are one body's, where they are too weak or too cut to compare.
UNWEIGHED_PAIR = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """A signal, and the star that it was found on.

    Attributes:
        threshold: The S/N at which a signal of this kind raises an alarm.
        earlier: The same signal when it last alarmed, if it has.
    """

    signal: Signal
    photometry: Photometry
    channels: Channels
    threshold: float
    earlier: Candidate | None = None

    @property
    def least_snr(self) -> float:
        """The threshold, or the lower S/N down to which an earlier alarm stands."""
        return self.threshold - HOLDING_MARGIN * (self.earlier is not None)

    @property
    def period_certainty(self) -> float | None:
        """For a few strong transits: the chance that they are one body's, at this period."""
        if self.signal.certainty is not None:
            return max(self.signal.certainty, 1e-3)
        return UNWEIGHED_PAIR if self.period_days and self.signal.is_one_or_two else None

    @property
    def series(self) -> Series:
        """The star's bins."""
        return self.signal.model.series

    @property
    def period_days(self) -> float:
        """The period; zero for a single event."""
        return self.signal.ephemeris.period_days or 0.0

    @cached_property
    def phases(self) -> PhaseScan:
        """The other events and brightenings in the fold."""
        return scan_phases(self.signal)

    @cached_property
    def waves(self) -> Waves | None:
        """How the light between the events follows the orbit."""
        return fit_waves(self.signal, self.signal.model.starlight)

    @cached_property
    def colour_depths(self) -> list[tuple[float, float]]:
        """For each colour: how much deeper the events are in it than in white, and one sigma of that."""
        return self._depths_in(self.channels.colours)

    @cached_property
    def centroid_shifts(self) -> list[tuple[float, float]]:
        """For each axis: how far the light moves in the events, in pixels, and one sigma of that."""
        return self._depths_in(self.channels.centroids)

    @cached_property
    def source(self) -> SourceOffset | None:
        """Where the pixels place the source of the events, if they can."""
        return source_offset(difference_images(self.photometry.pixels, self.signal.ephemeris))

    def _depths_in(self, channels: Iterable[Channel]) -> list[tuple[float, float]]:
        return [depth for each in channels if (depth := each.depth(self.signal))]


def at_most(name: str, value: SupportsFloat | None, limit: float) -> VettingTest:
    """A test that fails above its limit. With no value, it passes."""
    number = None if value is None else float(value)
    return VettingTest(name, number, float(limit), number is None or number <= float(limit))


def at_least(name: str, value: SupportsFloat, limit: float) -> VettingTest:
    """A test that fails below its limit."""
    return VettingTest(name, float(value), float(limit), float(value) >= float(limit))
