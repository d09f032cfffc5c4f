"""The speed baseline: wotan's biweight, then astropy's BLS on the paper's frequencies."""

import numpy as np
from astropy.timeseries import BoxLeastSquares
from wotan import flatten

from trufas.pipeline.arrays import HOURS_PER_DAY
from trufas.pipeline.lightcurve import LightCurve

# The paper's BLS needed 8,760 frequencies between 1 and 60 d to find as many transits as TRUFAS.
PERIODS_DAYS = 1 / np.linspace(1 / 60, 1, 8760)
DURATIONS_DAYS = np.array([1.5, 2.5, 4.0, 6.0, 9.0]) / HOURS_PER_DAY
# wotan advises three times the transit's duration; this suits the middle one.
WINDOW_DAYS = 0.5


def search_baseline(curve: LightCurve) -> float:
    """The period in days of the highest BLS peak."""
    time = curve.time - curve.time[0]
    flux = flatten(time, curve.flux, method="biweight", window_length=WINDOW_DAYS)
    kept = np.isfinite(flux)
    periodogram = BoxLeastSquares(time[kept], flux[kept]).power(PERIODS_DAYS, DURATIONS_DAYS)
    return float(periodogram.period[np.argmax(periodogram.power)])
