"""What kind of variable a star is, from its strongest period."""

import numpy as np

from trufas.pipeline.arrays import PPM, SECONDS_PER_DAY, Bools, Floats, Ints, kernel, median, summits
from trufas.pipeline.detrending.model import StarModel
from trufas.pipeline.detrending.spectrum import Spectrum, spectrum
from trufas.pipeline.instruments import Instrument
from trufas.pipeline.results import Variability, VariableKind

# A peak's power over the median of those around it, and the fewest turns that make a period.
PEAK_POWER, FEWEST_TURNS = 30.0, 3.0
FLARES_A_DAY = 0.2
# Bins this wide still resolve the modes of a delta Scuti star.
FINEST_DAYS = 0.012
# Lines between sparser samples show nothing that finer bins would resolve.
MOST_BINS_A_SAMPLE = 32
# Spots turn more slowly than this, and the two minima of a contact binary come at this rate.
FASTEST_SPIN_PER_DAY, CONTACT_PER_DAY = 5.0, (1.5, 8.0)
SLOWEST_MODE_PER_DAY = 0.4
# A peak is as wide as this share of its frequency, and another mode has this share of its power.
PEAK_WIDTH, MODE_SHARE = 0.12, 0.01
# A strict period keeps this share of its peak's power in the core.
STRICT_SHARE = 0.9
# A pulsator's rise and fall differ by this share of its period.
SAWTOOTH_SHARE = 0.15
_PEAKS, _CORE_BINS, _FOLD_BINS = 40, 6, 32


def describe_variability(model: StarModel, eclipsed: Bools, instrument: Instrument) -> Variability | None:
    """None for a star with neither a period nor many flares. The `eclipsed` samples are left out."""
    rows, bin_days = model.series.campaigns.fullest, model.series.bin_days
    seen = rows.start + np.flatnonzero(((model.noise.weight > 0) & ~eclipsed)[rows])
    time, flux = model.series.time[seen], model.starlight[seen]
    if time.size < 4 * _FOLD_BINS:
        return None
    span, flares = time[-1] - time[0], model.flare_heights
    flaring, joined = flares.size > FLARES_A_DAY * span, max(int(FINEST_DAYS / bin_days), 1)
    bin_days = max(joined * bin_days, span / (MOST_BINS_A_SAMPLE * time.size))
    regular = bin_days * np.arange(span // bin_days)
    # Left empty, regular gaps would echo each peak at other frequencies.
    filled, taper = (
        _filled(time, flux - flux.mean(), bin_days, joined, regular.size),
        regular * (span - regular),
    )
    power, step = light = spectrum(regular, taper * filled, bin_days)
    if not (peaks := _peaks(light, FEWEST_TURNS / span, instrument)).size:
        return Variability(VariableKind.FLARES, None, float(np.median(flares)) / PPM) if flaring else None
    reach = max(int(PEAK_WIDTH * peaks[0]), _CORE_BINS)
    near = np.arange(max(peaks[0] - reach, 0), min(peaks[0] + reach + 1, power.size))
    weights = np.maximum(power[near] - 0.05 * power[peaks[0]], 0).astype(np.float64)
    frequency, total = step * np.average(near, weights=weights), float(power[near].sum())
    strict = power[near[np.abs(near - peaks[0]) <= _CORE_BINS]].sum() > STRICT_SHARE * total
    apart = np.abs(peaks - np.maximum(np.rint(2 * peaks / peaks[0]), 1) * peaks[0] / 2) > (
        _CORE_BINS if strict else reach
    )
    modes = np.any(
        apart & (power[peaks] > MODE_SHARE * power[peaks[0]]) & (step * peaks > SLOWEST_MODE_PER_DAY)
    )
    kind = VariableKind.FLARES if flaring else _kind(time, flux, frequency, bool(strict), bool(modes))
    amplitude = np.sqrt(4 * total * step * bin_days / np.sum(taper**2))
    return Variability(
        kind, float((2 if kind is VariableKind.CONTACT_BINARY else 1) / frequency), float(amplitude / PPM)
    )


@kernel
def _filled(time: Floats, flux: Floats, bin_days: float, points: int, count: int) -> Floats:
    """For even bins, the mean of so many points on the straight lines between the samples."""
    means, after = np.zeros(count), np.uint64(1)
    for n in range(count):
        for point in range(points):
            now = time[0] + bin_days * (n + point / points)
            while time[after] < now and after + np.uint64(1) < np.uint64(time.size):
                after += np.uint64(1)
            before = after - np.uint64(1)
            share = (now - time[before]) / (time[after] - time[before])
            means[n] += (flux[before] + share * (flux[after] - flux[before])) / points
    return means


def _peaks(light: Spectrum, lowest_per_day: float, instrument: Instrument) -> Ints:
    """Significant peaks, the highest first. The orbit's, with their sidebands, are not the star's."""
    power, step = light
    at = summits(power, PEAK_POWER * median(power[::16]))
    at = at[step * at > lowest_per_day]
    if instrument.orbit_s:
        lines = (SECONDS_PER_DAY / instrument.orbit_s * np.arange(1, 9)[:, None] + np.arange(-2, 3)).ravel()
        nyquist = step * (power.size - 1)
        aliases = np.abs((lines + nyquist) % (2 * nyquist) - nyquist)
        aliases.sort()
        at = at[np.equal(*np.searchsorted(aliases, step * at + np.array([[-0.05], [0.05]])))]
    at = at[:_PEAKS]
    around = at[:, None] + np.maximum(at // 2, 16)[:, None] * np.linspace(-1, 1, 33)
    beside = power[np.clip(around.astype(np.int64), 1, power.size - 1)]
    return at[power[at] > PEAK_POWER * np.sort(beside)[:, beside.shape[1] // 2]]


def _kind(time: Floats, flux: Floats, frequency: float, strict: bool, modes: bool) -> VariableKind:
    if frequency < SLOWEST_MODE_PER_DAY:
        return VariableKind.ROTATION
    if modes:
        return VariableKind.PULSATION
    if strict:
        index = (frequency * time % 1 * _FOLD_BINS).astype(np.int64)
        fold = np.bincount(index, flux - flux.mean(), _FOLD_BINS) / np.bincount(
            index, minlength=_FOLD_BINS
        ).clip(1)
        rise = (np.argmax(fold) - np.argmin(fold)) % _FOLD_BINS / _FOLD_BINS
        if abs(1 - 2 * rise) > 2 * SAWTOOTH_SHARE and frequency > 1:
            return VariableKind.PULSATION
        if CONTACT_PER_DAY[0] < frequency < CONTACT_PER_DAY[1] and -fold.min() > fold.max():
            return VariableKind.CONTACT_BINARY
    return VariableKind.PULSATION if frequency > FASTEST_SPIN_PER_DAY else VariableKind.ROTATION
