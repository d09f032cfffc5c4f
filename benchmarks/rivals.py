"""`default` against BLS, GERBLS and TLS, on simulated and real stars: planets found, and CPU time.

Each peer runs twice, with its usual detrending and after our cleaning. Their answers are kept in
benchmarks/out/; delete those named `-ours` after a change of the cleaning.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from time import process_time

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import binomtest

from benchmarks import OUT, peers
from benchmarks.injections import Trial, is_period, remembered, run
from benchmarks.real_fields import Injection, RealStar, real_stars
from benchmarks.tables import markdown
from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.search import search_curve

SNRS = (10, 14)
QUIET, PLANETS = 340, 100
# TLS takes ten seconds on a simulated star, so it gets the first so many of each.
TLS_STARS = 40
CONFIDENCE = 0.68
COLOURS = {"default": "C0", "BLS": "C1", "GERBLS": "C2", "TLS": "C3"}
CLEANINGS = {"usual": peers.usual, "ours": peers.ours}
Trials = dict[int, Sequence[Trial | Injection]]


@dataclass(frozen=True)
class Row:
    """One search on one sky: which quiet stars raised an alarm, and which planets of each S/N were found."""

    search: str
    cleaning: str
    threshold: str
    false: list[bool]
    found: dict[int, list[bool]]
    cpu_s: float


def skies(stars: Sequence[RealStar]) -> dict[str, Trials]:
    """The trials of each S/N. Zero is for stars with nothing put in."""
    counts = {0: QUIET} | dict.fromkeys(SNRS, PLANETS)
    single = [
        each for each in stars if each.archive.startswith("tess") and each.kind in ("variable", "none-known")
    ]
    real = [each for each in single if not each.is_for_tuning]
    real = [real[index] for index in np.random.default_rng(0).permutation(len(real))]
    return {
        "Real TESS stars": {snr: [Injection(each, snr) for each in real[:n]] for snr, n in counts.items()},
        "Harsh stars": {snr: [Trial(k, True, snr) for k in range(n)] for snr, n in counts.items()},
        "Calm stars": {snr: [Trial(k, False, snr) for k in range(n)] for snr, n in counts.items()},
    }


def alarms_and_cpu_s(trial: Trial | Injection) -> tuple[list[Candidate], float]:
    curve, started = trial.curve(), process_time()
    return [each for each in search_curve(curve).candidates if each.alarm], process_time() - started


def own_row(trials: Trials, periods: dict[int, list[float]]) -> Row:
    # Some kernels load only when a star first needs them, and workers inherit them from here.
    for trial in (*trials[0][:30], *trials[SNRS[-1]][:10]):
        alarms_and_cpu_s(trial)
    answers = {snr: run(alarms_and_cpu_s, each, "default") for snr, each in trials.items()}
    found = {
        snr: [
            any(each.verdict is Verdict.PLANET and is_period(each.period_days, period) for each in alarms)
            for (alarms, _), period in zip(answers[snr], periods[snr], strict=True)
        ]
        for snr in SNRS
    }
    false = [bool(alarms) for alarms, _ in answers[0]]
    return Row("default", "ours", "", false, found, fmean(cpu_s for _, cpu_s in answers[0]))


def peer_row(peer: peers.Peer, trials: Trials, periods: dict[int, list[float]]) -> Row:
    """A peer at its threshold, by whichever of its two statistics finds more planets."""
    most, rows = TLS_STARS if peer.search is peers.tls and isinstance(trials[0][0], Trial) else None, []
    answers = {snr: remembered(peer, each[:most], peer.name) for snr, each in trials.items()}
    # A peer's cost hardly depends on the star, and the median leaves out the loading of its kernels.
    cpu_s = float(np.median([answer.cpu_s for answer in answers[0]]))
    for statistic in peers.STATISTICS:
        bar = peers.threshold(answers[0], statistic)
        found = {
            snr: [
                getattr(answer, statistic) > bar and is_period(answer.period_days, period)
                for answer, period in zip(answers[snr], periods[snr], strict=False)
            ]
            for snr in SNRS
        }
        false = [getattr(answer, statistic) > bar for answer in answers[0]]
        names = (peer.search.__name__.upper(), peer.cleaning.__name__, f"{statistic.upper()} > {bar:.1f}")
        rows.append(Row(*names, false, found, cpu_s))
    return max(rows, key=lambda row: sum(map(sum, row.found.values())))


def share(flags: Sequence[bool]) -> tuple[float, float, float]:
    """Per cent, and Wilson's interval of it."""
    low, high = binomtest(sum(flags), len(flags)).proportion_ci(CONFIDENCE, "wilson")
    return 100 * fmean(flags), 100 * low, 100 * high


def table(rows: Sequence[Row]) -> str:
    cells = [
        [
            f"{row.search}, {row.threshold}" if row.threshold else row.search,
            row.cleaning,
            f"{sum(row.false)} of {len(row.false)}",
            *("{:.0f} % ({:.0f}-{:.0f})".format(*share(row.found[snr])) for snr in SNRS),
            f"{1000 * row.cpu_s:,.0f}",
        ]
        for row in rows
    ]
    return markdown(
        ["Search", "Cleaning", "False alarms", *(f"S/N {snr}" for snr in SNRS), "CPU (ms)"], cells
    )


def plot(results: dict[str, list[Row]], path: Path) -> None:
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    for axes, (sky, rows) in zip(figure.subplots(1, len(results), sharey=True), results.items(), strict=True):
        for row in rows:
            mean, low, high = share([each for snr in SNRS for each in row.found[snr]])
            colour, bars = COLOURS[row.search], [[max(mean - low, 0)], [max(high - mean, 0)]]
            face = colour if row.cleaning == "ours" else "white"
            axes.errorbar(row.cpu_s, mean, bars, fmt="o", color=colour, markerfacecolor=face, markersize=7)
        axes.set(xscale="log", xlabel="CPU time a star (s)", title=sky, ylim=(-3, 103))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(f"planets of S/N {SNRS[0]} and {SNRS[1]} found (%)")
    keys = [Line2D([], [], color=colour, lw=5, label=name) for name, colour in COLOURS.items()] + [
        Line2D([], [], color="k", marker="o", ls="", markerfacecolor=face, label=label)
        for face, label in (("white", "usual detrending"), ("k", "our detrending"))
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cleanings", nargs="+", choices=CLEANINGS, default=list(CLEANINGS))
    options = parser.parse_args()
    results = {}
    with real_stars() as stars:
        for sky, trials in skies(stars).items():
            periods = {snr: [each.planet().period_days for each in trials[snr]] for snr in SNRS}
            results[sky] = [own_row(trials, periods)] + [
                peer_row(peers.Peer(search, CLEANINGS[cleaning]), trials, periods)
                for search in (peers.gerbls, peers.bls, peers.tls)
                for cleaning in options.cleanings
            ]
            print(f"{sky}\n\n{table(results[sky])}", flush=True)
    plot(results, OUT / "rivals.png")


if __name__ == "__main__":
    main()
