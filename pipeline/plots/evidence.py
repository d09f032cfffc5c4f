"""The numbers behind a candidate's plots, as JSON values. The console and the vetting sheet draw the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM, Bools, Floats
from trufas.pipeline.detection.detrended import PROTECTED_DURATIONS, Detrended, detrend
from trufas.pipeline.detection.folds import periodogram_of
from trufas.pipeline.detrending.photometry import Unsearchable
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import fit_transit
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.spacing import MAX_MULTIPLE
from trufas.pipeline.paper.statistics import votes_and_recovery
from trufas.pipeline.planning.transits import MINUTES_PER_DAY
from trufas.pipeline.results import Candidate, shape_of
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.transit import Transit
from trufas.pipeline.vetting.difference_image import difference_images, source_offset

Plots = dict[str, Any]
# A fold shows this many durations on each side of the transit.
FOLD_DURATIONS = 3.0
# A browser draws this many separate dots without a pause. Means are taken over all samples.
MAX_DOTS = 1200
MAX_LINE_POINTS = 1500
ORBIT_BINS, MODEL_POINTS = 240, 161
MOST_TRANSITS = 24
# At most this share of the orbit is kept around a possible secondary eclipse.
SECONDARY_SHARE = 0.2
# Periods that differ by less than this share would be drawn as one stem.
SAME_VOTE = 0.02


def curve_plots(
    curve: LightCurve, settings: SearchSettings, candidate: Candidate | None, others: Sequence[Candidate] = ()
) -> Plots:
    """All that is drawn from the history, or else `problem`. `others` are the star's other signals."""
    try:
        flat = detrend(curve, settings, [candidate] if candidate else [], others)
    except Unsearchable as reason:
        return {"problem": f"The star's history cannot be drawn: {reason}."}
    plots = sheet_plots(flat, settings, candidate)
    if candidate and candidate.period_days:
        plots["trufas"] = _trufas(flat, candidate.period_days, candidate.coincidence_pct)
    return plots


def sheet_plots(flat: Detrended, settings: SearchSettings, candidate: Candidate | None) -> Plots:
    """The history and the periodogram, and `signal_plots` if there is a candidate."""
    folds = periodogram_of(flat, settings, candidate)
    plots = {
        "history": _history(flat),
        "periodogram": {
            "period_days": folds.period_days.round(6).tolist(),
            "snr": folds.snr.round(1).tolist(),
        },
    }
    return plots | signal_plots(flat, candidate) if candidate else plots


def signal_plots(flat: Detrended, candidate: Candidate) -> Plots:
    """Those that depend on the ephemeris."""
    transits, alone = Ephemeris.of(candidate), ~flat.left_out[flat.kept]
    modelled = candidate if candidate.shape else _with_shape(flat, candidate)
    rest = flat.flux + 1 - modelled.model(flat.time, flat.series.bin_days)
    reach = _reach(transits)
    days = np.linspace(-reach, reach, MODEL_POINTS)
    line = replace(modelled, transit_times=()).model(candidate.epoch_bjd + days, flat.series.bin_days)
    plots = {
        "period_days": candidate.period_days,
        "depth_ppm": candidate.depth_ppm,
        "duration_days": transits.duration_days,
        "centres_bjd": transits.centres(flat.time[0], flat.time[-1]).round(4).tolist(),
        "fold": _fold(flat.time, flat.flux, transits, alone, 8, dots=True),
        "model": {"x": _hours(days), "ppm": _ppm(line - 1)},
        "residuals": _fold(flat.time, rest, transits, alone, 8),
        "transits": _transits(flat, transits, rest, alone),
        "centroids": _centroids(flat, transits, alone),
        "pixels": _pixels(flat, candidate),
    }
    if transits.period_days is None:
        return plots
    odd = transits.cycle(flat.time) % 2 == 1
    second = candidate.secondary_phase or 0.5
    opposite = Ephemeris(
        transits.period_days, transits.epoch + second * transits.period_days, transits.duration_days
    )
    # The detrending would take most of a weak occultation, unless it is kept as the transits are.
    width = min(PROTECTED_DURATIONS, SECONDARY_SHARE * transits.period_days / transits.duration_days)
    flux = flat.flux_keeping(opposite.covers(flat.start + flat.series.time, width))
    phase = (transits.offset(flat.time) / transits.period_days + 0.25) % 1 - 0.25
    times = [(each.epoch_bjd, each.epoch_err_days) for each in candidate.transit_times]
    return plots | {
        "odd": _fold(flat.time, flat.flux, transits, alone & odd, 4),
        "even": _fold(flat.time, flat.flux, transits, alone & ~odd, 4),
        "secondary": _fold(flat.time, flux, opposite, alone, 4),
        "secondary_phase": second,
        "orbit": _means(phase[alone], flux[alone], 1 / ORBIT_BINS),
        # The detrending takes out a binary's tides and reflection with the star's spots.
        "raw_orbit": _means(
            phase[alone], flat.raw_flux[alone] - np.mean(flat.raw_flux - flux), 2 / ORBIT_BINS
        ),
        "timing": timing_residuals(candidate, times),
    }


