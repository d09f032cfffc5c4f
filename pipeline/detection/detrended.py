"""Curves with all but their transits taken out, for the paper's statistics, plots and refits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import PPM, Bools, Floats, quantile, robust_sigma
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.signal import SHAPE_DOUBT, Signal
from trufas.pipeline.detection.signals import FULL_SHARE
from trufas.pipeline.detrending.binning import Series, prepare_series
from trufas.pipeline.detrending.model import StarModel, Transits, fit_star
from trufas.pipeline.detrending.photometry import MIN_SAMPLES, Photometry, bin_index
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
        measured: Candidates whose fits also say where the baseline lies in their transits.
    """

    photometry: Photometry
    series: Series
    model: StarModel
    own: Bools
    others: Bools
    measured: Sequence[Candidate] = ()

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
        return self.flux_keeping(np.False_)

    def flux_keeping(self, rows: Bools | np.bool_) -> Floats:
        """The same, with whatever lies in these further bins kept whole too."""
        flux, fitted = self.model.flux, self._fitted
        held = (self.own | self.others) & (fitted.doubt == 0) | rows
        return (flux - self.model.noise.without(held).doubting(fitted.doubt).level(flux + fitted.light))[
            self.kept
        ]

    @cached_property
    def _fitted(self) -> Transits:
        """The measured transits, each at its own depth, so that unlike ones stay unlike in the plots."""
        time, total = self.start + self.series.time, Transits.none(self.series)
        for each in (
            each for each in self.measured if each.shape and each.transit_times and each.depth_ppm > 0
        ):
            transits = Ephemeris.of(each)
            centres, depths = np.array([(own.epoch_bjd, own.depth_ppm) for own in each.transit_times]).T
            cycles, observed = transits.cycle(time), transits.cycle(centres)
            rows = transits.covers(time, PROTECTED_DURATIONS) & np.isin(cycles, observed)
            light = (
                (1 - each.model(time, self.series.bin_days))
                * np.interp(cycles, observed, depths)
                / each.depth_ppm
            )
            samples = max(transits.duration_days / self.series.bin_days, 1.0)
            total += Transits(rows * light, rows * samples * (SHAPE_DOUBT * each.depth_ppm * PPM) ** 2)
        return total

    def flattened(self) -> tuple[Floats, Floats, Floats]:
        """The time, the flux and the white noise of each usable sample, also where a bin holds several."""
        weight, samples = self.model.noise.weight, self.series.samples
        # The noise model is fitted for transits of hours, and may misjudge the scatter of single bins.
        if np.count_nonzero(outside := ~(self.own | self.others)[self.kept]) >= MIN_SAMPLES:
            weight = weight / (robust_sigma((self.flux * np.sqrt(weight[self.kept]))[outside]) or 1.0) ** 2
        if samples is None:
            return self.time, self.flux, weight[self.kept] ** -0.5
        trend = np.interp(samples.time, self.series.time[self.kept], self.raw_flux - self.flux)
        # Interpolation follows the trend within a bin, and must not move the bin's mean.
        trend += (self._whole(self.raw_flux - self.flux) - np.bincount(samples.bin, samples.share * trend))[
            samples.bin
        ]
        rows = self.kept[samples.bin]
        errors = (weight[samples.bin] * samples.share)[rows] ** -0.5
        return self.start + samples.time[rows], (samples.flux - trend)[rows], errors

    def noise(self, duration_days: float) -> float:
        """The usual error of the depth of one box of this length, away from all known transits."""
        box_days = max(duration_days, self.series.bin_days)
        power = self.bank.without_held.matched(box_days).power
        if not power.any():
            return np.inf
        # Boxes at the edges of gaps are partly empty, and would count as noisy.
        full = power[power > 0.5 * np.quantile(power[power > 0], 0.9)]
        return float(np.sqrt(box_days / duration_days / np.mean(full)))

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
        first = self.start + self.series.time[self.series.campaigns.fullest.start]
        return first, _on_grid(self.series, self._whole(self.flux))

    def _whole(self, values: Floats) -> Floats:
        """The values of the usable bins at every bin, with zeros in the others."""
        whole = np.zeros(self.kept.size)
        whole[self.kept] = values
        return whole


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
    mine, theirs = (in_transits(series.time, photometry.start, each) for each in (own, others))
    if also:
        mine |= also.covers(photometry.start + series.time, PROTECTED_DURATIONS)
    model = fit_star(series, Transits.held_out(mine | theirs))
    return Detrended(photometry, series, model, mine, theirs, (*own, *others))


def in_transits(time: Floats, start: float, candidates: Sequence[Candidate]) -> Bools:
    """Which of these days from `start` lie in or beside the candidates' transits and secondary eclipses."""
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
    usual = quantile(view.noise.weight[::16], 0.3) or 1.0
    return _on_grid(signal.model.series, flux * np.minimum(view.noise.weight / usual, 1.0))


def _on_grid(series: Series, flux: Floats) -> Floats:
    """That of the fullest campaign, with zeros in the gaps."""
    rows = series.campaigns.fullest
    return np.bincount(
        bin_index(series.time[rows] - series.time[rows.start], series.bin_days), flux[rows]
    ).astype(np.float64)
