"""The power spectrum of samples on a grid of bins.

A long transform is taken as two batches of short ones (Bailey 1990). Those stay in the processor's cache and
share its vector registers, which halves the time.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from trufas.pipeline.arrays import Floats, Singles, cos_sin, kernel

_MOST_ROWS, _FEWEST_COLUMNS = 128, 256


class Spectrum(NamedTuple):
    """A series' `power` at about twice its resolution, and the `step` between those frequencies."""

    power: Singles
    step: float


def spectrum(time: Floats, values: Floats, bin_days: float) -> Spectrum:
    """That of values on a grid of bins, with zeros in the gaps."""
    least = 2 * round((time[-1] - time[0]) / bin_days) + 2
    rows = min(2 ** max((least // _FEWEST_COLUMNS).bit_length() - 1, 1), _MOST_ROWS)
    columns = fft.next_fast_len(-(-least // rows), real=True)
    partial = fft.rfft(_on_grid(time, values, bin_days, rows * columns).reshape(rows, columns), axis=0)
    _twist(partial.view(np.float32), rows * columns)
    transform = fft.fft(partial, overwrite_x=True).view(np.float32)
    return Spectrum(_power(transform)[: rows * columns // 2 + 1], 1 / (rows * columns * bin_days))


@kernel
def _on_grid(time: Floats, values: Floats, bin_days: float, length: int) -> Singles:
    grid = np.zeros(length, np.float32)
    for i in range(time.size):
        grid[np.uint64(np.rint((time[i] - time[0]) / bin_days))] += values[i]
    return grid


@kernel
def _twist(pairs: Singles, length: int) -> None:
    """Turn each complex number by the phase that lies between the two batches."""
    for k in range(len(pairs)):
        row = pairs[k]
        for n in range(row.size // 2):
            (cos, sin), real, imaginary = cos_sin(k * n / length), row[2 * n], row[2 * n + 1]
            row[2 * n], row[2 * n + 1] = real * cos + imaginary * sin, imaginary * cos - real * sin


@kernel
def _power(pairs: Singles) -> Singles:
    """In the order of frequency, which runs down the columns. The rows that are missing mirror the others."""
    half, columns = len(pairs) - 1, pairs.shape[1] // 2
    power = np.empty((columns // 2 + 1, 2 * half), np.float32)
    for n in range(len(power)):
        own, mirrored = np.uint64(2 * n), np.uint64(2 * (columns - 1 - n))
        for k in range(half):
            power[n, k] = pairs[k, own] ** 2 + pairs[k, own + np.uint64(1)] ** 2
        power[n, half] = pairs[half, own] ** 2 + pairs[half, own + np.uint64(1)] ** 2
        for k in range(1, half):
            power[n, 2 * half - k] = pairs[k, mirrored] ** 2 + pairs[k, mirrored + np.uint64(1)] ** 2
    return power.ravel()
