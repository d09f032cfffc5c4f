"""The plots of an alarm's report, from the numbers that the console draws."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Rectangle
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from trufas.pipeline.plots.diagnostics import BLUE, GREY, INK, PALE, RED
from trufas.pipeline.plots.evidence import MOST_TRANSITS, Plots

LEFT, RIGHT = 0.1, 0.95
_ACROSS = 6


def draw_signal(figure: Figure, plots: Plots, top: float, bottom: float) -> None:
    """The history, the fold with its model and residuals, odd and even, the secondary and the S/N by week."""
    grid = figure.add_gridspec(3, 3, left=LEFT, right=RIGHT, top=top, bottom=bottom, hspace=0.6, wspace=0.3)
    growth, weeks = _axes(figure, grid[2, 2], "S/N by week", "week"), plots["growth"]
    growth.plot(weeks["week"], np.array(weeks["snr"], float), "o-", color=BLUE, markersize=3, linewidth=1)
    growth.update_datalim([(weeks["week"][0], 0)])
    growth.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if "problem" in plots:
        _nothing(_axes(figure, grid[0, :], "Detrended history", ""), plots["problem"])
        return
    history, origin = plots["history"], plots["history"]["origin_bjd"]
    axes = _axes(figure, grid[0, :], "Detrended history", f"BJD − {origin:.0f}", "ppm")
    _dots(axes, history["days"], history["flat_ppm"])
    _scale(axes, history["flat_ppm"], plots["depth_ppm"])
    centres = np.array(plots["centres_bjd"]) - origin
    axes.plot(
        centres, np.full(centres.size, 0.04), "^", color=RED, ms=3, transform=axes.get_xaxis_transform()
    )
    axes.set_xlim(history["days"][0], history["days"][-1])
    for first, last in plots["masks"]:
        axes.axvspan(first - origin, last - origin, color=RED, alpha=0.1, linewidth=0)
    axes = _axes(figure, grid[1, :2], "Fold and model", "hours from the centre", "ppm")
    _dots(axes, plots["fold"]["dots_x"], plots["fold"]["dots_ppm"])
    _means(axes, plots["fold"])
    axes.plot(plots["model"]["x"], plots["model"]["ppm"], color=RED, linewidth=1, zorder=4)
    _scale(axes, plots["fold"]["dots_ppm"], plots["depth_ppm"])
    _means(_axes(figure, grid[1, 2], "Residuals", "hours"), plots["residuals"], level=0.0)
    odd_even = _axes(figure, grid[2, 0], "Odd (blue) and even", "hours", "ppm")
    secondary = _axes(figure, grid[2, 1], "Half a period later", "hours")
    if "odd" in plots:
        _means(odd_even, plots["odd"], level=-plots["depth_ppm"])
        _means(odd_even, plots["even"], RED)
        _means(secondary, plots["secondary"], level=-plots["depth_ppm"])
    else:
        _nothing(odd_even, "needs a period")
        _nothing(secondary, "needs a period")


def draw_details(figure: Figure, plots: Plots, top: float, bottom: float) -> None:
    """Each transit alone, the timing residuals, the periodogram, the whole orbit, centroids and pixels."""
    if "problem" in plots:
        return
    grid = figure.add_gridspec(
        3,
        2,
        left=LEFT,
        right=RIGHT,
        top=top,
        bottom=bottom,
        hspace=0.32,
        wspace=0.22,
        height_ratios=[1, 1, 3],
    )
    origin, period = plots["history"]["origin_bjd"], plots["period_days"]
    axes = _axes(figure, grid[0, 0], "Periodogram", "period (d)", "S/N")
    axes.plot(plots["periodogram"]["period_days"], plots["periodogram"]["snr"], color=BLUE, linewidth=0.6)
    if plots["periodogram"]["snr"]:
        axes.set_xscale("log")
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    timing = _axes(figure, grid[0, 1], "Timing residuals (red: follow-up)", f"BJD − {origin:.0f}", "min late")
    orbit = _axes(figure, grid[1, 0], "Whole orbit (grey: raw)", "phase", "ppm")
    if period:
        axes.plot([period], [0.04], "^", color=RED, ms=4, transform=axes.get_xaxis_transform())
        for times, colour in ((plots["timing"], BLUE), (plots["measured"], RED)):
            days = np.array(times["bjd"]) - origin
            _means(timing, {"x": days, "ppm": times["minutes"], "err_ppm": times["err_minutes"]}, colour, 0.0)
        orbit.plot(plots["raw_orbit"]["x"], plots["raw_orbit"]["ppm"], ".", color=PALE, markersize=2)
        orbit.plot(plots["orbit"]["x"], plots["orbit"]["ppm"], ".", color=BLUE, markersize=2)
    else:
        _nothing(timing, "needs a period")
        _nothing(orbit, "needs a period")
    axes = _axes(figure, grid[1, 1], "Centroid: column (blue) and row", "hours from the centre", "µpixel")
    for fold, colour in zip(plots["centroids"], (BLUE, RED), strict=False):
        _means(axes, fold, colour, 0.0)
    if not plots["centroids"]:
        _nothing(axes, "the files hold no centroids")
    if plots["pixels"]:
        below = grid[2, :].subgridspec(1, 2, width_ratios=[4, 1], wspace=0.08)
        _pixels(figure, below[1], plots["pixels"])
    _transits(figure, below[0] if plots["pixels"] else grid[2, :], plots)


def _pixels(figure: Figure, cell: SubplotSpec, pixels: Plots) -> None:
    grid = cell.subgridspec(3, 1, height_ratios=[2, 2, 1], hspace=0.25)
    for place, (name, title) in enumerate((("outside", "Out of transit"), ("lost", "Difference image"))):
        axes = _axes(figure, grid[place], title, "")
        axes.imshow(np.array(pixels[name], float), "Blues", vmin=0, vmax=1.3, origin="lower")
        for column, row in pixels["aperture"]:
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, color=GREY, linewidth=0.5))
        axes.plot(*pixels["target"], "+", color=INK)
        axes.plot(*pixels["source"] or (), "x", color=RED)
        axes.set(xticks=[], yticks=[], anchor="NW")
        axes.spines[:].set(visible=True, color=PALE)
    (axes := figure.add_subplot(grid[2])).set_axis_off()
    axes.text(
        0, 1.2, textwrap.fill(f"{pixels['caption']} + is the target, × the source.", 26), size=7, va="top"
    )


def _transits(figure: Figure, cell: SubplotSpec, plots: Plots) -> None:
    shown, total = plots["transits"]["shown"], plots["transits"]["total"]
    some = f": the {len(shown)} of {total} that differ most from the model" if total > len(shown) else ""
    frame = _axes(figure, cell, f"Each transit{some}", "")
    frame.set_axis_off()
    grid = cell.subgridspec(MOST_TRANSITS // _ACROSS, _ACROSS, hspace=0.25, wspace=0.06)
    values = [value for each in shown for value in each["ppm"]]
    for place, transit in enumerate(shown):
        axes = figure.add_subplot(grid[place])
        axes.plot(transit["x"], transit["ppm"], ".", color=BLUE, markersize=1.5)
        axes.plot(plots["model"]["x"], plots["model"]["ppm"], color=RED, linewidth=0.6)
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_color(PALE)
        axes.set_xlabel(f"{transit['bjd']:.2f}", size=6, color=GREY, labelpad=1)
        _scale(axes, values, plots["depth_ppm"])


def _axes(figure: Figure, cell: SubplotSpec, title: str, x_label: str, y_label: str = "") -> Axes:
    axes = figure.add_subplot(cell)
    axes.set_title(title, loc="left", size=9, weight="bold", color=INK)
    axes.set_xlabel(x_label, size=7, color=GREY, labelpad=2)
    axes.set_ylabel(y_label, size=7, color=GREY, labelpad=2)
    axes.tick_params(labelsize=7, colors=GREY)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _nothing(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", size=8, color=GREY)
    axes.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)


def _dots(axes: Axes, x: list[float], y: list[float]) -> None:
    axes.plot(x, y, ".", color=PALE, markersize=1.5, rasterized=True)


def _means(axes: Axes, fold: Plots, colour: str = BLUE, level: float | None = None) -> None:
    axes.errorbar(fold["x"], fold["ppm"], fold["err_ppm"], fmt="o", color=colour, markersize=2, linewidth=0.5)
    if level is not None:
        axes.axhline(level, color=GREY, linewidth=0.6, linestyle="--")


def _scale(axes: Axes, values: list[float], depth_ppm: float) -> None:
    """Nearly all values and the whole dip, so that one flare cannot flatten the rest."""
    low, high = np.quantile([0.0, *values], [0.001, 0.999])
    low = min(low, -abs(depth_ppm))
    axes.set_ylim(low - 0.1 * (high - low) - 1, high + 0.1 * (high - low) + 1)
