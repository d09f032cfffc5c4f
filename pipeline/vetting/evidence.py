"""What the vetting tests may look at, and the two ways in which they report."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import SupportsFloat

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.photometry import Photometry
from trufas.pipeline.cleaning.rounds import clean
from trufas.pipeline.detection.matched import match_boxes
from trufas.pipeline.detection.signals import Signal
from trufas.pipeline.results import VettingTest
from trufas.pipeline.vetting.phases import PhaseScan, Waves, fit_waves, scan_phases

FEWEST_BESIDE = 100


@dataclass(frozen=True, eq=False)
class Evidence:
    """A signal, and the star that it was found on.

    Attributes:
        threshold: The S/N at which a signal of this kind raises an alarm.
        own_light: The flux without its faults, but with all that the star itself does.
    """

    signal: Signal
    series: Series
    photometry: Photometry
    threshold: float
    own_light: Floats

    @property
    def period_days(self) -> float:
        """The period; zero for a lone event."""
        return self.signal.ephemeris.period_days or 0.0

    @cached_property
    def phases(self) -> PhaseScan:
        """The other dips and brightenings in the fold."""
        return scan_phases(self.signal)

    @cached_property
    def waves(self) -> Waves | None:
        """How the light between the dips follows the orbit."""
        return fit_waves(self.signal, self.own_light)

    @cached_property
    def colour_dips(self) -> list[tuple[float, float]]:
        """For each colour: how much deeper the dips are in it than in white, and one sigma of that."""
        colours = self.series.colours
        return [] if colours is None else self._dips_in(colours - self.series.flux[:, None])

    @cached_property
    def centroid_dips(self) -> list[tuple[float, float]]:
        """For each axis: how far the light moves in the dips, in pixels, and one sigma of that."""
        return [] if self.series.centroids is None else self._dips_in(self.series.centroids)

    def _dips_in(self, columns: Floats) -> list[tuple[float, float]]:
        dips, signal = [], self.signal
        for column in columns.T:
            rows = np.isfinite(column)
            values, template, window = column[rows], signal.fit.template[rows], signal.window[rows]
            if values.size > FEWEST_BESIDE and template.any() and np.ptp(values) > 0:
                cleaned = clean(replace(self.series.part(rows), flux=values - np.median(values)), window)
                noise, blind = cleaned.noise, cleaned.noise.without(window)
                excess = match_boxes(blind, blind.solve(cleaned.flux), signal.rest.duration_days).excess
                power = noise.power(template) + 1e-30
                dips.append(
                    (
                        float(-template @ noise.solve(cleaned.flux) / power),
                        float(np.sqrt(excess.mean() / power)),
                    )
                )
        return dips


def at_most(name: str, value: SupportsFloat | None, limit: float) -> VettingTest:
    """A test that fails above its limit. With no value, it passes."""
    number = None if value is None else float(value)
    return VettingTest(name, number, float(limit), number is None or number <= float(limit))


def at_least(name: str, value: SupportsFloat, limit: float) -> VettingTest:
    """A test that fails below its limit."""
    return VettingTest(name, float(value), float(limit), float(value) >= float(limit))
