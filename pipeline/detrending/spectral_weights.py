"""Correlated noise that is left in a whitened spectrum, as by a forest of weak modes or the wings of spots.

The red noise has only two slopes to offer. Weighting each frequency by its measured power does the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detrending.cycle import Cycle
from trufas.pipeline.detrending.spectrum import Spectrum
from trufas.pipeline.detrending.whitening import Noise

# Power is averaged in blocks of this many independent frequencies, and then over about four blocks.
BLOCK, SMOOTHING = 5, 1.2
# The weights must promise a usual transit this much more power, beyond what they would on flat noise.
LEAST_GAIN = 1.12
WIDEST_RATIO = 30.0
# A usual transit has its power between these frequencies.
USUAL_PER_DAY, SLOW_PER_DAY = 7.0, 0.5
_BELL = np.exp(-0.5 * (np.arange(-5, 6) / SMOOTHING) ** 2) / (SMOOTHING * np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class SpectralWeights:
    """The `weights` of some `frequencies` a day."""

    frequencies: Floats
    weights: Floats

    def flattened(self, noise: Noise, flux: Floats, bin_days: float) -> Floats:
        """The flux whose plain matched filter is the weighted one of this flux."""
        index = np.rint((noise.time - noise.time[0]) / bin_days).astype(np.int64)
        length = fft.next_fast_len(int(1.2 * index[-1]) + 2, real=True)
        change = np.interp(fft.rfftfreq(length, bin_days), self.frequencies, self.weights - 1)
        white = np.bincount(index, noise.whiten(flux), length)
        return flux + noise.colour(fft.irfft(change * fft.rfft(white), length)[index])


def fit_spectral_weights(white: Spectrum, samples: int, cycle: Cycle | None) -> SpectralWeights | None:
    """The weights that flatten a whitened spectrum, if that is worth it. A cycle's bands do not count."""
    count = white.power.size // (2 * BLOCK)
    if count < 4 * BLOCK:
        return None
    power, mean = white.power[: 2 * BLOCK * count], np.full(2 * BLOCK, 0.5 / BLOCK, np.float32)
    free = np.ones(power.size, np.float32)
    if cycle:
        free[cycle.covers(white.step * np.arange(power.size, dtype=np.float64))] = 0.0
    # A product takes the mean of short rows ten times as fast as `np.mean` does.
    power, free = (each.reshape(count, -1) @ mean for each in (power * free, free))
    reach = _BELL.size // 2
    total, share = (
        np.convolve(np.concatenate([each[reach - 1 :: -1], each, each[: -reach - 1 : -1]]), _BELL, "valid")
        for each in (power, free)
    )
    frequencies, usable = white.step * (2 * BLOCK * np.arange(count) + BLOCK - 0.5), share > 0.3
    level = np.where(usable, total / np.maximum(share, 0.3), 1.0) + 1e-30
    # Whitening leaves a transit little power at the lowest frequencies.
    transit = free * usable * np.minimum(frequencies, 1.0) / (1 + (frequencies / USUAL_PER_DAY) ** 2) ** 2
    if not transit.any():
        return None
    logs, transit = np.log(level), transit / transit.sum()
    logs -= logs @ transit
    chance, spread = 1 / (3.5 * SMOOTHING * BLOCK * (share @ transit)), logs**2 @ transit
    if spread - 2 * chance < np.log(LEAST_GAIN):
        return None
    weights = np.where(usable, np.exp(-logs * (1 - chance / spread)), 0.0).clip(0, WIDEST_RATIO)
    weights *= np.sqrt(samples / ((weights**2 * level) @ transit))
    # The slowest changes hold more steps and gaps than transits, and must not be magnified.
    return SpectralWeights(frequencies, np.minimum(weights, 1 + (frequencies / SLOW_PER_DAY) ** 2))
