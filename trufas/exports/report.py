"""A candidate on one A4 page."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trufas.db.alarms.listing import AlarmRow, TrackPoint
from trufas.exports.plans import PlannedTransit
from trufas.exports.tables import one_line
from trufas.pipeline.arrays import HOURS_PER_DAY, Floats
from trufas.pipeline.detection.detrended import Detrended
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.plots.diagnostics import BLUE, GREY, INK, PALE, PPT, RED

A4_INCHES = (8.27, 11.69)
LEFT, MIDDLE, RIGHT = 0.08, 0.53, 0.95
LINE = 0.0135
MAX_TESTS, MAX_TRANSITS = 18, 7
# A fold shows this many durations on each side of its centre, in bins of an eighth of one.
FOLD_DURATIONS, BINS_A_DURATION = 2.5, 8
Line = tuple[Sequence[str], str]


def report(
    alarm: AlarmRow, curve: Detrended | None, track: Sequence[TrackPoint], transits: Sequence[PlannedTransit]
) -> bytes:
    """The PDF. `curve` is None for a star whose data has been withdrawn."""
    figure = Figure(figsize=A4_INCHES)
    _heading(figure, alarm)
    _plots(figure, alarm, curve, track)
    _block(figure, LEFT, 0.31, "Vetting", _tests(alarm), (0, 0.17, 0.26, 0.33))
    site = next((f" from {each.site.name}" for each in transits if each.site), "")
    _block(figure, MIDDLE, 0.31, f"Next transits{site} (UTC)", _transits(alarm, transits), (0, 0.15, 0.25))
    _block(figure, MIDDLE, 0.17, "Review", _review(alarm), (0,))
    _write(
        figure,
        LEFT,
        0.025,
        f"TRUFAS, run {alarm.updated_run_id}. Made {datetime.now(UTC):%Y-%m-%d %H:%M} UTC.",
        7,
        GREY,
    )
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format="pdf", dpi=200, metadata={"Title": f"Alarm {alarm.id}: {alarm.star_id}"})
    return file.getvalue()


def _write(
    figure: Figure, x: float, y: float, text: str, size: float = 8, colour: str = INK, weight: str = "normal"
) -> None:
    # Without parse_math, a dollar in a name or a comment would start a formula.
    figure.text(x, y, one_line(text), size=size, color=colour, weight=weight, parse_math=False)


def _block(
    figure: Figure, x: float, y: float, title: str, lines: Sequence[Line], tabs: Sequence[float]
) -> None:
    _write(figure, x, y, title, 9, weight="bold")
    for row, (cells, colour) in enumerate(lines):
        for tab, cell in zip(tabs, cells, strict=False):
            _write(figure, x + tab, y - LINE * (row + 1.3), cell, colour=colour)


def _figure(value: float | None, digits: int, error: float | None = None, unit: str = "") -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}") + f" {unit}".rstrip()


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _heading(figure: Figure, alarm: AlarmRow) -> None:
    signal = alarm.candidate
    _write(figure, LEFT, 0.955, _cut(alarm.star_id, 40), 17, weight="bold")
    _write(
        figure,
        LEFT,
        0.936,
        f"Alarm {alarm.id} in {_cut(alarm.field, 40)}: {alarm.state}, raised in week {alarm.raised_week}",
        9,
        GREY,
    )
    ephemeris = [
        ("Period", _figure(signal.period_days, 6, signal.period_err_days, "d")),
        ("Epoch", _figure(signal.epoch_bjd, 5, signal.epoch_err_days, "BJD")),
        ("Duration", _figure(signal.duration_hours, 2, signal.duration_err_hours, "h")),
        ("Depth", _figure(signal.depth_ppm, 0, signal.depth_err_ppm, "ppm")),
        ("Transits", f"{signal.transits_observed} observed, {signal.transits_in_gaps} in gaps"),
        (
            "Rp/R*",
            _figure(signal.radius_ratio, 4, signal.radius_ratio_err)
            + (f", {signal.radius_rearth:.1f} Earth radii" if signal.radius_rearth else ""),
        ),
    ]
    evidence = [
        ("Verdict", f"{signal.verdict or 'not vetted'}, score {signal.score:.2f}"),
        (
            "Planet probability",
            _figure(signal.planet_probability, 2)
            + (f", known as {_cut(alarm.known_as, 20)}" if alarm.known_as else ""),
        ),
        ("S/N", _figure(signal.snr, 1)),
        (
            "Coincidence, A/σ",
            f"{_figure(signal.coincidence_pct, 0, unit='%')}, {_figure(signal.a_over_sigma, 1)}",
        ),
        ("RA, Dec", f"{_figure(alarm.ra_deg, 5)}, {_figure(alarm.dec_deg, 5)}"),
        ("Magnitude, CCD", f"{_figure(alarm.magnitude, 2)}, {_cut(alarm.ccd or '-', 20)}"),
    ]
    _block(figure, LEFT, 0.907, "Ephemeris", [(each, INK) for each in ephemeris], (0, 0.09))
    _block(figure, MIDDLE, 0.907, "Evidence and star", [(each, INK) for each in evidence], (0, 0.15))


def _dress(axes: Axes, title: str, x_label: str, y_label: str = "") -> None:
    axes.set_title(title, loc="left", size=9, weight="bold", color=INK)
    axes.set_xlabel(x_label, size=7, color=GREY, labelpad=2)
    axes.set_ylabel(y_label, size=7, color=GREY, labelpad=2)
    axes.tick_params(labelsize=7, colors=GREY)
    axes.spines[["top", "right"]].set_visible(False)


def _nothing(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", size=8, color=GREY)
    axes.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)


def _plots(figure: Figure, alarm: AlarmRow, curve: Detrended | None, track: Sequence[TrackPoint]) -> None:
    grid = figure.add_gridspec(3, 3, left=LEFT, right=RIGHT, top=0.79, bottom=0.365, hspace=0.55, wspace=0.25)
    history, fold, growth = (figure.add_subplot(cell) for cell in (grid[0, :], grid[1, :2], grid[1, 2]))
    odd, even, secondary = (figure.add_subplot(grid[2, column]) for column in range(3))
    signal = alarm.candidate
    _dress(history, "Detrended history", f"days from BJD {curve.start:.3f}" if curve else "", "ppt")
    _dress(fold, "Fold" if signal.period_days else "The event", "hours from the centre", "ppt")
    _dress(odd, "Odd transits", "hours", "ppt")
    _dress(even, "Even transits", "hours")
    _dress(secondary, "Half a period later", "hours")
    _dress(growth, "S/N by week", "week")
    seen = [(each.week, each.candidate.snr) for each in track if each.candidate]
    growth.plot(*zip(*seen, strict=True), "o-", color=BLUE, markersize=3, linewidth=1)
    growth.set_ylim(0, 1.15 * max(snr for _, snr in seen) or 1)
    growth.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if curve is None:
        for axes in (history, fold, odd, even, secondary):
            _nothing(axes, "no data")
        return
    dips = Ephemeris.of(signal)
    flux, inside = curve.flux / PPT, dips.covers(curve.time)
    depth, noise = signal.depth_ppm / 1000, 1.48 * float(np.median(np.abs(flux)))
    limits = (-1.2 * abs(depth) - 3.5 * noise - 1e-6, 0.2 * abs(depth) + 3.5 * noise + 1e-6)
    for where, colour in ((~inside, PALE), (inside, RED)):
        history.plot(
            curve.time[where] - curve.start, flux[where], ".", color=colour, markersize=1.5, rasterized=True
        )
    history.set_ylim(limits)
    history.margins(x=0.005)
    offset, is_odd = dips.offset(curve.time), dips.cycle(curve.time) % 2 == 1
    _fold(fold, offset, flux, dips, depth, limits)
    if signal.period_days is None:
        for axes in (odd, even, secondary):
            _nothing(axes, "needs a period")
        return
    _fold(odd, offset[is_odd], flux[is_odd], dips, depth, limits)
    _fold(even, offset[~is_odd], flux[~is_odd], dips, depth, limits)
    _fold(secondary, dips.offset(curve.time + signal.period_days / 2), flux, dips, depth, limits)


def _fold(
    axes: Axes, offset: Floats, flux: Floats, dips: Ephemeris, depth: float, limits: tuple[float, float]
) -> None:
    reach = FOLD_DURATIONS * dips.duration_days
    near = np.abs(offset) < reach
    hours, flux = offset[near] * HOURS_PER_DAY, flux[near]
    if not hours.size:
        _nothing(axes, "in a gap")
        return
    axes.plot(hours, flux, ".", color=PALE, markersize=1.5, rasterized=True)
    bins = ((offset[near] + reach) / dips.duration_days * BINS_A_DURATION).astype(np.int64)
    counts = np.bincount(bins)
    means = (np.bincount(bins, each)[counts > 0] / counts[counts > 0] for each in (hours, flux))
    axes.plot(*means, "o", color=BLUE, markersize=2.5)
    axes.axhline(-depth, color=RED, linewidth=0.6, linestyle="--")
    axes.set(xlim=(-reach * HOURS_PER_DAY, reach * HOURS_PER_DAY), ylim=limits)


def _tests(alarm: AlarmRow) -> list[Line]:
    tests = sorted(alarm.candidate.tests, key=lambda each: (each.passed, each.value is None))
    if not tests:
        return [(["Vetting was off."], GREY)]
    lines: list[Line] = [(("test", "value", "limit"), GREY)]
    for each in tests[:MAX_TESTS]:
        value = "-" if each.value is None else f"{each.value:.3g}"
        cells = (each.name, value, f"{each.limit:.3g}", "passed" if each.passed else "FAILED")
        lines.append((cells, INK if each.passed else RED))
    return lines + ([([f"and {len(tests) - MAX_TESTS} more"], GREY)] if len(tests) > MAX_TESTS else [])


def _transits(alarm: AlarmRow, transits: Sequence[PlannedTransit]) -> list[Line]:
    if alarm.candidate.period_days is None:
        return [(["A lone event has no period to predict by."], GREY)]
    lines: list[Line] = []
    for each in [each for each in transits if each.seen is None or each.seen.observable][:MAX_TRANSITS]:
        seen = f"at {each.seen.altitude_deg:.0f}°, {each.seen.visible_share:.0%} visible" if each.seen else ""
        cells = (f"{each.transit.mid_utc:%Y-%m-%d %H:%M}", f"± {each.transit.sigma_minutes:.0f} min", seen)
        lines.append((cells, GREY if each.uncertain else INK))
    if lines and any(colour == GREY for _, colour in lines):
        lines.append((["Grey: the timing error exceeds half of the transit."], GREY))
    return lines or [(["None that can be seen in the days chosen."], GREY)]


def _review(alarm: AlarmRow) -> list[Line]:
    if alarm.decision is None:
        return [(["Not decided yet."], GREY)]
    paragraphs = [
        (f"{alarm.decision}, by {_cut(alarm.decided_by or '', 24)} on {alarm.decided_at:%Y-%m-%d}", INK, 1),
        (alarm.comment or "", INK, 5),
        (f"Since then: {alarm.evidence_changed}" if alarm.evidence_changed else "", RED, 3),
    ]
    return [
        ([line], colour)
        for text, colour, most in paragraphs
        for line in textwrap.wrap(text, 56, max_lines=most, placeholder=" …")
    ]
