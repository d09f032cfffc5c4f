"""The numbers behind an alarm's plots, as JSON values. The console and the PDF report draw the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM, Bools, Floats
from trufas.pipeline.detection.bank import CONTACT_FACTOR
from trufas.pipeline.detection.bounds import SHORTEST_PERIOD_DAYS
from trufas.pipeline.detection.detrended import PROTECTED_DURATIONS, Detrended, detrend
from trufas.pipeline.detection.fold import LONGEST_FOLDED_DUTY, periodogram
from trufas.pipeline.detrending.photometry import Unsearchable
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import fit_transit
from trufas.pipeline.fitting.transit import Transit
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.spacing import MAX_MULTIPLE
from trufas.pipeline.paper.statistics import votes_and_recovery
from trufas.pipeline.planning.transits import MINUTES_PER_DAY
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.difference_image import difference_images, source_offset

Plots = dict[str, Any]
# A fold shows this many durations on each side of the dip.
FOLD_DURATIONS = 3.0
# A browser draws this many separate dots without a pause. Means are taken over all samples.
MAX_DOTS = 1200
MAX_LINE_POINTS = 1500
ORBIT_BINS, MODEL_POINTS = 240, 161
MOST_TRANSITS = 24
# Periods that differ by less than this share would be drawn as one stem.
SAME_VOTE = 0.02
# The periodogram of a star with no alarm is for dips of this duration.
USUAL_DURATION_DAYS = 0.12


def curve_plots(
    curve: LightCurve, settings: SearchSettings, candidate: Candidate | None, others: Sequence[Candidate] = ()
) -> Plots:
    """All that is drawn from the history, or else `problem`. `others` are the star's other signals."""
    try:
        flat = detrend(curve, settings, [candidate] if candidate else [], others)
    except Unsearchable as reason:
        return {"problem": f"The star's history cannot be drawn: {reason}."}
    plots = {"history": _history(flat), "periodogram": _periodogram(flat, candidate)}
    if candidate is None:
        return plots
    if candidate.period_days:
        plots["trufas"] = _trufas(flat, candidate.period_days, candidate.coincidence_pct)
    return plots | signal_plots(flat, candidate)


