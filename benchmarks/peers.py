"""Astropy's BLS and transitleastsquares, each behind the detrending that a careful user would give it."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.timeseries import BoxLeastSquares
from scipy.ndimage import median_filter
from transitleastsquares import transitleastsquares
from wotan import flatten

from benchmarks.baseline import DURATIONS_DAYS, PERIODS_DAYS, WINDOW_DAYS
from benchmarks.injections import DAYS, Trial
from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats, robust_sigma
from trufas.pipeline.instruments import instrument_for
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.detrending import remove_orbit

FALSE_RATE = 0.003
PAIR_DAYS = 1024 / SECONDS_PER_DAY
# Shorter periods take the three shortest durations, and longer ones all but the shortest.
LONG_PERIOD_DAYS = 7.0
STATISTICS = ("snr", "sde")


class Answer(NamedTuple):
    """A peer's highest peak, by both of the statistics in common use."""

    period_days: float
    snr: float
    sde: float


def detrend(curve: LightCurve) -> tuple[Floats, Floats]:
    """Remove the orbit, flatten with wotan's biweight, and clip spikes against a running median."""
    time, flux = curve.time - curve.time[0], curve.flux / np.median(curve.flux) - 1
    if orbit_s := instrument_for(curve.instrument, time).orbit_s:
        flux = remove_orbit(time, flux, orbit_s / SECONDS_PER_DAY)
    flux = flatten(time, 1 + flux, method="biweight", window_length=WINDOW_DAYS)
    time, flux = time[np.isfinite(flux)], flux[np.isfinite(flux)]
    kept = np.abs(flux - median_filter(flux, 5)) < 4 * robust_sigma(flux)
    return time[kept], flux[kept]


def search_bls(curve: LightCurve) -> Answer:
    """As many periods as the speed baseline has, but even in the log, which resolves the long ones."""
    time, flux = detrend(curve)
    # BLS bins in phase more coarsely than this anyway, and pairs of samples halve its cost.
    _, pair, count = np.unique(
        (time / PAIR_DAYS + 0.25).astype(np.int64), return_inverse=True, return_counts=True
    )
    model = BoxLeastSquares(
        np.bincount(pair, time) / count, np.bincount(pair, flux) / count, robust_sigma(flux) / np.sqrt(count)
    )
    periods = np.geomspace(1, min(60, time[-1] / 2), max(int(PERIODS_DAYS.size * time[-1] / DAYS), 300))
    short = periods < LONG_PERIOD_DAYS
    bands = ((periods[short], DURATIONS_DAYS[:3]), (periods[~short], DURATIONS_DAYS[1:]))
    power = np.concatenate(
        [model.power(*band, objective="snr", oversample=6).power for band in bands if band[0].size]
    )
    excess = power - median_filter(power, 301)
    best = int(np.argmax(power))
    return Answer(float(periods[best]), float(power[best]), float(excess[best] / excess.std()))


def bls(trial: Trial) -> Answer:
    return search_bls(trial.curve())


def tls(trial: Trial) -> Answer:
    with warnings.catch_warnings(action="ignore"):
        result = transitleastsquares(*detrend(trial.curve()), verbose=False).power(
            period_min=1, period_max=60, use_threads=1, show_progress_bar=False, verbose=False
        )
    return Answer(*(float(np.nan_to_num(value)) for value in (result.period, result.snr, result.SDE)))


def threshold(quiet: Sequence[Answer], statistic: str) -> float:
    """The value that `FALSE_RATE` of the quiet stars exceed; their highest, where there are too few."""
    values = sorted((getattr(answer, statistic) for answer in quiet), reverse=True)
    return float(values[int(FALSE_RATE * len(values))])
