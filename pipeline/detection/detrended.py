"""Cleaned curves with their slow variability taken out, for the paper's statistics and for plots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.cleaning.binning import bin_photometry
from trufas.pipeline.cleaning.photometry import bin_index, prepare
from trufas.pipeline.cleaning.rounds import clean
from trufas.pipeline.detection.signals import Signal
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings


@dataclass(frozen=True, eq=False)
class Detrended:
    """A binned curve that is flat but for its dips.

    Attributes:
        time: Days in the curve's own time system.
        flux: Relative flux, zero outside the dips.
        raw_flux: The same bins before any cleaning.
        start: The time of the curve's first usable sample.
        bin_days: The width of a bin.
    """

    time: Floats
    flux: Floats
    raw_flux: Floats
    start: float
    bin_days: float

    def regular(self) -> Floats:
        """The flux at every multiple of `bin_days` from `start`, with zeros in the gaps."""
        return _on_grid(self.time - self.start, self.flux, self.bin_days)


def detrend(curve: LightCurve, settings: SearchSettings, candidates: Sequence[Candidate] = ()) -> Detrended:
    """Clean a curve as the `default` preset does, keeping these candidates' dips and secondaries whole.

    Raises:
        Unsearchable: The curve holds too little.
    """
    photometry = prepare(curve, settings)
    series = bin_photometry(photometry)
    protected = np.zeros(series.time.size, np.bool_)
    for each in candidates:
        for phase in (0.0, 0.5) if "secondary" in each.reasons else (0.0,):
            dips = Ephemeris.of(each, photometry.start - phase * (each.period_days or 0.0))
            protected |= dips.covers(series.time, 1.5)
    cleaned = clean(series, protected)
    flux = cleaned.flux - cleaned.noise.without(protected).level(cleaned.flux)
    kept = cleaned.noise.weight > 0
    time = photometry.start + series.time[kept]
    return Detrended(time, flux[kept], series.flux[kept], photometry.start, series.bin_days)


def regular_series(signal: Signal) -> Floats:
    """One signal's detrended flux at every multiple of the bin width, with zeros in the gaps."""
    view = signal.view
    flux = view.flux - view.noise.without(signal.window).level(view.flux)
    # Doubtful samples shrink by their weight, as the paper's statistics take none.
    usual = np.quantile(view.noise.weight[::16], 0.3) or 1.0
    return _on_grid(view.time, flux * np.minimum(view.noise.weight / usual, 1.0), view.bin_days)


def _on_grid(time: Floats, flux: Floats, bin_days: float) -> Floats:
    return np.bincount(bin_index(time, bin_days), flux).astype(np.float64)