def timing_residuals(candidate: Candidate, times: Sequence[tuple[float, float]]) -> Plots:
    """How late transits at these times, each with its error, come against the strict period."""
    bjd, errors = np.array(times).reshape(-1, 2).T
    late = replace(Ephemeris.of(candidate), delays=None).offset(bjd)
    return {
        "bjd": bjd.round(4).tolist(),
        "minutes": (MINUTES_PER_DAY * late).round(2).tolist(),
        "err_minutes": (MINUTES_PER_DAY * errors).round(2).tolist(),
    }


def _with_shape(flat: Detrended, candidate: Candidate) -> Candidate:
    """For one of `paper` or of an earlier release, which has none: the shape that fits the history best."""
    view = View(flat.model.flux, flat.model.noise.without(flat.left_out), flat.series.exposure_days)
    fitted = fit_transit(view, Transit(Ephemeris.of(candidate, flat.start))).transit
    return replace(
        candidate,
        depth_ppm=fitted.depth / PPM,
        duration_hours=fitted.ephemeris.duration_days * HOURS_PER_DAY,
        shape=shape_of(fitted, flat.series.bin_days),
    )


def _history(flat: Detrended) -> Plots:
    origin = float(np.floor(flat.start))
    days = (flat.time - origin).round(4).tolist()
    return {"origin_bjd": origin, "days": days, "raw_ppm": _ppm(flat.raw_flux), "flat_ppm": _ppm(flat.flux)}


def _reach(transits: Ephemeris) -> float:
    reach = min(FOLD_DURATIONS * transits.duration_days, 0.25 * (transits.period_days or np.inf))
    return max(reach, transits.duration_days)


def _fold(
    time: Floats, flux: Floats, transits: Ephemeris, rows: Bools, bins_a_duration: int, *, dots: bool = False
) -> Plots:
    """The samples near the transits, in hours from their centre."""
    offset = transits.offset(time)
    near = rows & (np.abs(offset) < _reach(transits))
    hours, flux = HOURS_PER_DAY * offset[near], flux[near]
    # A few transits fill only a few samples a bin, and their means would be no steadier than the samples.
    width = max(
        HOURS_PER_DAY * transits.duration_days / bins_a_duration,
        2 * np.ptp(hours) / hours.size if hours.size else 0,
    )
    means = _means(hours, flux, width)
    if not dots:
        return means
    step = hours.size // MAX_DOTS + 1
    return means | {"dots_x": hours[::step].round(3).tolist(), "dots_ppm": _ppm(flux[::step])}


def _transits(flat: Detrended, transits: Ephemeris, rest: Floats, rows: Bools) -> Plots:
    """Each transit that holds data, in time order; or, of too many, those furthest from the model."""
    offset, cycle = transits.offset(flat.time), transits.cycle(flat.time)
    inside = rows & (np.abs(offset) < 0.5 * transits.duration_days)
    cycles, index, counts = np.unique(cycle[inside], return_inverse=True, return_counts=True)
    misfit = np.abs(np.bincount(index, rest[inside])) / np.sqrt(counts)
    chosen, near = (
        np.sort(cycles[np.argsort(-misfit)[:MOST_TRANSITS]]),
        rows & (np.abs(offset) < _reach(transits)),
    )
    shown = []
    for number, centre in zip(chosen, transits.centre(chosen), strict=True):
        own = near & (cycle == number)
        shown.append({"bjd": round(float(centre), 4), "x": _hours(offset[own]), "ppm": _ppm(flat.flux[own])})
    return {"total": cycles.size, "shown": shown}


