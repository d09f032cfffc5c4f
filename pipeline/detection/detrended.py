"""Curves with all but their transits taken out, for the paper's statistics, plots and refits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detection.signals import FULL_SHARE
from trufas.pipeline.detrending.binning import Series, prepare_series
from trufas.pipeline.detrending.model import StarModel, Transits, fit_star
from trufas.pipeline.detrending.photometry import Photometry, bin_index
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings

PROTECTED_DURATIONS = 1.5


@dataclass(frozen=True, eq=False)
class Detrended:
    """A curve that was modelled around known transits. `time`, `flux` and `raw_flux` are its usable bins.

    Attributes:
        own: The bins in the transits that are being looked at.
        others: Those in the transits of the star's other signals.
    """

    photometry: Photometry
    series: Series
    model: StarModel
    own: Bools
    others: Bools

    @property
    def start(self) -> float:
        """The time of the curve's first usable sample."""
        return self.photometry.start

    @cached_property
    def kept(self) -> Bools:
        """Which bins are usable."""
        return self.model.noise.weight > 0

    @cached_property
    def time(self) -> Floats:
        """Days in the curve's own time system."""
        return self.start + self.series.time[self.kept]

    @cached_property
    def flux(self) -> Floats:
        """Relative flux, zero outside the transits."""
        flux = self.model.flux
        return (flux - self.model.noise.without(self.own | self.others).level(flux))[self.kept]

    @property
    def raw_flux(self) -> Floats:
        """The same bins before any detrending."""
        return self.series.flux[self.kept]

    @cached_property
    def left_out(self) -> Bools:
        """The other signals' bins. Where those are nearly all, a spoilt fold is better than an empty one."""
        return self.others & (self.others.mean() < FULL_SHARE)

    @cached_property
    def bank(self) -> Bank:
        """What a search sees without the other signals. The transits themselves do not count as its noise."""
        view = self.model.view(Transits.held_out(self.left_out))
        return Bank(self.model, view, self.own if self.own.mean() < FULL_SHARE else None)

    def regular(self) -> tuple[float, Floats]:
        """The fullest campaign's first time, and its flux at every multiple of the bin width from there."""
        flux = np.zeros(self.kept.size)
        flux[self.kept] = self.flux
        return self.start + self.series.time[self.series.campaigns.fullest.start], _on_grid(self.series, flux)


def detrend(
    curve: LightCurve,
    settings: SearchSettings,
    own: Sequence[Candidate] = (),
    others: Sequence[Candidate] = (),
    also: Ephemeris | None = None,
) -> Detrended:
    """Model a curve as the `default` preset does, keeping these candidates' transits and secondaries whole.

    `also` gives further transits of its `own`, in the curve's time system.

    Raises:
        Unsearchable: The curve holds too little.
    """
    photometry, series = prepare_series(curve, settings)
    mine, theirs = (_in_transits(series.time, photometry.start, each) for each in (own, others))
    if also:
        mine |= also.covers(photometry.start + series.time, PROTECTED_DURATIONS)
    return Detrended(photometry, series, fit_star(series, Transits.held_out(mine | theirs)), mine, theirs)


def _in_transits(time: Floats, start: float, candidates: Sequence[Candidate]) -> Bools:
    inside = np.zeros(time.size, np.bool_)
    for each in candidates:
        for transits in Ephemeris.all_of(each, start):
            inside |= transits.covers(time, PROTECTED_DURATIONS)
    return inside


def regular_series(signal: Signal) -> Floats:
    """One signal's detrended flux at every multiple of the bin width, with zeros in the gaps."""
    view = signal.view
    flux = view.flux - view.noise.without(signal.window).level(view.flux)
    # Doubtful samples shrink by their weight, as the paper's statistics take none.
    usual = np.quantile(view.noise.weight[::16], 0.3) or 1.0
    return _on_grid(signal.model.series, flux * np.minimum(view.noise.weight / usual, 1.0))


def _on_grid(series: Series, flux: Floats) -> Floats:
    """That of the fullest campaign, with zeros in the gaps."""
    rows = series.campaigns.fullest
    return np.bincount(
        bin_index(series.time[rows] - series.time[rows.start], series.bin_days), flux[rows]
    ).astype(np.float64)
