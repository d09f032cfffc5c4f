"""What else lies in a signal's fold: a secondary eclipse, light that follows the orbit, or rivals."""

from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.arrays import Floats, run_starts, waves_of
from trufas.pipeline.detection.events import Events, measure_events
from trufas.pipeline.detection.matched import match_boxes
from trufas.pipeline.detection.signal import Signal

# At half phase there is one place to look; elsewhere there are hundreds.
SECONDARY_SIGMA, ECCENTRIC_SIGMA = 3.5, 5.3
# Waves are fitted in this many bins an orbit, and compared with this many others on each side.
WAVE_BINS, WAVE_NEIGHBOURS, FEWEST_ORBITS = 24, 6, 2.0


@dataclass(frozen=True)
class Eclipse:
    """A second event that repeats at one `phase`, and the S/N that it needs there to count."""

    phase: float
    snr: float
    depth: float
    limit: float


@dataclass(frozen=True)
class PhaseScan:
    """Events at other phases.

    Attributes:
        half: An event of the signal's shape at half phase.
        best: The strongest event that repeats, at any phase.
        rival_snr: The strongest brightening or further event that repeats.
        half_events: The single events at half phase.
    """

    half: Eclipse
    best: Eclipse
    rival_snr: float
    half_events: Events

    @property
    def secondary(self) -> Eclipse:
        """The one that is further over its limit, or else the one at half phase."""
        beyond = self.best.snr - self.best.limit
        return self.best if beyond > max(self.half.snr - self.half.limit, 0) else self.half


def scan_phases(signal: Signal) -> PhaseScan:
    """Fold the matched series, without the signal's own events, at the signal's period."""
    ephemeris, rest = signal.ephemeris, signal.rest
    view = replace(signal.view, noise=signal.view.noise.without(signal.window))
    if signal.secondary.any():
        rest = match_boxes(view, rest.campaigns, rest.duration_days, rest.excess)
    period, duration = ephemeris.period_days or 0.0, ephemeris.duration_days
    shifts = np.arange(0, period, rest.cell_days)
    centres = np.unique(rest.campaigns.centres(ephemeris, period))[:, None] + shifts
    cells, inside = rest.cells(centres), (centres > 0) & (centres < view.time[-1])
    match, power = rest.match[cells] * inside, rest.power[cells] * inside
    total, weight = match.sum(axis=0), power.sum(axis=0) + 1e-30
    snr = total / np.sqrt(weight)
    # One stray event is no feature of the fold: a phase counts for no more than the others support.
    others = (total - match) / np.sqrt(np.maximum(weight - power, 1e-6 * weight)) * np.sign(snr)
    snr = np.sign(snr) * np.minimum(np.abs(snr), 1.6 * np.maximum(others.min(axis=0), 0))
    clear = np.minimum(shifts, period - shifts) > max(1.5 * duration, 0.08 * period)
    best = int(np.argmax(snr * clear))
    apart = clear & (np.abs(shifts - shifts[best]) > 2.5 * duration)
    half = events_at(signal, 0.5)
    half_snr = half.snr if half.power.size < 3 else min(half.snr, 2 * half.snr_without_strongest)
    return PhaseScan(
        Eclipse(0.5, half_snr, half.depth, SECONDARY_SIGMA),
        Eclipse(
            float(shifts[best] / period),
            float(snr[best] * clear[best]),
            float(total[best] / weight[best]),
            ECCENTRIC_SIGMA,
        ),
        float(np.abs(snr[apart]).max(initial=0)),
        half,
    )


def events_at(signal: Signal, phase: float) -> Events:
    """Events of the signal's own shape at another phase of its orbit."""
    view = replace(signal.view, noise=signal.view.noise.without(signal.window))
    lag = phase * (signal.ephemeris.period_days or 0.0)
    shifted = replace(signal.ephemeris, epoch=signal.ephemeris.epoch + lag)
    return measure_events(
        view, shifted, signal.fit.transit.shape(view.time - lag, view.exposure_days), signal.rest
    )


@dataclass(frozen=True, eq=False)
class Waves:
    """The light between the events, at once and at twice the orbit's frequency.

    Attributes:
        in_phase: The amplitudes of the cosines that are lowest in the events, as a companion makes them.
        across: Those of the sines, which spots and pulsations have as much of.
        error: One sigma of each, from the star's waves at the frequencies nearby.
    """

    in_phase: Floats
    across: Floats
    error: Floats


def fit_waves(signal: Signal, light: Floats) -> Waves | None:
    """None if too few orbits were seen. Differences from bin to bin leave out the star's slower changes."""
    ephemeris, time = signal.ephemeris, signal.view.time
    period = ephemeris.period_days or np.inf
    seen = (signal.view.noise.weight > 0) & ~signal.claimed
    phase = (time[seen] - ephemeris.epoch) / period
    first = run_starts(bins := np.floor(phase * WAVE_BINS))
    bins, counts = bins[first], np.diff(first, append=bins.size)
    if bins.size < 0.6 * FEWEST_ORBITS * WAVE_BINS or (orbits := np.ptp(phase)) < FEWEST_ORBITS:
        return None
    phase, flux = (np.add.reduceat(each, first) / counts for each in (phase, light[seen]))
    steps = np.arange(-WAVE_NEIGHBOURS, WAVE_NEIGHBOURS + 1)
    frequencies = np.array([[1.0], [2.0]]) + steps * min(1 / orbits, 0.8 / WAVE_NEIGHBOURS)
    near = np.flatnonzero(np.diff(bins) < WAVE_BINS / 3)
    weight = np.sqrt(np.minimum(counts[near], counts[near + 1]) / np.diff(bins)[near])
    angles = np.outer(frequencies, phase).ravel()
    # By the cosine or sine, the harmonic, the neighbour, and the pair of bins.
    turns, rest = (
        weight * np.diff(each).take(near, axis=-1)
        for each in (waves_of(angles).reshape(2, *frequencies.shape, -1), flux)
    )
    own = np.concatenate([-turns[0, :, WAVE_NEIGHBOURS], turns[1, :, WAVE_NEIGHBOURS]])
    inverse = np.linalg.pinv(own @ own.T, hermitian=True)
    amplitudes = inverse @ (own @ rest)
    # What the fit took of the nearest neighbours is not there to measure, so their power is taken without it.
    shared = turns @ own.T
    kept = np.sum(np.vecdot(turns, turns) - np.vecdot(shared @ inverse, shared), axis=0)
    scatter = np.sum((turns @ (rest - amplitudes @ own)) ** 2, axis=0) / (np.abs(kept) + 1e-30)
    scatter = np.delete(scatter, WAVE_NEIGHBOURS, axis=1)
    return Waves(
        amplitudes[:2], amplitudes[2:], np.sqrt(scatter.mean(axis=1) / (np.sum(own[:2] ** 2, axis=1) + 1e-30))
    )
