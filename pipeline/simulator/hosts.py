"""The light of the stars that a real field holds, from quiet dwarfs to pulsators and flare stars."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator
from scipy import fft

from trufas.pipeline.arrays import PPM, SECONDS_PER_DAY, Floats

Host = Literal[
    "dwarf",
    "giant",
    "fast_rotator",
    "delta_scuti",
    "gamma_doradus",
    "rr_lyrae",
    "contact_binary",
    "flare_star",
]
MICROHERTZ_A_CYCLE_A_DAY = 1e6 / SECONDS_PER_DAY


@dataclass(frozen=True, eq=False)
class Light:
    """Relative flux, and the `spectrum` of its random part on `frequencies`, as a sample's variance."""

    flux: Floats
    spectrum: Floats | float = 0.0


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """One draw, uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def padded_length(size: int, step_days: float) -> int:
    """The length of a transform in which a series' end does not wrap round to its start."""
    return int(fft.next_fast_len(size + int(10 / step_days), real=True))


def frequencies(time: Floats) -> Floats:
    """Those of the padded transform of regular times, in cycles a day."""
    return fft.rfftfreq(padded_length(time.size, time[1]), time[1])


def random_light(rng: Generator, time: Floats, spectrum: Floats) -> Light:
    """Gaussian noise with this spectrum."""
    length = padded_length(time.size, time[1])
    series = fft.irfft(np.sqrt(spectrum) * fft.rfft(rng.normal(size=length)), length)
    return Light(series[: time.size], spectrum)


def spots(
    rng: Generator, time: Floats, periods: tuple[float, float], amplitudes: tuple[float, float]
) -> Floats:
    """Rotation with two overtones, whose strengths change over a few turns."""
    period, amplitude = log_uniform(rng, *periods), log_uniform(rng, *amplitudes)
    flux = np.zeros(time.size)
    for harmonic, share in ((1, 1.0), (2, rng.uniform(0, 0.5)), (3, rng.uniform(0, 0.15))):
        growth = 1 + 0.4 * np.sin(2 * np.pi * (time / (period * rng.uniform(3, 10)) + rng.random()))
        flux += share * growth * np.sin(2 * np.pi * (harmonic * time / period + rng.random()))
    return amplitude * flux


def _flares(rng: Generator, time: Floats, per_day: float, sigma: float) -> Floats:
    """From 2 sigma up by the star's own power law. Each has a rise, a quick decay and a slower one."""
    flux, slope, rise = np.zeros(time.size), rng.uniform(0.6, 1.4), log_uniform(rng, 0.01, 0.4)
    for peak in rng.uniform(0, time[-1], rng.poisson(per_day * time[-1])):
        height, decay = 2 * sigma * min(1 + rng.pareto(slope), 500), log_uniform(rng, 10, 90) / 1440
        share, slower = rng.uniform(0.1, 0.4), rng.uniform(3, 8)
        rows = slice(*np.searchsorted(time, [peak - 8 * rise * decay, peak + 10 * slower * decay]))
        since = (time[rows] - peak) / decay
        fading = (1 - share) * np.exp(-np.abs(since)) + share * np.exp(-np.abs(since) / slower)
        flux[rows] += height * np.where(since < 0, np.exp(-np.abs(since) / rise), fading)
    return flux


def _modes(rng: Generator, time: Floats, count: int, band: tuple[float, float], highest: float) -> Light:
    amplitudes = log_uniform(rng, highest / 10, highest) * np.append(1, 10 ** rng.uniform(-2, 0, count - 1))
    waves = (np.sin(2 * np.pi * (rng.uniform(*band) * time + rng.random())) for _ in amplitudes)
    return Light(sum((a * wave for a, wave in zip(amplitudes, waves, strict=True)), np.zeros(time.size)))


def _dwarf(rng: Generator, time: Floats, _: float) -> Light:
    return Light(spots(rng, time, (3, 40), (3e-4, 3e-3)))


