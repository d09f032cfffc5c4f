"""A calibration on one page: false alarms against the threshold, and completeness over period and depth."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from trufas.pipeline.calibration import DEPTH_RANGE_PPM, PROBE_SNR, Calibration


def plot_calibration(calibration: Calibration, title: str, false_alarms: float, path: Path) -> None:
    """Draw the calibration at the threshold that gives this many false alarms a week."""
    threshold = calibration.threshold_for(false_alarms)
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    left, right = figure.subplots(1, 2)
    _false_alarms(left, calibration, false_alarms, threshold)
    _completeness(right, calibration, threshold)
    figure.savefig(path, dpi=110)


def _false_alarms(axes: Axes, calibration: Calibration, false_alarms: float, threshold: float) -> None:
    grid = np.linspace(min(PROBE_SNR, threshold), max(threshold, calibration.threshold) + 1, 200)
    for name, null in (("inverted", calibration.inverted), ("shuffled", calibration.shuffled)):
        if null.size:
            counts = calibration.stars * np.mean(null[:, None] >= grid, axis=0)
            axes.step(grid, np.where(counts > 0, counts, np.nan), label=f"{null.size} {name} curves")
    axes.plot(
        grid, [calibration.false_alarms(snr) for snr in grid], "k", lw=1, label="both, with a fitted tail"
    )
    axes.axvline(calibration.threshold, color="0.5", ls=":", label=f"now: {calibration.threshold:.2f}")
    axes.plot(threshold, false_alarms, "o", color="C3", label=f"{false_alarms:g} a week: {threshold:.2f}")
    axes.set(
        yscale="log", xlabel="S/N threshold", ylabel=f"false alarms in a run of {calibration.stars} stars"
    )
    axes.legend(loc="lower left", framealpha=1, edgecolor="none")


def _completeness(axes: Axes, calibration: Calibration, threshold: float) -> None:
    if not calibration.injections:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No planets were injected.", ha="center", transform=axes.transAxes)
        return
    period, depth, snr = np.array([[i.period_days, i.depth_ppm, i.snr] for i in calibration.injections]).T
    cells = int(np.clip(np.sqrt(period.size / 10), 2, 7))
    edges = [
        np.geomspace(0.99 * period.min(), 1.01 * period.max(), cells + 1),
        np.geomspace(*DEPTH_RANGE_PPM, cells + 1),
    ]
    tried = np.histogram2d(period, depth, edges)[0]
    found = np.histogram2d(period, depth, edges, weights=snr >= threshold)[0]
    share = np.ma.masked_where(tried == 0, 100 * found / np.maximum(tried, 1))
    mesh = axes.pcolormesh(edges[0], edges[1], share.T, vmin=0, vmax=100, cmap="viridis")
    for (i, j), count in np.ndenumerate(tried):
        if count:
            middle = np.sqrt(edges[0][i] * edges[0][i + 1]), np.sqrt(edges[1][j] * edges[1][j + 1])
            ink = "black" if share[i, j] > 60 else "white"
            axes.text(*middle, f"{found[i, j]:.0f}/{count:.0f}", ha="center", va="center", color=ink, size=8)
    axes.set(xscale="log", yscale="log", xlabel="period (d)", ylabel="depth (ppm)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.figure.colorbar(mesh, ax=axes, label=f"planets found at S/N {threshold:.2f} (%)")
