"""The Fourier filter (the paper's 2.1.2): a half-sine ramp between two frequencies set by a Gaussian."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats
from trufas.pipeline.paper.cwt import FIXED_WIDTH_HOURS, Reals, paul_response
from trufas.pipeline.paper.detrending import Series

# Where a Gaussian has fallen to 1e-8, over where it has fallen to a half.
NU2_OVER_NU1 = 5.155
# The half widths tried, in cycles a day. A wider filter would erase the transits too.
HALF_WIDTHS = np.geomspace(0.02, 1.0, 18)
# The fit stays below this half width. Beyond it, a deep transit's own power would set the filter.
WIDEST_FIT = 0.2
# The filter and the fixed scale leave nothing to choose above this many cycles a day.
TOP_FREQUENCY = 6.0
TYPICAL_TRANSIT_HOURS = 3.0

Spectrum = NDArray[np.complex128]


def ramp(frequency: Reals, nu1: float | Reals) -> Reals:
    """The filter function: 0 up to ν1, 1 from ν2, and half a sine between."""
    return np.sin(0.5 * np.pi * np.clip((frequency / nu1 - 1) / (NU2_OVER_NU1 - 1), 0, 1)) ** 2


def fitted_half_width(frequency: Floats, power: Floats) -> float:
    """The half width of the Gaussian, centred on zero, that fits the power above the white level best."""
    low = frequency < NU2_OVER_NU1 * WIDEST_FIT
    excess = power[low] - np.median(power[power.size // 2 :])
    excess[0] = 0
    widths = HALF_WIDTHS[HALF_WIDTHS <= WIDEST_FIT]
    gaussians = np.exp2(-np.minimum((frequency[low] / widths[:, None]) ** 2, 60))
    # Not a matrix product, for which BLAS would start threads.
    return float(widths[np.argmax((gaussians * excess).sum(axis=1) / np.linalg.norm(gaussians, axis=1))])


def widened(nu1: float, frequency: Floats, spectrum: Spectrum, series: Series) -> float:
    """The half width, from `nu1` up, at which a typical transit stands highest above what is left.

    The fit alone follows a spotted star's rotation peak and lets its overtones through. What is left
    is measured by its median size in time, which the transits themselves hardly change.
    """
    widths, single = HALF_WIDTHS[nu1 <= HALF_WIDTHS], frequency.astype(np.float32)
    passed = ramp(single, widths[:, None].astype(np.float32))
    passed *= paul_response(single, FIXED_WIDTH_HOURS)
    transit = (passed * np.sinc(single * (TYPICAL_TRANSIT_HOURS / HOURS_PER_DAY))).sum(axis=1)
    length = fft.next_fast_len(2 * frequency.size, real=True)
    rows = np.arange(length) * series.padded.size // length
    kept = np.flatnonzero(series.covered[rows[rows < series.size]])
    left = np.abs(fft.irfft(passed * spectrum.astype(np.complex64), length)[:, kept])
    noise = np.partition(left, kept.size // 2)[:, kept.size // 2]
    return float(widths[np.argmin(noise / np.maximum(transit, 1e-12))])


def half_width(spectrum: Spectrum, series: Series) -> float:
    """ν1 in cycles a day, from the Fourier transform of the padded series."""
    frequency = fft.rfftfreq(series.padded.size, series.bin_days)
    low = slice(max(int(np.searchsorted(frequency, TOP_FREQUENCY)), 2))
    fitted = fitted_half_width(frequency[low], np.abs(spectrum[low]) ** 2)
    return widened(fitted, frequency[low], spectrum[low], series)


def fourier_filter(series: Series) -> Floats:
    """The padded series without its slow variations."""
    spectrum = fft.rfft(series.padded)
    frequency, nu1 = fft.rfftfreq(series.padded.size, series.bin_days), half_width(spectrum, series)
    low = frequency < NU2_OVER_NU1 * nu1
    spectrum[low] *= ramp(frequency[low], nu1)
    return fft.irfft(spectrum, series.padded.size)
