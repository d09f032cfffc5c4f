"""A signal's dips at the data's own cadence, where the search saw them in bins."""

from dataclasses import replace

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.whitening import Noise
from trufas.pipeline.detection.fit import EPOCH, PERIOD, Fit
from trufas.pipeline.detection.view import View
from trufas.pipeline.fitting.bodies import Bodies


def unbin(view: View, series: Series, fit: Fit) -> tuple[View, Floats, int] | None:
    """The view with the bins around the dips taken apart, each exposure, and how many fast ones lie in a dip.

    None if there are no such bins. A bin's samples share its cleaning and its weight.
    """
    if (samples := series.samples) is None:
        return None
    counts = np.bincount(samples.bin, minlength=view.time.size)
    split = (counts > 1) & fit.window(view) & (view.noise.weight > 0)
    if not split.any():
        return None
    rows = np.flatnonzero(split[samples.bin])
    bins = np.repeat(np.arange(counts.size), np.where(split, counts, 1))
    fast, time, flux = split[bins], view.time[bins], view.flux[bins]
    share, exposure = np.ones(bins.size), np.full(bins.size, view.bin_days)
    time[fast], share[fast] = samples.time[rows], samples.share[rows]
    flux[fast] = samples.flux[rows] + np.interp(time[fast], view.time, view.flux - series.flux)
    steps = np.diff(time, prepend=-np.inf, append=np.inf)
    exposure[fast] = np.clip(np.minimum(steps[1:], steps[:-1])[fast], 1e-5, view.bin_days)
    old = view.noise
    jump = old.jump[bins] * (np.diff(bins, prepend=-1) > 0)
    noise = Noise(time, old.weight[bins] * share, old.walk[bins], old.drift[bins], jump)
    return (
        View(flux, noise, view.bin_days),
        exposure,
        int(np.count_nonzero(fast & fit.ephemeris.covers(time))),
    )


def retimed(view: View, exposure_days: Floats, fit: Fit, bodies: Bodies) -> Fit:
    """The fit with its epoch and period moved to where the likeliest body fits these samples best."""
    ephemeris = fit.ephemeris
    rows = np.flatnonzero(fit.window(view))
    offset, cycle = ephemeris.offset(view.time[rows]), ephemeris.cycle(view.time[rows])
    timing, covariance = np.ix_([EPOCH, PERIOD], [EPOCH, PERIOD]), fit.covariance.copy()
    before = covariance[timing]
    # An edge is not timed by less of it than the error spans, or the noise would make the slope.
    lag, exposure = max(np.sqrt(before[0, 0]), 1e-5), exposure_days[rows]
    prior, moved = np.linalg.inv(25 * before), np.zeros(2)
    for _ in range(4):
        late = offset - moved[0] - moved[1] * cycle
        slope = (bodies.best_dip(late - lag, exposure) - bodies.best_dip(late + lag, exposure)) / (2 * lag)
        columns = np.column_stack([slope, slope * cycle, bodies.best_dip(late, exposure)])
        products = view.noise.products(rows, columns)
        covariance[timing] = np.linalg.inv(products[:2, :2] + prior)
        moved += covariance[timing] @ (-view.solved[rows] @ columns[:, :2] - products[:2, 2] - prior @ moved)
    period = ephemeris.period_days and ephemeris.period_days + float(moved[1])
    ephemeris = replace(ephemeris, epoch=ephemeris.epoch + float(moved[0]), period_days=period)
    return replace(fit, transit=replace(fit.transit, ephemeris=ephemeris), covariance=covariance)
