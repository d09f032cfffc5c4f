"""Cleaned curves with their slow variability taken out, for the paper's statistics, plots and refits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.cleaning.binning import Series, bin_photometry
from trufas.pipeline.cleaning.photometry import MIN_SAMPLES, Photometry, Unsearchable, bin_index, prepare
from trufas.pipeline.cleaning.rounds import Cleaned, clean
from trufas.pipeline.detection.signals import FULL_SHARE, Signal
from trufas.pipeline.detection.view import View
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings

PROTECTED_DURATIONS = 1.5


@dataclass(frozen=True, eq=False)
class Detrended:
    """A curve that was cleaned around known dips. `time`, `flux` and `raw_flux` are its usable bins.

    Attributes:
        own: The bins in the dips that are being looked at.
        others: Those in the dips of the star's other signals.
    """

    photometry: Photometry
    series: Series
    cleaned: Cleaned
    own: Bools
    others: Bools

    @property
    def start(self) -> float:
        """The time of the curve's first usable sample."""
        return self.photometry.start

    @cached_property
    def kept(self) -> Bools:
        """Which bins are usable."""
        return self.cleaned.noise.weight > 0

    @cached_property
    def time(self) -> Floats:
        """Days in the curve's own time system."""
        return self.start + self.series.time[self.kept]

    @cached_property
    def flux(self) -> Floats:
        """Relative flux, zero outside the dips."""
        flux = self.cleaned.flux
        return (flux - self.cleaned.noise.without(self.own | self.others).level(flux))[self.kept]

    @property
    def raw_flux(self) -> Floats:
        """The same bins before any cleaning."""
        return self.series.flux[self.kept]

    @cached_property
    def left_out(self) -> Bools:
        """The other signals' bins. Where those are nearly all, a spoilt fold is better than an empty one."""
        return self.others & (self.others.mean() < FULL_SHARE)

    @cached_property
    def view(self) -> View:
        """What a search sees without the other signals. The dips themselves do not count as its noise."""
        view = View.of(self.cleaned, self.cleaned.flux, self.left_out, self.series.bin_days)
        return replace(view, crowd=self.own) if 0 < self.own.mean() < FULL_SHARE else view

    def regular(self) -> Floats:
        """The flux at every multiple of the bin width from `start`, with zeros in the gaps."""
        return _on_grid(self.time - self.start, self.flux, self.series.bin_days)


def detrend(
    curve: LightCurve,
    settings: SearchSettings,
    own: Sequence[Candidate] = (),
    others: Sequence[Candidate] = (),
    also: Ephemeris | None = None,
) -> Detrended:
    """Clean a curve as the `default` preset does, keeping these candidates' dips and secondaries whole.

    `also` gives further dips of its `own`, in the curve's time system.

    Raises:
        Unsearchable: The curve holds too little.
    """
    photometry = prepare(curve, settings)
    series = bin_photometry(photometry)
    if (bins := series.time.size) < MIN_SAMPLES:
        raise Unsearchable(f"too few samples: they fill {bins} bins, and a search needs {MIN_SAMPLES}")
    mine, theirs = (_in_dips(series.time, photometry.start, each) for each in (own, others))
    if also:
        mine |= also.covers(photometry.start + series.time, PROTECTED_DURATIONS)
    return Detrended(photometry, series, clean(series, mine | theirs), mine, theirs)


def _in_dips(time: Floats, start: float, candidates: Sequence[Candidate]) -> Bools:
    inside = np.zeros(time.size, np.bool_)
    for each in candidates:
        for phase in (0.0, 0.5) if "secondary" in each.reasons else (0.0,):
            dips = Ephemeris.of(each, start - phase * (each.period_days or 0.0))
            inside |= dips.covers(time, PROTECTED_DURATIONS)
    return inside


def regular_series(signal: Signal) -> Floats:
    """One signal's detrended flux at every multiple of the bin width, with zeros in the gaps."""
    view = signal.view
    flux = view.flux - view.noise.without(signal.window).level(view.flux)
    # Doubtful samples shrink by their weight, as the paper's statistics take none.
    usual = np.quantile(view.noise.weight[::16], 0.3) or 1.0
    return _on_grid(view.time, flux * np.minimum(view.noise.weight / usual, 1.0), view.bin_days)


def _on_grid(time: Floats, flux: Floats, bin_days: float) -> Floats:
    return np.bincount(bin_index(time, bin_days), flux).astype(np.float64)
