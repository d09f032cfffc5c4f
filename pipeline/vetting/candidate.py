"""A measured signal becomes a candidate, with its errors, its tests, its verdict and its score."""

from dataclasses import fields, replace

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM, Floats
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.photometry import Photometry
from trufas.pipeline.detection.aliases import find_aliases
from trufas.pipeline.detection.bounds import SHORTEST_PERIOD_DAYS
from trufas.pipeline.detection.detrended import regular_series
from trufas.pipeline.detection.fit import DEPTH, EPOCH, PERIOD, Fit
from trufas.pipeline.detection.signals import LISTING_MARGIN, Signal
from trufas.pipeline.detection.view import View
from trufas.pipeline.fitting.bodies import Bodies, fit_bodies
from trufas.pipeline.fitting.profile import fold_profile
from trufas.pipeline.fitting.unbinned import retimed, unbin
from trufas.pipeline.paper.statistics import statistics_at
from trufas.pipeline.results import BinnedFit, Candidate, TransitTime
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.star import EARTH_RADII_A_SUN
from trufas.pipeline.vetting.artefacts import artefact_tests
from trufas.pipeline.vetting.binaries import binary_tests
from trufas.pipeline.vetting.evidence import Evidence
from trufas.pipeline.vetting.probability import weigh
from trufas.pipeline.vetting.siblings import vet_star
from trufas.pipeline.vetting.verdict import best_first, judged, unlikely, unvetted_score

LONE_LISTING_SNR = 6.5
# A weak dip's likelihood is wider than its curvature says. Set by `benchmarks.compare --seed 8100`.
WEAK_TIMING_SNR, WEAK_DIP_SNR = 7.6, 2.0
# The fitted shape only approximates a transit: by this share of the depth, and this share of the ingress.
SHAPE_DEPTH_ERROR, SHAPE_INGRESS_ERROR = 0.01, 0.4
# Catalogues give a star's radius to about this share.
STAR_RADIUS_ERROR = 0.1


def listed_candidates(
    signals: list[Signal],
    series: Series,
    photometry: Photometry,
    own_light: Floats,
    threshold: float,
    settings: SearchSettings,
) -> tuple[tuple[Candidate, ...], list[str]]:
    """The signals that are worth listing, vetted and best first, and a note on each outside the range."""
    found = []
    for signal in signals:
        period = signal.ephemeris.period_days
        bar = threshold if period else settings.single_event_snr
        if signal.events.snr >= (bar - LISTING_MARGIN if period else min(bar, LONE_LISTING_SNR)):
            found.append(
                measured_candidate(Evidence(signal, series, photometry, bar, own_light), settings.vetting)
            )
    candidates, notes = [], []
    for candidate in vet_star(found) if settings.vetting else found:
        period = candidate.period_days
        if not period or (settings.period_min_days or 0) <= period <= (settings.period_max_days or np.inf):
            candidates.append(candidate)
        elif candidate.alarm:
            notes.append(
                f"a signal of S/N {candidate.snr:.0f} repeats every {period:.4f} d, outside the range"
            )
    if photometry.star.radius_rsun is None and any(each.alarm for each in candidates):
        notes.append("the star's radius is not known, so sizes are judged by the dips' depth and duration")
    return best_first(candidates), notes


def measured_candidate(evidence: Evidence, vetting: bool) -> Candidate:
    """One signal with its fit and its own tests."""
    signal = evidence.signal
    measured = replace(_measured(evidence), tests=artefact_tests(evidence) if vetting else ())
    view = replace(signal.view, noise=signal.view.noise.without(signal.claimed & ~signal.window))
    bodies = _bodies(evidence, view, np.full(view.time.size, view.bin_days), signal.fit)
    binned = _fitted(measured, evidence, bodies, vetting)
    if (fine := unbin(view, evidence.series, signal.fit)) is None:
        return binned
    view, exposure_days, fast_samples = fine
    fit = retimed(view, exposure_days, signal.fit, bodies)
    bodies = _bodies(evidence, view, exposure_days, fit)
    fit = retimed(view, exposure_days, fit, bodies)
    errors = _errors(signal, fit)
    measured = replace(
        measured,
        period_days=fit.ephemeris.period_days,
        epoch_bjd=evidence.photometry.start + fit.ephemeris.epoch,
        period_err_days=fit.ephemeris.period_days and errors[PERIOD],
        epoch_err_days=errors[EPOCH],
        fast_samples=fast_samples,
        binned=BinnedFit(**{each.name: getattr(binned, each.name) for each in fields(BinnedFit)}),
    )
    return _fitted(measured, evidence, bodies, vetting)


