"""A measured signal becomes a candidate, with its errors, its tests, its verdict and its score."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM
from trufas.pipeline.detection.detrended import regular_series
from trufas.pipeline.detection.events import Events
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detection.signals import LISTING_MARGIN
from trufas.pipeline.detrending.photometry import Photometry
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris, same_signal
from trufas.pipeline.fitting.bodies import Bodies, fit_bodies
from trufas.pipeline.fitting.least_squares import DEPTH, EPOCH, PERIOD, Fit, fit_transit
from trufas.pipeline.fitting.profile import fold_profile
from trufas.pipeline.fitting.unbinned import unbin
from trufas.pipeline.paper.statistics import statistics_at
from trufas.pipeline.results import BinnedFit, Candidate, TransitTime, shape_of
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.star import EARTH_RADII_A_SUN, orbit_radii
from trufas.pipeline.vetting.artefacts import artefact_tests
from trufas.pipeline.vetting.binaries import binary_tests
from trufas.pipeline.vetting.channels import FEWEST_BESIDE, Channels
from trufas.pipeline.vetting.evidence import Evidence
from trufas.pipeline.vetting.phases import events_at
from trufas.pipeline.vetting.probability import weigh
from trufas.pipeline.vetting.siblings import vet_star
from trufas.pipeline.vetting.verdict import best_first, judged, unvetted_score
from trufas.pipeline.vetting.weights import SURE_PERIOD

SINGLE_LISTING_SNR = 6.5
# A weak event's likelihood is wider than its curvature says. Set by `benchmarks.compare --seed 8100`.
WEAK_TIMING_SNR, WEAK_TRANSIT_SNR = 7.6, 2.0
# One number cannot describe every star's limb darkening, which leaves this error in depth and duration.
SHAPE_ERROR = 0.001
# Catalogues give a star's radius to about this share.
STAR_RADIUS_ERROR = 0.1


def listed_candidates(
    signals: Sequence[Signal],
    photometry: Photometry,
    threshold: float,
    settings: SearchSettings,
    remembered: Sequence[Candidate] = (),
) -> tuple[tuple[Candidate, ...], list[str]]:
    """The signals that are worth listing, vetted and best first, and a note on each outside the range."""
    if not signals:
        return (), []
    held = np.any([each.window for each in signals], axis=0)
    found, channels = [], Channels.of(signals[0].model.series, held)
    for signal in signals:
        period = signal.ephemeris.period_days
        bar = threshold if period else settings.single_event_snr
        same = (
            each for each in remembered if same_signal(signal.ephemeris, Ephemeris.of(each, photometry.start))
        )
        evidence = Evidence(signal, photometry, channels, bar, next(same, None))
        if signal.events.snr >= min(
            evidence.least_snr, bar - LISTING_MARGIN if period else SINGLE_LISTING_SNR
        ):
            found.append(measured_candidate(evidence, settings.vetting))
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
        notes.append("the star's radius is not known, so sizes are judged by the events' depth and duration")
    return best_first(candidates), notes


def measured_candidate(evidence: Evidence, vetting: bool) -> Candidate:
    """One signal with its fit and its own tests."""
    signal = evidence.signal
    measured = replace(_measured(evidence), tests=artefact_tests(evidence) if vetting else ())
    view = replace(signal.view, noise=signal.view.noise.without(signal.secondary & ~signal.window))
    binned = _fitted(measured, evidence, _bodies(evidence, view, signal.fit), vetting)
    if (fine := unbin(view, evidence.series, signal.window)) is None:
        return binned
    view, fast = fine
    fit = fit_transit(view, signal.fit.transit)
    measured = replace(
        measured,
        **_fitted_figures(evidence, view, fit),
        fast_samples=int(np.count_nonzero(fast & fit.ephemeris.covers(view.time))),
        binned=BinnedFit(**{each.name: getattr(binned, each.name) for each in fields(BinnedFit)}),
    )
    return _fitted(measured, evidence, _bodies(evidence, view, fit), vetting)


def unfitted_candidate(transits: Ephemeris, events: Events, start: float) -> Candidate:
    """What the data hold at an ephemeris, where that is too little to fit or to vet."""
    return Candidate(
        period_days=transits.period_days,
        epoch_bjd=start + float(events.centre[events.centre.size // 2]),
        duration_hours=transits.duration_days * HOURS_PER_DAY,
        depth_ppm=events.depth / PPM,
        depth_err_ppm=float(events.power.sum() ** -0.5) / PPM,
        coincidence_pct=None,
        a_over_sigma=None,
        snr=events.snr,
        alarm=False,
        transits_observed=int(np.count_nonzero(events.observed)),
    )


def _bodies(evidence: Evidence, view: View, fit: Fit) -> Bodies:
    return fit_bodies(
        fold_profile(view, fit, evidence.signal.events.snr), fit.transit, evidence.photometry.star
    )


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
            candidate = replace(candidate, **_orbit_figures(evidence, bodies))
    if not vetting:
        return candidate
    tests = binary_tests(evidence, bodies)
    if source := evidence.source:
        candidate = replace(
            candidate, source_offset_arcsec=source.arcsec, source_offset_err_arcsec=source.err_arcsec
        )
    candidate = replace(candidate, odds=weigh(evidence, bodies, tests))
    if any(each.name == "secondary" and not each.passed for each in tests):
        candidate = replace(candidate, secondary_phase=evidence.phases.secondary.phase)
    if evidence.period_days:
        phase = candidate.secondary_phase or 0.5
        second = evidence.phases.half_events if phase == 0.5 else events_at(evidence.signal, phase)
        if second.power.size:
            error = float(second.power.sum() ** -0.5) / PPM
            candidate = replace(
                candidate, secondary_depth_ppm=second.depth / PPM, secondary_depth_err_ppm=error
            )
    return judged(candidate, *tests)


def _orbit_figures(evidence: Evidence, bodies: Bodies) -> dict[str, Any]:
    density, error = bodies.estimate(bodies.density)
    orbit = orbit_radii(density, evidence.period_days)
    temperature, insolation = evidence.photometry.star.irradiation(evidence.period_days, density) or (
        None,
        None,
    )
    return {
        "density_sun": density,
        "density_err_sun": error,
        "a_over_rstar": orbit,
        "a_over_rstar_err": orbit * error / (3 * density),
        "equilibrium_temperature_k": temperature,
        "insolation_earth": insolation,
    }


def _measured(evidence: Evidence) -> Candidate:
    signal = evidence.signal
    ephemeris, events = signal.ephemeris, signal.events
    coincidence = amplitude = None
    due, observed = 1, int(np.count_nonzero(events.observed))
    if period := ephemeris.period_days:
        coincidence, amplitude = statistics_at(regular_series(signal), evidence.series.bin_days, period)
        due = (
            int(
                np.floor((signal.view.time[-1] - ephemeris.epoch) / period)
                + np.floor(ephemeris.epoch / period)
            )
            + 1
        )
    return Candidate(
        **_fitted_figures(evidence, signal.view, signal.fit),
        coincidence_pct=coincidence,
        a_over_sigma=amplitude,
        snr=events.snr,
        alarm=events.snr >= evidence.least_snr,
        score=unvetted_score(events.snr),
        transits_observed=observed,
        transits_in_gaps=max(due - observed, 0),
        transit_times=_transit_times(signal, evidence.photometry.start),
        aliases_days=signal.aliases_days,
        period_provisional=bool(
            period and (observed <= 2 or (evidence.period_certainty or 1.0) < SURE_PERIOD)
        ),
        period_certainty=evidence.period_certainty,
        previous_verdict=evidence.earlier.verdict if evidence.earlier else None,
    )


def _fitted_figures(evidence: Evidence, view: View, fit: Fit) -> dict[str, Any]:
    """The ephemeris, duration and depth, with errors that follow the measured scatter."""
    signal, ephemeris = evidence.signal, fit.ephemeris
    scatter = max(signal.fit.snr / signal.events.snr, 1.0)
    errors = scatter * np.sqrt(np.abs(np.diag(fit.covariance)))
    weak = 1 + (WEAK_TIMING_SNR / signal.events.snr) ** 1.5
    errors[[EPOCH, PERIOD]] *= weak
    duration_error = np.hypot(weak * scatter * fit.duration_error_days, SHAPE_ERROR * ephemeris.duration_days)
    return {
        "period_days": ephemeris.period_days and float(ephemeris.period_days),
        "epoch_bjd": float(evidence.photometry.start + ephemeris.epoch),
        "duration_hours": float(ephemeris.duration_days * HOURS_PER_DAY),
        "depth_ppm": fit.transit.depth / PPM,
        "period_err_days": ephemeris.period_days and float(errors[PERIOD]),
        "epoch_err_days": float(errors[EPOCH]),
        "duration_err_hours": float(duration_error * HOURS_PER_DAY),
        "depth_err_ppm": float(np.hypot(errors[DEPTH], SHAPE_ERROR * fit.transit.depth) / PPM),
        "reduced_chi2": _reduced_chi2(view, fit),
        "shape": shape_of(fit.transit, evidence.series.bin_days),
    }


def _reduced_chi2(view: View, fit: Fit) -> float | None:
    """That of the residuals in the transits' windows, against the scatter that is measured outside them."""
    usable = view.noise.weight > 0
    residuals = view.noise.solve(view.flux + fit.transit.depth * fit.template)[usable]
    squares, inside = residuals**2 / view.noise.weight[usable], fit.window[usable]
    freedom = np.count_nonzero(inside) - len(fit.covariance)
    scatter = squares[~inside].mean() if np.count_nonzero(~inside) >= FEWEST_BESIDE else 1.0
    return float(squares[inside].sum() / freedom / scatter) if freedom > 0 and scatter > 0 else None


def _transit_times(signal: Signal, start: float) -> tuple[TransitTime, ...]:
    ephemeris, events, timing = signal.ephemeris, signal.events, signal.timing
    times = start + ephemeris.epoch + events.cycle * (ephemeris.period_days or 0.0) + timing.late_days
    errors = timing.error_days * (
        1 + (WEAK_TRANSIT_SNR / (abs(events.depth) * np.sqrt(events.power) + 1)) ** 1.5
    )
    rows = np.column_stack(
        [times, np.minimum(errors, ephemeris.duration_days), events.match / events.power / PPM]
    )
    return tuple(TransitTime(*row) for row in rows[events.observed].tolist())
