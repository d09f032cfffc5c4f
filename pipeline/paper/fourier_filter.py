"""The Fourier filter (the paper's 2.1.2): a half-sine ramp between two frequencies set by a Gaussian."""

import numpy as np
from scipy import fft

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats
from trufas.pipeline.paper.cwt import FIXED_WIDTH_HOURS, paul_response
from trufas.pipeline.paper.detrending import Series

# Where a Gaussian has fallen to 1e-8, over where it has fallen to a half.
NU2_OVER_NU1 = 5.155
# The half widths that the fit tries, in cycles a day. A wider filter would erase the transits too.
HALF_WIDTHS = np.geomspace(0.01, 1.0, 30)
BAND_PER_DAY = 0.025
BANDS = 320
# The Gaussian is fitted to the power beyond this many times the white level, taken at 2-4 cycles a day.
ABOVE_WHITE = 4.0
TYPICAL_TRANSIT_HOURS = 3.0
# Leftover variability is periodic, so it misleads the spacing search more than noise of the same power.
LEFTOVER_WEIGHT = 3.0


def ramp(frequency: Floats, nu1: float | Floats) -> Floats:
    """The filter function: 0 up to ν1, 1 from ν2, and half a sine between."""
    return np.sin(0.5 * np.pi * np.clip((frequency / nu1 - 1) / (NU2_OVER_NU1 - 1), 0, 1)) ** 2


_CENTRES = BAND_PER_DAY * (np.arange(BANDS) + 0.5)
_GAUSSIANS = 0.5 ** ((_CENTRES / HALF_WIDTHS[:, None]) ** 2)
_GAUSSIANS /= np.linalg.norm(_GAUSSIANS, axis=1, keepdims=True)
_PASSED = ramp(_CENTRES, HALF_WIDTHS[:, None]) * paul_response(_CENTRES, FIXED_WIDTH_HOURS)
_TRANSIT = (_PASSED * np.sinc(_CENTRES * TYPICAL_TRANSIT_HOURS / HOURS_PER_DAY)).sum(axis=1)


def half_width(frequency: Floats, power: Floats) -> float:
    """ν1: the half width of the Gaussian that fits the spectrum, widened while that helps a transit.

    The fit alone follows a spotted star's rotation peak and lets its overtones through.
    """
    band = (frequency / BAND_PER_DAY).astype(np.int64)
    inside = (band < BANDS) & (frequency > 0)
    counts = np.bincount(band[inside], minlength=BANDS)
    sums = np.bincount(band[inside], power[inside], BANDS)
    banded = np.interp(_CENTRES, _CENTRES[counts > 0], sums[counts > 0] / counts[counts > 0])
    excess = np.maximum(banded - ABOVE_WHITE * np.median(banded[BANDS // 4 : BANDS // 2]), 0)
    fitted = int(np.argmax((_GAUSSIANS * excess).sum(axis=1)))
    weighted = banded + (LEFTOVER_WEIGHT - 1) * excess
    # Not a matrix product, for which BLAS would start threads.
    noise = (_PASSED**2 * weighted).sum(axis=1)
    contrast = _TRANSIT / np.sqrt(noise + np.finfo(np.float64).tiny)
    return float(HALF_WIDTHS[fitted + int(np.argmax(contrast[fitted:]))])


def fourier_filter(series: Series) -> Floats:
    """The padded series without its slow variations."""
    spectrum = fft.rfft(series.padded)
    frequency = fft.rfftfreq(series.padded.size, series.bin_days)
    low = slice(int(np.searchsorted(frequency, BANDS * BAND_PER_DAY)))
    if frequency[low].size > 1:
        spectrum[low] *= ramp(frequency[low], half_width(frequency[low], np.abs(spectrum[low]) ** 2))
    return fft.irfft(spectrum, series.padded.size)
