"""The numbers behind an alarm's plots. `static/plots.js` draws them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trufas.db.alarms.listing import TrackPoint
from trufas.pipeline.arrays import HOURS_PER_DAY, PPM, Bools, Floats
from trufas.pipeline.cleaning.photometry import Unsearchable
from trufas.pipeline.detection.detrended import Detrended, detrend
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.statistics import votes_and_recovery
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings

# A fold shows this many durations on each side of the dip.
FOLD_DURATIONS = 3.0
# A browser draws this many separate dots without a pause. Means are taken over all samples.
MAX_DOTS = 1200
MAX_LINE_POINTS = 1500
ORBIT_BINS = 240
GROWTH = ("period_days", "coincidence_pct", "a_over_sigma", "snr")


def curve_plots(
    curve: LightCurve, settings: SearchSettings, candidate: Candidate, others: Sequence[Candidate] = ()
) -> dict[str, Any]:
    """All that is drawn from the history, or else `problem`. `others` are the star's other signals."""
    try:
        flat = detrend(curve, settings, [candidate, *others])
    except Unsearchable as reason:
        return {"problem": f"The star's history cannot be drawn: {reason}."}
    dips = Ephemeris.of(candidate)
    alone = np.ones(flat.time.size, np.bool_)
    for other in others:
        alone &= ~Ephemeris.of(other).covers(flat.time, 1.5)
    # Where the other signals cover nearly everything, a spoilt fold is better than an empty one.
    alone |= alone.mean() < 0.3
    plots = {"history": _history(flat, dips), "fold": _fold(flat, dips, alone, 8)}
    if dips.period_days is None:
        return plots
    odd = dips.cycle(flat.time) % 2 == 1
    opposite = Ephemeris(dips.period_days, dips.epoch + 0.5 * dips.period_days, dips.duration_days)
    phase = (dips.offset(flat.time) / dips.period_days + 0.25) % 1 - 0.25
    return plots | {
        "odd": _fold(flat, dips, alone & odd, 4, dots=False),
        "even": _fold(flat, dips, alone & ~odd, 4, dots=False),
        "secondary": _fold(flat, opposite, alone, 4, dots=False),
        "orbit": _means(phase[alone], flat.flux[alone], 1 / ORBIT_BINS),
        "trufas": _trufas(flat, dips.period_days),
    }


def growth(track: Sequence[TrackPoint]) -> dict[str, list[Any]]:
    """The alarm's figures by week, as its last run of that week left them; null where it saw nothing."""
    points = list({point.week: point for point in track}.values())
    figures = {name: [each.candidate and getattr(each.candidate, name) for each in points] for name in GROWTH}
    return figures | {"week": [each.week for each in points], "state": [each.state for each in points]}


def warm_up() -> None:
    """Load the compiled kernels, which would otherwise delay the first alarm by seconds."""
    time = np.arange(0.0, 14.0, 0.006)
    flux = 1 + 1e-3 * np.random.default_rng(0).standard_normal(time.size)
    dip = Candidate(
        period_days=3.0,
        epoch_bjd=1.0,
        duration_hours=2.0,
        depth_ppm=1.0,
        coincidence_pct=None,
        a_over_sigma=None,
        snr=0.0,
        alarm=False,
    )
    curve_plots(LightCurve(time, flux), SearchSettings(), dip)


def _history(flat: Detrended, dips: Ephemeris) -> dict[str, Any]:
    origin = float(np.floor(flat.start))
    return {
        "origin_bjd": origin,
        "days": (flat.time - origin).round(4).tolist(),
        "raw_ppm": _ppm(flat.raw_flux),
        "flat_ppm": _ppm(flat.flux),
        "transit_days": (dips.centres(flat.time[0], flat.time[-1]) - origin).round(4).tolist(),
        "duration_days": dips.duration_days,
    }


def _fold(
    flat: Detrended, dips: Ephemeris, rows: Bools, bins_a_duration: int, *, dots: bool = True
) -> dict[str, Any]:
    """The samples near the dips, in hours from their centre."""
    offset = dips.offset(flat.time)
    reach = min(FOLD_DURATIONS * dips.duration_days, 0.25 * (dips.period_days or np.inf))
    near = rows & (np.abs(offset) < max(reach, dips.duration_days))
    hours, flux = HOURS_PER_DAY * offset[near], flat.flux[near]
    # A few transits fill only a few samples a bin, and their means would be no steadier than the samples.
    width = max(
        HOURS_PER_DAY * dips.duration_days / bins_a_duration,
        4 * np.ptp(hours) / hours.size if hours.size else 0,
    )
    means = _means(hours, flux, width)
    if not dots:
        return means
    step = hours.size // MAX_DOTS + 1
    return means | {"dots_x": hours[::step].round(3).tolist(), "dots_ppm": _ppm(flux[::step])}


def _means(x: Floats, flux: Floats, width: float) -> dict[str, Any]:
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


def _trufas(flat: Detrended, period_days: float) -> dict[str, Any]:
    found = votes_and_recovery(flat.regular(), flat.bin_days, period_days)
    # Each drawn point is the highest of its stretch, so that no peak is lost.
    starts = np.arange(0, found.time_days.size, found.time_days.size // MAX_LINE_POINTS + 1)
    return {
        "vote_periods_days": found.vote_periods_days.round(5).tolist(),
        "vote_pct": found.vote_pct.round(1).tolist(),
        "days": (found.time_days[starts] + flat.start % 1).round(3).tolist(),
        "power": np.maximum.reduceat(found.power, starts).round(2).tolist(),
        "recovered": np.maximum.reduceat(found.recovered, starts).round(2).tolist(),
    }


def _ppm(flux: Floats) -> list[int]:
    return np.rint(flux / PPM).astype(np.int64).tolist()
