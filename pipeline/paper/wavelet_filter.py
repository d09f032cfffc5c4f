"""Filtering with wavelets (the paper's 2.1.3): Daubechies 24, without the first and the slowest scales."""

import numpy as np
import pywt

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats
from trufas.pipeline.paper.detrending import Series

WAVELET = "db24"
# Of the paper's 14 scales at 512 s, the eighth is the slowest left when 6 are removed. In time rather
# than by number, it holds for any cadence and for a week of data.
SLOWEST_SCALE_DAYS = 2**8 * 512 / SECONDS_PER_DAY
# The first detail of a coarser cadence holds the transits themselves.
FIRST_DETAIL_MAX_DAYS = 1000 / SECONDS_PER_DAY
# One of the two slowest scales left goes too when its dispersion is this many times the faster scales'.
DISPERSION_RATIO = 1.6


def extra_scales_removed(dispersions: list[float]) -> int:
    """0, 1 or 2, for the paper's 6, 7 or 8, from the dispersion of each detail, fastest first."""
    if len(dispersions) < 4:
        return 0
    limit = DISPERSION_RATIO * min(dispersions[-4:-2])
    return 2 if dispersions[-2] > limit else int(dispersions[-1] > limit)


def wavelet_filter(series: Series) -> Floats:
    """The padded series without its slow variations and its fastest noise."""
    levels = max(round(float(np.log2(SLOWEST_SCALE_DAYS / series.bin_days))), 1)
    approximation, details = series.padded, []
    for _ in range(levels):
        approximation, detail = pywt.dwt(approximation, WAVELET, mode="periodization")
        details.append(detail)
    kept = levels - extra_scales_removed([float(np.std(detail)) for detail in details])
    filtered = np.zeros_like(details[kept - 1])
    for level in reversed(range(kept)):
        detail = None if level == 0 and series.bin_days < FIRST_DETAIL_MAX_DAYS else details[level]
        filtered = pywt.idwt(filtered[: details[level].size], detail, WAVELET, mode="periodization")
    return filtered[: series.padded.size]
