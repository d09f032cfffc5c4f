"""Narrow lines in a star's spectrum: the orbit and its daily sidebands, pulsation, and spot harmonics."""

from typing import NamedTuple

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, Singles, cos_sin, kernel, summits
from trufas.pipeline.detrending.spectrum import Spectrum, spectrum
from trufas.pipeline.detrending.whitening import Noise
from trufas.pipeline.lanes import fma, load, store

# A line's power over the continuum. Noise reaches it in about one spectrum in fifty. At a lower bar, weak
# transits lose their harmonics to lines.
LINE_POWER = 14.0
LINES_A_ROUND = 24
# In fewer turns than this, as in a few nights, a sine fits transits as well as it fits a pulsation.
# A gap counts as watched up to this length.
FEWEST_TURNS, WATCHED_GAP_DAYS = 4, 0.5
# A line is a transit's when four of the six harmonics beside it, of some period, reach this power over the
# noise and this share of its own. Pulsation has no such neighbours, and spots have too few.
COMB_POWER, COMB_SHARE = 3.3, 0.08
# The orbital frequencies whose harmonics can stand out, and how many harmonics do.
SLOWEST_COMB_PER_DAY, FASTEST_COMB_PER_DAY, MOST_HARMONICS = 0.12, 6.8, 48
# Above this orbital frequency a transit has few harmonics. A line under this power is one of them if three
# of the first five reach this share of it.
BRIEF_PER_DAY, BRIEF_POWER, BRIEF_HARMONICS, BRIEF_SHARE = 1.9, 200.0, 5, 0.12
# Above this frequency, lines one cycle a day apart are the sidebands of a satellite's orbit.
SIDEBANDS_PER_DAY = 9.0
# Airmass repeats at this frequency. Over so many nights, it can be told from transits.
SIDEREAL_PER_DAY, AIRMASS_NIGHTS = 1.0027379, 8
_CONTINUUM_BINS = 96
_LANES = np.array([[1.0, 0, 1, 0], [0, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1]])


class Line(NamedTuple):
    """A line's `frequency` in cycles a day, and the chi-square that it gains."""

    frequency: float
    gain: float


@kernel
def _rough_gain(time: Floats, white: Floats, cos: Floats, sin: Floats) -> float:
    """That of a drifting sinusoid, as if whitening left its shape alone."""
    middle = 0.5 * (time[0] + time[-1])
    c0 = s0 = c1 = s1 = seen = spread = 0.0
    for i in range(time.size):
        since, is_seen = time[i] - middle, 1.0 if white[i] else 0.0
        c0, s0, seen = c0 + white[i] * cos[i], s0 + white[i] * sin[i], seen + is_seen
        c1, s1 = c1 + since * white[i] * cos[i], s1 + since * white[i] * sin[i]
        spread += is_seen * since * since
    return 2 * ((c0 * c0 + s0 * s0) / (seen + 1e-30) + (c1 * c1 + s1 * s1) / (spread + 1e-30))


@kernel
def _remove_line(
    time: Floats,
    gains: Floats,
    scale: Floats,
    flux: Floats,
    white: Floats,
    frequency: float,
    least: float,
    may_vanish: bool,
) -> float:
    """Fit a sinusoid whose amplitude and phase drift linearly, and subtract it from `flux` and `white`.

    Returns the chi-square gain. A line that is no longer significant is left alone.
    """
    size = time.size
    middle, span = 0.5 * (time[0] + time[-1]), time[-1] - time[0]
    cos, sin, columns = np.empty(size), np.empty(size), np.empty((size, 4))
    for i in range(size):
        cos[i], sin[i] = cos_sin(frequency * (time[i] - middle))
    # About half of all peaks are echoes of a stronger one in regular gaps, and have gone with it.
    if may_vanish and _rough_gain(time, white, cos, sin) < least / 2:
        return 0.0
    # The four lanes hold the cosine, the sine, and each times the time.
    sums = np.zeros((5, 4))
    level = slope = r0 = r1 = r2 = r3 = match = load(sums, 0, 4)
    of_cos, of_sin, steady, drifting = (
        load(_LANES, 0, 4),
        load(_LANES, 4, 4),
        load(_LANES, 8, 4),
        load(_LANES, 12, 4),
    )
    for i in range(size):
        k1, dt = gains[i, 1], gains[i, 3]
        wave = (cos[i] * of_cos + sin[i] * of_sin) * (steady + (time[i] - middle) / span * drifting)
        k, innovation = gains[i, 0] + dt * k1, wave - level
        level, slope = fma(1 - k, level, fma(dt, slope, k * wave)), fma(-k1, level, fma(k1, wave, slope))
        column = innovation * scale[i]
        store(columns, 4 * i, column)
        r0, r1 = r0 + columns[i, 0] * column, r1 + columns[i, 1] * column
        r2, r3 = r2 + columns[i, 2] * column, r3 + columns[i, 3] * column
        match = match + white[i] * column
    for row, total in enumerate((r0, r1, r2, r3, match)):
        store(sums, 4 * row, total)
    system = sums.T
    ridge, gain = 1e-5 * (system[0, 0] + system[1, 1]) + 1e-30, 0.0
    for a in range(4):
        system[a, a] += ridge
        gain += system[a, 4] ** 2 / system[a, a]
        for b in range(4):
            factor = system[b, a] / system[a, a] if b != a else 0.0
            for j in range(5):
                system[b, j] -= factor * system[a, j]
    if gain < least:
        return 0.0
    a0, a1 = system[0, 4] / system[0, 0], system[1, 4] / system[1, 1]
    a2, a3 = system[2, 4] / system[2, 2], system[3, 4] / system[3, 3]
    for i in range(size):
        since = (time[i] - middle) / span
        flux[i] -= (a0 + a2 * since) * cos[i] + (a1 + a3 * since) * sin[i]
    for i in range(size):
        white[i] -= a0 * columns[i, 0] + a1 * columns[i, 1] + a2 * columns[i, 2] + a3 * columns[i, 3]
    return gain


