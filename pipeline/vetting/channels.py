"""A star's colours and centroids. Each is modelled once, for all the star's signals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.model import Transits, fit_star
from trufas.pipeline.detrending.view import View

FEWEST_BESIDE = 100


@dataclass(frozen=True, eq=False)
class Channel:
    """One value for each of a series' bins, or NaN. Its model learns nothing from the `held` bins."""

    series: Series
    values: Floats
    held: Bools

    def depth(self, signal: Signal) -> tuple[float, float] | None:
        """How far it falls in a signal's events, and one sigma of that; None if it cannot tell."""
        rows = np.isfinite(self.values)
        template = signal.fit.template[rows]
        if template.size <= FEWEST_BESIDE or not template.any() or np.ptp(self.values[rows]) == 0:
            return None
        view, excess = self._bank.view, self._bank.without_held.matched(signal.rest.duration_days).excess
        power = view.noise.power(template) + 1e-30
        return float(-template @ view.solved / power), float(np.sqrt(excess.mean() / power))

    @cached_property
    def _bank(self) -> Bank:
        values = self.values[rows := np.isfinite(self.values)]
        series = replace(self.series.part(rows), flux=values - np.median(values))
        model = fit_star(series, Transits.held_out(self.held[rows]))
        return Bank(model, View(model.flux, model.noise, series.exposure_days), self.held[rows])


@dataclass(frozen=True)
class Channels:
    """Each of the `colours` less the white light, and the `centroids` along each axis."""

    colours: tuple[Channel, ...] = ()
    centroids: tuple[Channel, ...] = ()

    @classmethod
    def of(cls, series: Series, held: Bools) -> "Channels":
        """Those that a series has."""
        colours = () if series.colours is None else series.colours.T - series.flux
        centroids = () if series.centroids is None else series.centroids.T
        return cls(*(tuple(Channel(series, row, held) for row in rows) for rows in (colours, centroids)))
