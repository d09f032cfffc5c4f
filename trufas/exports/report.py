"""A candidate on two A4 pages."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from trufas.db.alarms.listing import AlarmRow
from trufas.db.stars import StarRow
from trufas.exports.plans import PlannedTransit
from trufas.exports.report_plots import LEFT, draw_details, draw_signal
from trufas.exports.tables import one_line
from trufas.pipeline.plots.diagnostics import GREY, INK, RED
from trufas.pipeline.plots.evidence import Plots
from trufas.words import chance, with_error

A4_INCHES = (8.27, 11.69)
MIDDLE, LINE = 0.53, 0.0115
MAX_TRANSITS = 7
Line = tuple[Sequence[str], str]


def report(alarm: AlarmRow, star: StarRow, plots: Plots, transits: Sequence[PlannedTransit]) -> bytes:
    """The PDF."""
    first, second = pages = Figure(figsize=A4_INCHES), Figure(figsize=A4_INCHES)
    _heading(first, alarm, star)
    draw_signal(first, plots, 0.775, 0.41)
    _block(first, LEFT, 0.355, "Vetting", _tests(alarm), (0, 0.15, 0.23, 0.3))
    site = next((f" from {each.site.name}" for each in transits if each.site), "")
    site += ", if the period holds" * alarm.candidate.period_provisional
    _block(first, MIDDLE, 0.355, f"Next transits{site} (UTC)", _transits(alarm, transits), (0, 0.15, 0.25))
    _block(first, MIDDLE, 0.225, "Review", _review(alarm, star), (0,))
    draw_details(second, plots, 0.95, 0.33)
    _block(second, LEFT, 0.28, "Neighbours", _surroundings(star), (0, 0.16, 0.21, 0.26))
    _block(second, LEFT, 0.145, "Known objects", _known(star), (0, 0.19, 0.3, 0.4))
    odds = [((each.name, f"{each.factor:.3g}"), INK) for each in alarm.candidate.odds]
    _block(second, MIDDLE + 0.05, 0.28, "Factors of the odds on a planet", odds, (0, 0.15))
    made = (
        f"TRUFAS, alarm {alarm.id}, run {alarm.updated_run_id}. Made {datetime.now(UTC):%Y-%m-%d %H:%M} UTC."
    )
    file = io.BytesIO()
    with (
        warnings.catch_warnings(),
        PdfPages(file, metadata={"Title": f"Alarm {alarm.id}: {alarm.star_id}"}) as pdf,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for page in pages:
            _write(page, LEFT, 0.022, made, 7, GREY)
            pdf.savefig(page, dpi=200)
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


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _heading(figure: Figure, alarm: AlarmRow, star: StarRow) -> None:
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
        (
            "Period",
            with_error(signal.period_days, signal.period_err_days, 6, "d")
            + ", provisional" * signal.period_provisional,
        ),
        ("Epoch", with_error(signal.epoch_bjd, signal.epoch_err_days, 5, "BJD")),
        ("Duration", with_error(signal.duration_hours, signal.duration_err_hours, 2, "h")),
        ("Depth", with_error(signal.depth_ppm, signal.depth_err_ppm, 0, "ppm")),
        ("Transits", f"{signal.transits_observed} observed, {signal.transits_in_gaps} in gaps"),
        ("Rp/R*", with_error(signal.radius_ratio, signal.radius_ratio_err, 4)),
        ("Radius", with_error(signal.radius_rearth, signal.radius_err_rearth, 1, "Earth radii")),
        ("Impact", with_error(signal.impact, signal.impact_err, 2)),
    ]
    if signal.aliases_days:
        ephemeris.append(("Aliases", ", ".join(f"{each:.3f}" for each in signal.aliases_days[:4]) + " d"))
    evidence = [
        ("Verdict", f"{signal.verdict or 'not vetted'}, score {signal.score:.2f}"),
        (
            "Planet probability",
            chance(signal.planet_probability)
            + (f", known as {_cut(alarm.known_as, 20)}" if alarm.known_as else ""),
        ),
        ("S/N", with_error(signal.snr, None, 1)),
        (
            "Coincidence, A/σ",
            f"{with_error(signal.coincidence_pct, None, 0, '%')}, {with_error(signal.a_over_sigma, None, 1)}",
        ),
        ("RA, Dec", f"{with_error(alarm.ra_deg, None, 5)}, {with_error(alarm.dec_deg, None, 5)}"),
        ("Magnitude, CCD", f"{with_error(alarm.magnitude, None, 2)}, {_cut(alarm.ccd or '-', 20)}"),
        (
            "Star",
            f"{with_error(star.radius_rsun, None, 2, 'Suns')}, {with_error(star.teff_k, None, 0, 'K')}",
        ),
        ("Implied density", with_error(signal.density_sun, signal.density_err_sun, 2, "of the Sun's")),
    ]
    _block(figure, LEFT, 0.907, "Ephemeris", [(each, INK) for each in ephemeris], (0, 0.09))
    _block(figure, MIDDLE, 0.907, "Evidence and star", [(each, INK) for each in evidence], (0, 0.15))


def _tests(alarm: AlarmRow) -> list[Line]:
    tests = sorted(alarm.candidate.tests, key=lambda each: each.passed)
    if not tests:
        return [(["Vetting was off."], GREY)]
    lines: list[Line] = [(("test", "value", "limit"), GREY)]
    for each in (each for each in tests if each.value is not None):
        cells = (each.name, f"{each.value:.3g}", f"{each.limit:.3g}", each.result)
        lines.append((cells, INK if each.passed else RED))
    unmeasured = ", ".join(each.name for each in tests if each.value is None)
    return lines + [
        ([line], GREY) for line in textwrap.wrap(unmeasured and f"Not measured: {unmeasured}", 56)
    ]


def _surroundings(star: StarRow) -> list[Line]:
    lines: list[Line] = []
    for each in star.neighbours:
        signal = (
            f"{each.verdict or 'alarm'}, {with_error(each.period_days, None, 4, 'd')}"
            if each.alarm_id
            else ""
        )
        lines.append(
            (
                (
                    _cut(each.star_id, 18),
                    f"{each.separation_arcsec:.0f}″",
                    with_error(each.magnitude, None, 1),
                    signal,
                ),
                INK,
            )
        )
    none = "The star has no position." if star.ra_deg is None else "None in the field within 5′."
    return lines or [([none], GREY)]


def _known(star: StarRow) -> list[Line]:
    cells = [
        (
            _cut(each.name or "-", 22),
            each.kind,
            with_error(each.period_days, None, 4, "d"),
            _cut(each.listed_in, 70),
        )
        for each in star.known
    ]
    return [(each, INK) for each in cells[-MAX_TRANSITS:]] or [(["None on this star."], GREY)]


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


def _review(alarm: AlarmRow, star: StarRow) -> list[Line]:
    decided = "Not decided yet."
    if alarm.decision:
        why = f" ({alarm.decision_reason})" if alarm.decision_reason else ""
        decided = (
            f"{alarm.decision}{why}, by {_cut(alarm.decided_by or '', 24)} on {alarm.decided_at:%Y-%m-%d}"
        )
    corrections = [
        each.what for each in star.corrections if each.in_force and each.alarm_id in (None, alarm.id)
    ]
    paragraphs = [
        (decided, INK, 2),
        (alarm.comment or "", INK, 5),
        (f"Since then: {alarm.evidence_changed}" if alarm.evidence_changed else "", RED, 3),
        (f"Note: {alarm.masked}." if alarm.masked else "", RED, 2),
        (f"Corrections: {'; '.join(corrections)}" if corrections else "", INK, 4),
    ]
    return [
        ([line], colour)
        for text, colour, most in paragraphs
        for line in textwrap.wrap(text, 56, max_lines=most, placeholder=" …")
    ]