def _peaks(white: Floats, light: Spectrum, watched_days: float) -> list[float]:
    """The frequencies of significant peaks in the whitened series that are no transit's, strongest first."""
    noise_power, below = float(white @ white), max(int(FEWEST_TURNS / watched_days / light.step), 5) - 1
    mean = min(noise_power, float(np.count_nonzero(white != 0)))
    at = summits(light.power[below:], 0.5 * LINE_POWER * mean)[: 8 * LINES_A_ROUND] + below
    return list(_line_frequencies(*light, at, noise_power))


@kernel
def _line_frequencies(power: Singles, step: float, peaks: Ints, noise_power: float) -> Floats:
    """Of these peaks, the highest first, those that stand out of the median around them and are no comb's."""
    width, standing, frequencies = min(_CONTINUUM_BINS, power.size), peaks.copy(), np.empty(LINES_A_ROUND)
    stood = count = 0
    for at in peaks:
        around, lower = power[min(max(at - width // 2, 0), power.size - width) :], 0
        for k in range(width):
            lower += around[k] < power[at] * np.log(2) / LINE_POWER
        if lower <= width // 2 or power[at] <= LINE_POWER * noise_power / 1.2:
            continue
        # The side lobes of a strong line go with it.
        is_lobe = False
        for other in standing[:stood]:
            is_lobe |= power[other] > power[at] * ((other - at) / 2) ** 2
        standing[stood], stood = at, stood + 1
        left, centre, right = (
            np.sqrt(1.0 * power[at - 1]),
            np.sqrt(1.0 * power[at]),
            np.sqrt(1.0 * power[at + 1]),
        )
        frequency = step * (at + 0.5 * (left - right) / (left - 2 * centre + right))
        if not is_lobe and count < LINES_A_ROUND and not _in_comb(power, step, frequency, noise_power):
            frequencies[count], count = frequency, count + 1
    return frequencies[:count]


@kernel
def _in_comb(power: Singles, step: float, frequency: float, noise_power: float) -> bool:
    """Whether a line is one harmonic of many, as a transit's lines are."""
    own, last = float(power[int(np.rint(frequency / step))]), power.size - 1
    level = max(COMB_POWER * noise_power, BRIEF_SHARE * own)
    for order in range(1, BRIEF_HARMONICS):
        if own < BRIEF_POWER * noise_power and BRIEF_PER_DAY < frequency / order < FASTEST_COMB_PER_DAY:
            count = 0
            for harmonic in range(1, BRIEF_HARMONICS + 1):
                at = int(np.rint(frequency / order / step * harmonic))
                count += max(power[min(at - 1, last)], power[min(at, last)], power[min(at + 1, last)]) > level
            if count >= 3:
                return True
    level, highest = max(COMB_POWER * noise_power, COMB_SHARE * own), frequency / SLOWEST_COMB_PER_DAY
    for order in range(
        int(np.ceil(frequency / FASTEST_COMB_PER_DAY)), min(int(np.ceil(highest)), MOST_HARMONICS)
    ):
        if frequency < SIDEBANDS_PER_DAY or abs(frequency / order - 1) > 0.015:
            # The highest harmonic that stands out has neighbours below it only.
            for first in (max(order - 3, 1), max(order - 6, 1)):
                count = 0
                for harmonic in range(first, first + 7):
                    at = min(int(frequency / step * harmonic / order), last - 1)
                    count += max(power[at], power[at + 1]) > level
                # The line itself is one of the seven.
                if count >= 5:
                    return True
    return False


def remove_lines(
    noise: Noise, flux: Floats, bin_days: float, is_nightly: bool = False
) -> tuple[list[Line], Spectrum]:
    """Subtract the significant lines from `flux` in place, but for those that are one harmonic of many.

    Returns them, and the whitened spectrum as it was before.
    """
    white = noise.whiten(flux)
    before = spectrum(noise.time, white, bin_days)
    steps = np.diff(noise.time)
    frequencies = _peaks(white, before, float(np.minimum(steps, WATCHED_GAP_DAYS).sum()))
    if is_nightly and np.count_nonzero(steps > WATCHED_GAP_DAYS) >= AIRMASS_NIGHTS:
        frequencies.insert(0, SIDEREAL_PER_DAY)
    return fit_lines(noise, flux, frequencies, 1.5 * LINE_POWER, white), before


def fit_lines(
    noise: Noise, flux: Floats, frequencies: list[float], least_gain: float = 0.0, white: Floats | None = None
) -> list[Line]:
    """Subtract from `flux`, in place, the lines at these frequencies that gain so much chi-square."""
    if not frequencies:
        return []
    white = noise.whiten(flux) if white is None else white
    lines = [
        Line(each, _remove_line(noise.time, noise.gains, noise.scale, flux, white, each, least_gain, n > 0))
        for n, each in enumerate(frequencies)
    ]
    return [each for each in lines if each.gain]
