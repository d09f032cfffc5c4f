"""Dips that a fitted noise model would take for variability: long, deep ones, and those that fill a night."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from trufas.pipeline.arrays import Floats, robust_sigma
from trufas.pipeline.cleaning.steps import Dip

CELL_DAYS, WINDOW_CELLS = 0.1, 61
DEEP_SIGMA, EDGE_SIGMA = 7.0, 1.5
# A box explains under this share of the parabola that the airmass leaves.
NIGHT_GAP_DAYS, NIGHT_CELLS, NIGHT_SHARE = 0.25, 24, 0.85


def find_deep_dips(time: Floats, flux: Floats) -> list[Dip]:
    """Both kinds, with no noise model."""
    bounds = np.flatnonzero(np.diff(time, prepend=-np.inf, append=np.inf) > NIGHT_GAP_DAYS)
    nights = (slice(a, b) for a, b in pairwise(bounds) if b - a >= NIGHT_CELLS and time[b - 1] - time[a] < 1)
    return [*_long_dips(time, flux), *filter(None, (_nightly_dip(time[rows], flux[rows]) for rows in nights))]


def _nightly_dip(time: Floats, flux: Floats) -> Dip | None:
    """The box, with both its ends seen, that explains nearly all of a night's departure from a line."""
    bounds = np.linspace(0, time.size, NIGHT_CELLS + 1).astype(np.int64)
    cells = np.arange(NIGHT_CELLS)
    first, last = (each + 2 for each in np.triu_indices(NIGHT_CELLS - 4, 1))
    rows = np.vstack(
        [
            np.add.reduceat(flux, bounds[:-1]) / np.diff(bounds),
            (cells >= first[:, None]) & (cells <= last[:, None]),
        ]
    )
    line = np.linalg.qr(np.vander(cells, 2))[0]
    rows = rows - rows @ line @ line.T
    means, boxes = rows[0], rows[1:]
    gains = np.minimum(boxes @ means, 0) ** 2 / np.sum(boxes**2, axis=1)
    best, white = np.argmax(gains), robust_sigma(np.diff(flux)) ** 2 / 2 * NIGHT_CELLS / time.size
    if gains[best] <= max(DEEP_SIGMA**2 * white, NIGHT_SHARE * (means @ means - NIGHT_CELLS * white)):
        return None
    return Dip(float(time[bounds[first[best]]]), float(time[bounds[last[best] + 1] - 1]))


def _long_dips(time: Floats, flux: Floats) -> list[Dip]:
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