def _giant(rng: Generator, time: Floats, _: float) -> Light:
    """By the scaling relations of Kallinger et al. (2014) and Mosser et al. (2012), in microhertz and ppm."""
    peak, nu = log_uniform(rng, 15, 150), MICROHERTZ_A_CYCLE_A_DAY * frequencies(time)
    knees = (0.317 * peak**0.97, 0.948 * peak**0.992)
    density = sum(0.9 * (3382 * peak**-0.609) ** 2 / knee / (1 + (nu / knee) ** 4) for knee in knees)
    spacing, width = 0.267 * peak**0.764, 0.66 * peak**0.88 / 2.355
    order = nu / spacing - rng.random()
    ridges = ((0.0, 1.0), (0.5, 1.5), (0.87, 0.6))
    comb = sum(h / (1 + (((order - at + 0.5) % 1 - 0.5) * spacing / 0.08) ** 2) for at, h in ridges)
    density += 2.03e7 * peak**-2.38 * np.exp(-0.5 * ((nu - peak) / width) ** 2) * comb / np.mean(comb)
    return random_light(rng, time, density * PPM**2 * nu[-1])


def _fast_rotator(rng: Generator, time: Floats, sigma: float) -> Light:
    """Its lines' wings range from a Lorentzian's to a Gaussian's."""
    spin, wings = 1 / log_uniform(rng, 0.3, 2.5), log_uniform(rng, 1, 30)
    spectrum = np.zeros_like(frequency := frequencies(time))
    for harmonic in range(1, 5):
        widths = (frequency - harmonic * spin) / (0.03 * spin)
        spectrum += (
            0.2 ** (harmonic - 1) * rng.uniform(0.3, 1) * (1 + widths**2 / wings) ** (-(wings + 1) / 2)
        )
    light = random_light(rng, time, spectrum * log_uniform(rng, 3e-3, 4e-2) ** 2 / spectrum.mean())
    return Light(light.flux + _flares(rng, time, 0.1, 2 * sigma), light.spectrum)


def _delta_scuti(rng: Generator, time: Floats, _: float) -> Light:
    return _modes(rng, time, int(rng.integers(10, 61)), (5, 35), 0.013)


def _gamma_doradus(rng: Generator, time: Floats, _: float) -> Light:
    return _modes(rng, time, int(rng.integers(6, 26)), (0.5, 2.8), 0.02)


def _rr_lyrae(rng: Generator, time: Floats, _: float) -> Light:
    angle, fading = 2 * np.pi * (time / rng.uniform(0.45, 0.7) + rng.random()), rng.uniform(0.8, 1.0)
    sawtooth = sum(fading ** (k - 1) * np.sin(k * angle) / k for k in range(1, 13))
    swell = 0.1 * (rng.random() < 0.5) * np.sin(2 * np.pi * (time / rng.uniform(20, 60) + rng.random()))
    return Light(log_uniform(rng, 0.02, 0.2) * (1 + swell) * sawtooth)


def _contact_binary(rng: Generator, time: Floats, _: float) -> Light:
    angle = 2 * np.pi * (time / log_uniform(rng, 0.27, 1.2) + rng.random())
    shares = ((1, rng.uniform(0, 0.15)), (2, 1.0), (4, rng.uniform(0.05, 0.25)), (6, rng.uniform(0, 0.06)))
    return Light(-log_uniform(rng, 0.002, 0.13) * np.sum([a * np.cos(k * angle) for k, a in shares], axis=0))


def _flare_star(rng: Generator, time: Floats, sigma: float) -> Light:
    return Light(spots(rng, time, (1, 10), (2e-3, 2e-2)) + _flares(rng, time, 1.5, sigma))


# Each takes regular times in days from zero, and the star's white noise.
HOSTS: dict[Host, Callable[[Generator, Floats, float], Light]] = {
    "dwarf": _dwarf,
    "giant": _giant,
    "fast_rotator": _fast_rotator,
    "delta_scuti": _delta_scuti,
    "gamma_doradus": _gamma_doradus,
    "rr_lyrae": _rr_lyrae,
    "contact_binary": _contact_binary,
    "flare_star": _flare_star,
}
