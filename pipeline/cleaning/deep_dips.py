"""Long, deep, smooth dips, found with no noise model: a fitted one would take them for variability."""

import numpy as np
from scipy.ndimage import median_filter

from trufas.pipeline.arrays import Floats, robust_sigma
from trufas.pipeline.cleaning.steps import Dip

CELL_DAYS, WINDOW_CELLS = 0.1, 61
DEEP_SIGMA, EDGE_SIGMA = 7.0, 1.5


def find_deep_dips(time: Floats, flux: Floats) -> list[Dip]:
    """Runs of cells far below a running median, which a step does not disturb, with both their ends seen."""
    cell = ((time - time[0]) / CELL_DAYS).astype(np.int64)
    first = np.flatnonzero(np.diff(cell, prepend=-1))
    if first.size < WINDOW_CELLS // 2:
        return []
    bounds = np.append(first, time.size)
    means = np.add.reduceat(flux, first) / np.diff(bounds)
    below = median_filter(means, min(WINDOW_CELLS, first.size), mode="mirror") - means
    # On a slope the median equals the cell itself, so the scatter between cells sets a floor.
    sigma = max(robust_sigma(below), robust_sigma(np.diff(means)))
    runs = np.flatnonzero(np.diff(below > EDGE_SIGMA * sigma, prepend=False, append=False)).reshape(-1, 2)
    runs = runs[(runs[:, 1] - runs[:, 0] > 2) & (runs[:, 0] > 0) & (runs[:, 1] < first.size)]
    return [
        Dip(float(time[bounds[begin]]), float(time[bounds[end] - 1]))
        for begin, end in runs
        if below[begin + 1 : end - 1].max()
        > max(DEEP_SIGMA * sigma, 1.5 * below[begin], 1.5 * below[end - 1])
    ]
