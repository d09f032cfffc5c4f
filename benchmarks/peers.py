"""BLS, GERBLS and TLS, each after the detrending that a careful user would give it, or after our cleaning."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import process_time
from typing import NamedTuple, Protocol

import numpy as np
from astropy.timeseries import BoxLeastSquares
from scipy.ndimage import median_filter
from threadpoolctl import threadpool_limits
from transitleastsquares import transitleastsquares

from benchmarks.baseline import DURATIONS_DAYS, PERIODS_DAYS, biweight, fold_gerbls
from benchmarks.injections import DAYS
from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats, robust_sigma
from trufas.pipeline.detrending.binning import bin_photometry
from trufas.pipeline.detrending.model import fit_star
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.instruments import instrument_for
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.detrending import remove_orbit
from trufas.pipeline.settings import SearchSettings

FALSE_RATE = 0.003
PAIR_DAYS = 1024 / SECONDS_PER_DAY
SHORTEST_DAYS, LONGEST_DAYS = 1.0, 60.0
# Shorter periods take the three shortest durations, and longer ones all but the shortest.
LONG_PERIOD_DAYS = 7.0
STATISTICS = ("snr", "sde")
Top = tuple[float, float, float]


class Observed(Protocol):
    def curve(self) -> LightCurve: ...


class Answer(NamedTuple):
    """A peer's highest peak, by both of the statistics in common use, and the CPU time that it took."""

    period_days: float
    snr: float
    sde: float
    cpu_s: float


def usual(curve: LightCurve) -> tuple[Floats, Floats]:
    """The samples that their quality flags allow, without the satellite's orbit."""
    usable = prepare(curve, SearchSettings())
    if orbit_s := instrument_for(curve.instrument, usable.time).orbit_s:
        return usable.time, remove_orbit(usable.time, usable.flux, orbit_s / SECONDS_PER_DAY)
    return usable.time, usable.flux


def ours(curve: LightCurve) -> tuple[Floats, Floats]:
    """Without spikes, steps, flares, lines and cycles. The slow variability is still there."""
    cleaned = fit_star(bin_photometry(prepare(curve, SearchSettings())))
    kept = cleaned.noise.weight > 0
    return cleaned.noise.time[kept], cleaned.flux[kept]


def detrend(time: Floats, flux: Floats) -> tuple[Floats, Floats, Floats]:
    """Time, flux and error, after wotan's biweight and with spikes clipped against a running median."""
    flux = biweight(time, 1 + flux)
    time, flux = time[np.isfinite(flux)], flux[np.isfinite(flux)]
    kept = np.abs(flux - median_filter(flux, 5)) < 4 * (sigma := robust_sigma(flux))
    # No peer resolves phase more finely than this, and pairs of samples halve the cost.
    _, pair, count = np.unique(
        (time[kept] / PAIR_DAYS + 0.25).astype(np.int64), return_inverse=True, return_counts=True
    )
    return (
        np.bincount(pair, time[kept]) / count,
        np.bincount(pair, flux[kept]) / count,
        sigma / np.sqrt(count),
    )


def bls(time: Floats, flux: Floats, errors: Floats) -> Top:
    """As many periods as the speed baseline has, but even in the log, which resolves the long ones."""
    model, count = BoxLeastSquares(time, flux, errors), max(int(PERIODS_DAYS.size * time[-1] / DAYS), 300)
    periods = np.geomspace(SHORTEST_DAYS, min(LONGEST_DAYS, time[-1] / 2), count)
    short = periods < LONG_PERIOD_DAYS
    bands = ((periods[short], DURATIONS_DAYS[:3]), (periods[~short], DURATIONS_DAYS[1:]))
    power = [model.power(*band, objective="snr", oversample=6).power for band in bands if band[0].size]
    return _top(periods, np.concatenate(power))


def gerbls(time: Floats, flux: Floats, errors: Floats) -> Top:
    periods, gains = fold_gerbls(time, flux, errors, SHORTEST_DAYS, min(LONGEST_DAYS, time[-1] / 2))
    return _top(periods, np.sqrt(np.maximum(gains, 0.0)))


def tls(time: Floats, flux: Floats, errors: Floats) -> Top:
    with warnings.catch_warnings(action="ignore"):
        result = transitleastsquares(time, flux, errors, verbose=False).power(
            period_min=SHORTEST_DAYS,
            period_max=LONGEST_DAYS,
            use_threads=1,
            show_progress_bar=False,
            verbose=False,
        )
    period, snr, sde = np.nan_to_num([result.period, result.snr, result.SDE])
    return float(period), float(snr), float(sde)


def _top(periods: Floats, snr: Floats) -> Top:
    excess, best = snr - median_filter(snr, max(snr.size // 29, 301)), int(np.argmax(snr))
    return float(periods[best]), float(snr[best]), float(excess[best] / excess.std())


@dataclass(frozen=True)
class Peer:
    """A search, and the cleaning that comes before it."""

    search: Callable[[Floats, Floats, Floats], Top]
    cleaning: Callable[[LightCurve], tuple[Floats, Floats]] = usual

    @property
    def name(self) -> str:
        return f"{self.search.__name__}-{self.cleaning.__name__}"

    def __call__(self, trial: Observed) -> Answer:
        with threadpool_limits(1):
            curve, started = trial.curve(), process_time()
            return Answer(*self.search(*detrend(*self.cleaning(curve))), process_time() - started)


def threshold(quiet: Sequence[Answer], statistic: str) -> float:
    """The value that `FALSE_RATE` of the quiet stars exceed; their highest, where there are too few."""
    values = sorted((getattr(answer, statistic) for answer in quiet), reverse=True)
    return float(values[int(FALSE_RATE * len(values))])
