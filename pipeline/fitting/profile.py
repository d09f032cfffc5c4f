"""A signal's transits folded about their centre, so that any symmetric shape is judged without the samples.

The fold is cut into cells. Each sample's exposure lies in some of them, and the star's noise model gives the
cells' exact products. So every cadence counts as it was exposed, and the baseline stays free.
"""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.windows import Windows
from trufas.pipeline.fitting.least_squares import Fit

CELLS = 36
# A body's real transit departs from the model, by spots and a rough limb, enough to keep it under this S/N.
HIGHEST_SNR = 250.0


@dataclass(frozen=True, eq=False)
class Profile:
    """For the depths `d` of a shape in the cells, chi-square is `d @ products @ d - 2 d @ matches`.

    Attributes:
        edges: The cells' edges, in days from the transit's centre.
        products: Those of the cells with each other, by the inverse covariance of the noise.
        matches: Those of the cells with the lost light.
    """

    edges: Floats
    products: Floats
    matches: Floats


def fold_profile(view: View, fit: Fit, snr: float) -> Profile:
    """The profile of a fitted signal, with the noise scaled to the `snr` that its measured scatter gives."""
    ephemeris, exposure_days = fit.ephemeris, view.exposure_days
    half, doubt = ephemeris.duration_days / 2, 4 / snr + 0.08
    reach = min(half * (1.15 + doubt) + 0.3 * exposure_days.max(), 0.3 * (ephemeris.period_days or np.inf))
    # Half of the cells go to the ingress.
    ingress = (half * max(1 - fit.transit.ingress - doubt, 0.0), min(half * (1 + doubt), reach))
    knots = np.array([0.0, *ingress, reach])
    edges = np.interp(np.linspace(0, 2, CELLS + 1), knots / reach + [0, 0, 1, 1], knots)

    offset = ephemeris.offset(view.time)
    rows = np.flatnonzero((np.abs(offset) < reach + exposure_days / 2) & (view.noise.weight > 0))
    exposure = exposure_days[rows, None]
    begin, end = offset[rows, None] - exposure / 2, offset[rows, None] + exposure / 2
    within = (np.clip(end, -edges, edges) - np.clip(begin, -edges, edges)) / exposure
    cells = np.diff(within, axis=1)
    scale = min(snr / fit.snr, 1.0) ** 2 / (1 + (snr / HIGHEST_SNR) ** 2)
    return Profile(
        edges, scale * Windows(view.noise, rows).products(cells), -scale * view.solved[rows] @ cells
    )
