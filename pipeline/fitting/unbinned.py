"""A signal's transits at the data's own cadence, where the search saw them in bins."""

import numpy as np

from trufas.pipeline.arrays import Bools
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.whitening import Noise


def unbin(view: View, series: Series, window: Bools) -> tuple[View, Bools] | None:
    """The view with the bins of a window taken apart, and which of its samples came out of them.

    None if there are no such bins. A bin's samples share its detrending and its weight.
    """
    if (samples := series.samples) is None:
        return None
    counts = np.bincount(samples.bin, minlength=view.time.size)
    split = (counts > 1) & window & (view.noise.weight > 0)
    if not split.any():
        return None
    rows = np.flatnonzero(split[samples.bin])
    bins = np.repeat(np.arange(counts.size), np.where(split, counts, 1))
    fast, time, flux = split[bins], view.time[bins], view.flux[bins]
    share, exposure = np.ones(bins.size), view.exposure_days[bins]
    time[fast], share[fast] = samples.time[rows], samples.share[rows]
    flux[fast] = samples.flux[rows] + np.interp(time[fast], view.time, view.flux - series.flux)
    steps = np.diff(time, prepend=-np.inf, append=np.inf)
    exposure[fast] = np.clip(np.minimum(steps[1:], steps[:-1])[fast], 1e-5, series.bin_days)
    old = view.noise
    jump = old.jump[bins] * (np.diff(bins, prepend=-1) > 0)
    noise = Noise(time, old.weight[bins] * share, old.walk[bins], old.drift[bins], jump)
    return View(flux, noise, exposure), fast