def _centroids(flat: Detrended, transits: Ephemeris, rows: Bools) -> list[Plots]:
    """For each axis, the centroid in millionths of a pixel, less a line through each transit's flanks."""
    if flat.series.centroids is None:
        return []
    offset, folds = transits.offset(flat.time), []
    for place in flat.series.centroids[flat.kept].T:
        near = rows & np.isfinite(place) & (np.abs(offset) < _reach(transits))
        x, y, index = (
            offset[near],
            place[near],
            np.unique(transits.cycle(flat.time[near]), return_inverse=True)[1],
        )
        flank = np.abs(x) > 0.5 * min(PROTECTED_DURATIONS * transits.duration_days, 1.4 * _reach(transits))
        before, after = (np.bincount(index, flank & side)[index] for side in (x < 0, x > 0))
        dx, dy = (
            each - np.bincount(index, flank * each)[index] / (before + after + 1e-30) for each in (x, y)
        )
        slope = np.bincount(index, flank * dx * dy) / (np.bincount(index, flank * dx * dx) + 1e-30)
        if (both := (before > 0) & (after > 0)).any():
            folds.append(_fold(flat.time[near], dy - slope[index] * dx, transits, both, 4))
    return folds


def _pixels(flat: Detrended, candidate: Candidate) -> Plots | None:
    """The images of the stamp that shows the transits best, and where all stamps place their source."""
    if not (images := difference_images(flat.photometry.pixels, Ephemeris.of(candidate, flat.start))):
        return None
    best, source = (
        max(images, key=lambda each: each.lost.max() / (each.noise.std() + 1e-30)),
        source_offset(images),
    )

    def rows(values: Floats) -> list[list[float | None]]:
        """As shares of the brightest pixel."""
        shares = best.whole(values / (np.abs(values).max() + 1e-300)).round(3)
        return [[None if np.isnan(each) else each for each in row] for row in shares.tolist()]

    return {
        "outside": rows(best.outside),
        "lost": rows(best.lost),
        "aperture": np.argwhere(best.stamp.aperture)[:, ::-1].tolist(),
        "target": best.target.round(2).tolist(),
        "source": best.place(source.east_north_arcsec).round(2).tolist() if source else None,
        "caption": (
            f"The source lies {source.arcsec:.1f} ± {source.err_arcsec:.1f}″ from the target."
            if source
            else "The image is too faint or too saturated to place the source."
        )
        + f" A pixel is {best.stamp.pixel_arcsec:.3g}″.",
    }


def _means(x: Floats, flux: Floats, width: float) -> Plots:
    """The mean flux in bins of `x`, one of them centred on zero, with errors from the scatter within bins."""
    cells, index, counts = np.unique(np.rint(x / width), return_inverse=True, return_counts=True)
    means = np.bincount(index, flux) / counts
    scatter = np.sqrt(np.sum((flux - means[index]) ** 2) / max(flux.size - cells.size, 1))
    # A bin that the plot's edge or a gap has nearly emptied would set the scale with its noise.
    full = counts >= 0.25 * flux.size / max(cells.size, 1)
    return {
        "x": (np.bincount(index, x) / counts)[full].round(4).tolist(),
        "ppm": _ppm(means[full]),
        "err_ppm": _ppm(scatter / np.sqrt(counts[full])),
    }


def _trufas(flat: Detrended, period_days: float, coincidence_pct: float | None) -> Plots:
    """The first stem is the period's, with all the votes that its run counted for it. The rest are rivals."""
    first_bjd, series = flat.regular()
    found = votes_and_recovery(series, flat.series.bin_days, period_days)
    starts = np.arange(0, found.time_days.size, found.time_days.size // MAX_LINE_POINTS + 1)
    ratio = np.maximum(found.vote_periods_days / period_days, period_days / found.vote_periods_days)
    rivals = (np.abs(ratio / np.rint(ratio) - 1) > SAME_VOTE) | (np.rint(ratio) > MAX_MULTIPLE)
    own_pct = found.coincidence_pct if coincidence_pct is None else coincidence_pct
    return {
        "vote_periods_days": np.append(period_days, found.vote_periods_days[rivals]).round(5).tolist(),
        "vote_pct": np.append(own_pct, found.vote_pct[rivals]).round(1).tolist(),
        "days": (found.time_days[starts] + first_bjd - np.floor(flat.start)).round(3).tolist(),
        "power": np.maximum.reduceat(found.power, starts).round(2).tolist(),
        "recovered": np.maximum.reduceat(found.recovered, starts).round(2).tolist(),
    }


def _hours(days: Floats) -> list[float]:
    return (HOURS_PER_DAY * days).round(3).tolist()


def _ppm(flux: Floats) -> list[int]:
    return np.rint(flux / PPM).astype(np.int64).tolist()
