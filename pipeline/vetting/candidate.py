"""A measured signal becomes a candidate, with its errors, its tests, its verdict and its score."""

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.photometry import Photometry
from trufas.pipeline.detection.aliases import find_aliases
from trufas.pipeline.detection.bounds import SHORTEST_PERIOD_DAYS
from trufas.pipeline.detection.detrended import regular_series
from trufas.pipeline.detection.fit import DEPTH, EPOCH, PERIOD
from trufas.pipeline.detection.signals import LISTING_MARGIN, Signal
from trufas.pipeline.paper.statistics import statistics_at
from trufas.pipeline.results import Candidate, TransitTime, Verdict
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.checks import Evidence, run_checks
from trufas.pipeline.vetting.verdict import best_first, score, verdict_of

LONE_LISTING_SNR = 6.5
# A weak dip's likelihood is wider than its curvature says. Set by `benchmarks.compare --seed 8100`.
WEAK_TIMING_SNR, WEAK_DIP_SNR = 7.6, 2.0
# The fitted shape only approximates a transit: by this share of the depth, and this share of the ingress.
SHAPE_DEPTH_ERROR, SHAPE_INGRESS_ERROR = 0.01, 0.4


def listed_candidates(
    signals: list[Signal], series: Series, photometry: Photometry, threshold: float, settings: SearchSettings
) -> tuple[tuple[Candidate, ...], list[str]]:
    """The signals that are worth listing, vetted and best first, and a note on each outside the range."""
    candidates, notes = [], []
    for signal in signals:
        period = signal.ephemeris.period_days
        bar = threshold if period else settings.single_event_snr
        if signal.events.snr < (bar - LISTING_MARGIN if period else min(bar, LONE_LISTING_SNR)):
            continue
        candidate = _candidate(Evidence(signal, series, photometry, bar), settings.vetting)
        if not period or (settings.period_min_days or 0) <= period <= (settings.period_max_days or np.inf):
            candidates.append(candidate)
        elif candidate.alarm:
            notes.append(
                f"a signal of S/N {candidate.snr:.0f} repeats every {period:.4f} d, outside the range"
            )
    return best_first(candidates), notes


def _candidate(evidence: Evidence, vetting: bool) -> Candidate:
    signal, start = evidence.signal, evidence.photometry.start
    ephemeris, events = signal.ephemeris, signal.events
    tests = run_checks(evidence) if vetting else ()
    verdict = verdict_of(tests, ephemeris.period_days is not None) if vetting else None
    coincidence = amplitude = None
    if ephemeris.period_days is not None:
        series = regular_series(signal)
        coincidence, amplitude = statistics_at(series, signal.view.bin_days, ephemeris.period_days)
    errors = _errors(signal)
    observed = int(np.count_nonzero(events.observed))
    return Candidate(
        period_days=ephemeris.period_days and float(ephemeris.period_days),
        epoch_bjd=float(start + ephemeris.epoch),
        duration_hours=ephemeris.duration_days * HOURS_PER_DAY,
        depth_ppm=signal.fit.transit.depth / PPM,
        coincidence_pct=coincidence,
        a_over_sigma=amplitude,
        snr=events.snr,
        alarm=events.snr >= evidence.threshold and verdict is not Verdict.ARTEFACT,
        verdict=verdict,
        score=score(events.snr, observed, tests, verdict),
        period_err_days=None if ephemeris.period_days is None else errors[PERIOD],
        epoch_err_days=errors[EPOCH],
        duration_err_hours=_duration_error_days(signal) * HOURS_PER_DAY,
        depth_err_ppm=errors[DEPTH] / PPM,
        transits_observed=observed,
        transits_in_gaps=max(ephemeris.centres(0, signal.view.time[-1]).size - observed, 0),
        tests=tests,
        transit_times=_transit_times(signal, start),
        aliases_days=find_aliases(ephemeris, events, signal.rest, SHORTEST_PERIOD_DAYS),
    )


def _transit_times(signal: Signal, start: float) -> tuple[TransitTime, ...]:
    ephemeris, events, timing = signal.ephemeris, signal.events, signal.timing
    times = start + ephemeris.epoch + events.cycle * (ephemeris.period_days or 0.0) + timing.late_days
    errors = timing.error_days * (1 + (WEAK_DIP_SNR / (abs(events.depth) * np.sqrt(events.power) + 1)) ** 1.5)
    rows = np.column_stack(
        [times, np.minimum(errors, ephemeris.duration_days), events.match / events.power / PPM]
    )
    return tuple(TransitTime(*row) for row in rows[events.observed].tolist())


def _excess_scatter(signal: Signal) -> float:
    """How much more the data scatter at the signal's duration than the noise model says."""
    return max(signal.fit.snr / signal.events.snr, 1.0)


def _errors(signal: Signal) -> list[float]:
    errors = np.sqrt(np.diag(signal.fit.covariance)) * _excess_scatter(signal)
    errors[[EPOCH, PERIOD]] *= 1 + (WEAK_TIMING_SNR / signal.events.snr) ** 1.5
    errors[DEPTH] = np.hypot(errors[DEPTH], SHAPE_DEPTH_ERROR * signal.fit.transit.depth)
    return [float(error) for error in errors]


def _duration_error_days(signal: Signal) -> float:
    ingress_days = 0.5 * signal.fit.transit.ingress * signal.ephemeris.duration_days
    fitted = signal.fit.duration_error_days * _excess_scatter(signal)
    return float(np.hypot(fitted, SHAPE_INGRESS_ERROR * ingress_days))