def signal_plots(flat: Detrended, candidate: Candidate) -> Plots:
    """Those that depend on the ephemeris."""
    dips, alone = Ephemeris.of(candidate), ~flat.left_out[flat.kept]
    model = _model(flat, dips)
    rest = flat.flux + model.depth * model.shape(flat.time, flat.series.bin_days)
    reach = _reach(dips)
    days = np.linspace(-reach, reach, MODEL_POINTS)
    line = replace(model, ephemeris=replace(model.ephemeris, epoch=0.0, delays=None))
    plots = {
        "period_days": candidate.period_days,
        "depth_ppm": candidate.depth_ppm,
        "duration_days": dips.duration_days,
        "centres_bjd": dips.centres(flat.time[0], flat.time[-1]).round(4).tolist(),
        "fold": _fold(flat.time, flat.flux, dips, alone, 8, dots=True),
        "model": {"x": _hours(days), "ppm": _ppm(-model.depth * line.shape(days, flat.series.bin_days))},
        "residuals": _fold(flat.time, rest, dips, alone, 8),
        "transits": _transits(flat, dips, rest, alone),
        "centroids": _centroids(flat, dips, alone),
        "pixels": _pixels(flat, candidate),
    }
    if dips.period_days is None:
        return plots
    odd = dips.cycle(flat.time) % 2 == 1
    opposite = Ephemeris(dips.period_days, dips.epoch + 0.5 * dips.period_days, dips.duration_days)
    phase = (dips.offset(flat.time) / dips.period_days + 0.25) % 1 - 0.25
    times = [(each.epoch_bjd, each.epoch_err_days) for each in candidate.transit_times]
    return plots | {
        "odd": _fold(flat.time, flat.flux, dips, alone & odd, 4),
        "even": _fold(flat.time, flat.flux, dips, alone & ~odd, 4),
        "secondary": _fold(flat.time, flat.flux, opposite, alone, 4),
        "orbit": _means(phase[alone], flat.flux[alone], 1 / ORBIT_BINS),
        # The cleaning takes out a binary's tides and reflection with the star's spots.
        "raw_orbit": _means(phase[alone], flat.raw_flux[alone], 2 / ORBIT_BINS),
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


def _model(flat: Detrended, dips: Ephemeris) -> Transit:
    """The shape that fits today's history best, at the candidate's own times."""
    view = View(flat.model.flux, flat.model.noise.without(flat.left_out), flat.series.exposure_days)
    late = dips.delays and replace(dips.delays, times=dips.delays.times - flat.start)
    fitted = fit_transit(view, Transit(replace(dips, epoch=dips.epoch - flat.start, delays=late))).transit
    return replace(fitted, ephemeris=replace(dips, duration_days=fitted.ephemeris.duration_days))


def _history(flat: Detrended) -> Plots:
    origin = float(np.floor(flat.start))
    days = (flat.time - origin).round(4).tolist()
    return {"origin_bjd": origin, "days": days, "raw_ppm": _ppm(flat.raw_flux), "flat_ppm": _ppm(flat.flux)}


def _periodogram(flat: Detrended, candidate: Candidate | None) -> Plots:
    """The best S/N at each period, for boxes of the candidate's duration."""
    span, period = (
        np.ptp(flat.series.time[flat.series.campaigns.fullest]),
        candidate.period_days if candidate else None,
    )
    duration = candidate.duration_hours / HOURS_PER_DAY if candidate else USUAL_DURATION_DAYS
    box = max(duration / CONTACT_FACTOR, flat.series.bin_days)
    shortest = min(max(SHORTEST_PERIOD_DAYS, box / LONGEST_FOLDED_DUTY), 0.8 * (period or np.inf))
    longest = min(max(span / 2, 1.1 * (period or 0.0)), 4e4 * box / np.sqrt(span))
    periods, snr = periodogram(flat.bank.matched(box), shortest, longest)
    # Each drawn point is the highest of its stretch, so that no peak is lost.
    stretch = (np.log(periods / shortest) * MAX_LINE_POINTS / 10).astype(np.int64)
    order = np.lexsort((-snr, stretch))
    rows = order[np.unique(stretch[order], return_index=True)[1]]
    return {"period_days": periods[rows].round(5).tolist(), "snr": snr[rows].round(1).tolist()}


def _reach(dips: Ephemeris) -> float:
    reach = min(FOLD_DURATIONS * dips.duration_days, 0.25 * (dips.period_days or np.inf))
    return max(reach, dips.duration_days)


def _fold(
    time: Floats, flux: Floats, dips: Ephemeris, rows: Bools, bins_a_duration: int, *, dots: bool = False
) -> Plots:
    """The samples near the dips, in hours from their centre."""
    offset = dips.offset(time)
    near = rows & (np.abs(offset) < _reach(dips))
    hours, flux = HOURS_PER_DAY * offset[near], flux[near]
    # A few transits fill only a few samples a bin, and their means would be no steadier than the samples.
    width = max(
        HOURS_PER_DAY * dips.duration_days / bins_a_duration,
        2 * np.ptp(hours) / hours.size if hours.size else 0,
    )
    means = _means(hours, flux, width)
    if not dots:
        return means
    step = hours.size // MAX_DOTS + 1
    return means | {"dots_x": hours[::step].round(3).tolist(), "dots_ppm": _ppm(flux[::step])}


def _transits(flat: Detrended, dips: Ephemeris, rest: Floats, rows: Bools) -> Plots:
    """Each dip that holds data, in time order; or, of too many, those furthest from the model."""
    offset, cycle = dips.offset(flat.time), dips.cycle(flat.time)
    inside = rows & (np.abs(offset) < 0.5 * dips.duration_days)
    cycles, index, counts = np.unique(cycle[inside], return_inverse=True, return_counts=True)
    misfit = np.abs(np.bincount(index, rest[inside])) / np.sqrt(counts)
    chosen, near = (
        np.sort(cycles[np.argsort(-misfit)[:MOST_TRANSITS]]),
        rows & (np.abs(offset) < _reach(dips)),
    )
    shown = []
    for number, centre in zip(chosen, dips.centre(chosen), strict=True):
        own = near & (cycle == number)
        shown.append({"bjd": round(float(centre), 4), "x": _hours(offset[own]), "ppm": _ppm(flat.flux[own])})
    return {"total": cycles.size, "shown": shown}


def _centroids(flat: Detrended, dips: Ephemeris, rows: Bools) -> list[Plots]:
    """For each axis, the light's place in millionths of a pixel, less a line through each dip's flanks."""
    if flat.series.centroids is None:
        return []
    offset, folds = dips.offset(flat.time), []
    for place in flat.series.centroids[flat.kept].T:
        near = rows & np.isfinite(place) & (np.abs(offset) < _reach(dips))
        x, y, index = (
            offset[near],
            place[near],
            np.unique(dips.cycle(flat.time[near]), return_inverse=True)[1],
        )
        flank = np.abs(x) > 0.5 * min(PROTECTED_DURATIONS * dips.duration_days, 1.4 * _reach(dips))
        before, after = (np.bincount(index, flank & side)[index] for side in (x < 0, x > 0))
        dx, dy = (
            each - np.bincount(index, flank * each)[index] / (before + after + 1e-30) for each in (x, y)
        )
        slope = np.bincount(index, flank * dx * dy) / (np.bincount(index, flank * dx * dx) + 1e-30)
        if (both := (before > 0) & (after > 0)).any():
            folds.append(_fold(flat.time[near], dy - slope[index] * dx, dips, both, 4))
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