def _bodies(evidence: Evidence, view: View, exposure_days: Floats, fit: Fit) -> Bodies:
    profile = fold_profile(view, exposure_days, fit, evidence.signal.events.snr)
    return fit_bodies(profile, fit.transit, evidence.photometry.star)


def _fitted(candidate: Candidate, evidence: Evidence, bodies: Bodies, vetting: bool) -> Candidate:
    """With the physical fit, and the vetting that rests on it."""
    if evidence.photometry.absolute_depths:
        (ratio, spread), (impact, impact_err) = bodies.estimate(bodies.ratio), bodies.estimate(bodies.impact)
        error = float(np.hypot(spread, ratio * bodies.ratio_doubt))
        candidate = replace(
            candidate, radius_ratio=ratio, radius_ratio_err=error, impact=impact, impact_err=impact_err
        )
        if star_rearth := (evidence.photometry.star.radius_rsun or 0.0) * EARTH_RADII_A_SUN:
            error = star_rearth * float(np.hypot(error, STAR_RADIUS_ERROR * ratio))
            candidate = replace(candidate, radius_rearth=ratio * star_rearth, radius_err_rearth=error)
        if bodies.period_days:
            density, error = bodies.estimate(bodies.density)
            candidate = replace(candidate, density_sun=density, density_err_sun=error)
    if not vetting:
        return candidate
    tests = binary_tests(evidence, bodies)
    candidate = replace(candidate, odds=weigh(evidence, bodies, tests))
    return judged(candidate, *tests, unlikely(candidate))


def _measured(evidence: Evidence) -> Candidate:
    signal, start = evidence.signal, evidence.photometry.start
    ephemeris, events = signal.ephemeris, signal.events
    coincidence = amplitude = None
    if ephemeris.period_days is not None:
        series = regular_series(signal)
        coincidence, amplitude = statistics_at(series, signal.view.bin_days, ephemeris.period_days)
    errors = _errors(signal, signal.fit)
    observed = int(np.count_nonzero(events.observed))
    return Candidate(
        period_days=ephemeris.period_days and float(ephemeris.period_days),
        epoch_bjd=float(start + ephemeris.epoch),
        duration_hours=ephemeris.duration_days * HOURS_PER_DAY,
        depth_ppm=signal.fit.transit.depth / PPM,
        coincidence_pct=coincidence,
        a_over_sigma=amplitude,
        snr=events.snr,
        alarm=events.snr >= evidence.threshold,
        score=unvetted_score(events.snr),
        period_err_days=None if ephemeris.period_days is None else errors[PERIOD],
        epoch_err_days=errors[EPOCH],
        duration_err_hours=_duration_error_days(signal) * HOURS_PER_DAY,
        depth_err_ppm=errors[DEPTH] / PPM,
        transits_observed=observed,
        transits_in_gaps=max(ephemeris.centres(0, signal.view.time[-1]).size - observed, 0),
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


def _errors(signal: Signal, fit: Fit) -> list[float]:
    errors = np.sqrt(np.diag(fit.covariance)) * _excess_scatter(signal)
    errors[[EPOCH, PERIOD]] *= 1 + (WEAK_TIMING_SNR / signal.events.snr) ** 1.5
    errors[DEPTH] = np.hypot(errors[DEPTH], SHAPE_DEPTH_ERROR * signal.fit.transit.depth)
    return [float(error) for error in errors]


def _duration_error_days(signal: Signal) -> float:
    ingress_days = 0.5 * signal.fit.transit.ingress * signal.ephemeris.duration_days
    fitted = signal.fit.duration_error_days * _excess_scatter(signal)
    return float(np.hypot(fitted, SHAPE_INGRESS_ERROR * ingress_days))
