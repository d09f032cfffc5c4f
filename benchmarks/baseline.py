"""The yardsticks of speed: wotan's biweight, then astropy's BLS on the paper's frequencies, or GERBLS."""

import numba
import numpy as np
from astropy.timeseries import BoxLeastSquares
from gerbls import pyBLSAnalyzer, pyDataContainer, pyFastBLS
from wotan import flatten

from trufas.pipeline.arrays import HOURS_PER_DAY, SECONDS_PER_DAY, Floats, robust_sigma
from trufas.pipeline.lightcurve import LightCurve

# The paper's BLS needed 8,760 frequencies between 1 and 60 d to find as many transits as TRUFAS.
PERIODS_DAYS = 1 / np.linspace(1 / 60, 1, 8760)
DURATIONS_DAYS = np.array([1.5, 2.5, 4.0, 6.0, 9.0]) / HOURS_PER_DAY
# wotan advises three times the transit's duration; this suits the middle one.
WINDOW_DAYS = 0.5
GERBLS_BIN_DAYS, GERBLS_SHORTEST_DAYS = 1024 / SECONDS_PER_DAY, 0.5


def biweight(time: Floats, flux: Floats) -> Floats:
    """On one thread: wotan's others spin while they wait, which would count as its CPU time."""
    numba.set_num_threads(1)
    return np.asarray(flatten(time, flux, method="biweight", window_length=WINDOW_DAYS))


def _flattened(curve: LightCurve) -> tuple[Floats, Floats]:
    time = curve.time - curve.time[0]
    flux = biweight(time, curve.flux)
    return time[np.isfinite(flux)], flux[np.isfinite(flux)]


def search_baseline(curve: LightCurve) -> float:
    """The period in days of the highest BLS peak."""
    periodogram = BoxLeastSquares(*_flattened(curve)).power(PERIODS_DAYS, DURATIONS_DAYS)
    return float(periodogram.period[np.argmax(periodogram.power)])


def search_gerbls(curve: LightCurve) -> float:
    """The same by fast folding, the quickest BLS on a processor, at the periods that `default` folds."""
    time, flux = _flattened(curve)
    errors = np.full(time.size, robust_sigma(flux))
    periods, gains = fold_gerbls(time, flux, errors, GERBLS_SHORTEST_DAYS, time[-1] / 2)
    return float(periods[np.argmax(gains)])


def fold_gerbls(
    time: Floats, flux: Floats, errors: Floats, shortest_days: float, longest_days: float
) -> tuple[Floats, Floats]:
    """Periods, and the chi-square that a box gains at each. These are `run_bls`'s steps, which print."""
    samples, search = pyDataContainer(), pyFastBLS()
    samples.store(time, flux, errors, convert_to_flux=False)
    search.setup(
        samples,
        shortest_days,
        longest_days,
        t_samp=GERBLS_BIN_DAYS,
        duration_mode="constant",
        durations=DURATIONS_DAYS.tolist(),
        downsample=True,
    )
    search.run(verbose=False)
    found = pyBLSAnalyzer(search)
    return np.copy(found.P), np.copy(found.dchi2)
