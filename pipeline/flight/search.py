"""The `default` preset: clean, fold, fit, vet and rank."""

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM
from trufas.pipeline.flight.binning import Series, bin_photometry
from trufas.pipeline.flight.detection import PeriodRange
from trufas.pipeline.flight.detrended import regular_series
from trufas.pipeline.flight.fit import DEPTH, EPOCH, PERIOD
from trufas.pipeline.flight.signals import LISTING_MARGIN, Signal, find_signals
from trufas.pipeline.paper.statistics import statistics_at
from trufas.pipeline.photometry import MIN_SAMPLES, SEASON_GAP_DAYS, Photometry, Unsearchable
from trufas.pipeline.results import Candidate, SearchResult, Verdict
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.checks import Evidence, run_checks
from trufas.pipeline.vetting.verdict import best_first, score, verdict_of

SHORTEST_PERIOD_DAYS = 0.5
# Below this a dip cannot be told from the star's other variability.
PERIOD_FLOOR_DAYS = 0.15
# The fold's cost grows as the baseline times the longest period. This much takes a few seconds.
FOLD_BUDGET_DAYS2 = 2e6
# The alarm threshold on 150 d, and how its square grows with the log of the baseline.
# `python -m benchmarks.thresholds` set both, for about one false alarm in a thousand stars.
THRESHOLD_SNR, THRESHOLD_GROWTH = 6.9, 2.3
LONE_LISTING_SNR = 6.5
# A weak dip's likelihood is wider than its curvature says. Set by `benchmarks.compare --seed 8100`.
WEAK_TIMING_SNR = 7.6
# The fitted shape only approximates a transit: by this share of the depth, and this share of the ingress.
SHAPE_DEPTH_ERROR, SHAPE_INGRESS_ERROR = 0.01, 0.4


def alarm_threshold(baseline_days: float) -> float:
    """The S/N that noise reaches on about one star in a thousand. Longer baselines try more folds."""
    return float(np.sqrt(THRESHOLD_SNR**2 + THRESHOLD_GROWTH * np.log(max(baseline_days, 5.0) / 150)))


def search_flight(photometry: Photometry, settings: SearchSettings) -> SearchResult:
    """Search one star with the coherent fold.

    Raises:
        Unsearchable: Too few bins hold data.
    """
    series = bin_photometry(photometry)
    if series.time.size < MIN_SAMPLES:
        raise Unsearchable(
            f"too few samples: they fill {series.time.size} bins, and a search needs {MIN_SAMPLES}"
        )
    periods, notes = _period_range(series, settings)
    threshold = settings.snr_threshold or alarm_threshold(photometry.baseline_days)
    candidates = []
    for signal in find_signals(series, periods, threshold, settings.max_signals):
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
    folded = periods.shortest < periods.longest
    return SearchResult(
        candidates=best_first(candidates),
        period_min_days=periods.shortest if folded else None,
        period_max_days=periods.longest if folded else None,
        notes=tuple(notes),
    )


def _period_range(series: Series, settings: SearchSettings) -> tuple[PeriodRange, list[str]]:
    baseline, steps = float(series.time[-1]), np.diff(series.time)
    notes = []
    shortest = settings.period_min_days or SHORTEST_PERIOD_DAYS
    if settings.period_min_days is None and (settings.period_max_days or np.inf) <= shortest:
        shortest = PERIOD_FLOOR_DAYS
    if shortest < (floor := max(PERIOD_FLOOR_DAYS, 6 * series.bin_days)):
        shortest = floor
        notes.append(f"periods start at {floor:.3g} d: shorter ones leave too few samples between dips")
    observed = float(steps[steps < SEASON_GAP_DAYS].sum())
    longest = settings.period_max_days or observed / 2
    if longest > baseline / 2:
        longest = baseline / 2
        notes.append(f"periods end at {longest:.3g} d, half the baseline: longer ones may show only one dip")
    elif settings.period_max_days is None and observed < 0.99 * baseline:
        notes.append(f"periods end at {longest:.3g} d, half the time that the seasons cover")
    if longest * baseline > FOLD_BUDGET_DAYS2:
        longest = FOLD_BUDGET_DAYS2 / baseline
        notes.append(
            f"periods end at {longest:.3g} d, the limit of the period grid on {baseline:.0f} d of data"
        )
    if longest <= shortest:
        notes.append(
            f"only lone dips were sought: {baseline:.3g} d of data cannot repeat a period of {shortest:.3g} d"
        )
        longest = 0.0
    return PeriodRange(shortest, longest), notes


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
    )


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
