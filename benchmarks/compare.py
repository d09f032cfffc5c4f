"""Both presets on the same curves, beside a filter that is told the ephemeris: completeness against S/N."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.injections import (
    REPORT_SEED,
    Trial,
    default,
    has_alarm,
    is_period,
    paper,
    percent,
    run,
)
from benchmarks.tables import markdown
from trufas.pipeline.detection.bounds import alarm_threshold
from trufas.pipeline.detrending.binning import bin_photometry
from trufas.pipeline.detrending.model import Transits, fit_star
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.eclipses import Companion
from trufas.pipeline.vetting.weights import is_stellar

SNRS = (8, 10, 12, 14, 20, 40)
KINDS = {"calm": False, "harsh": True}
ORACLE = "told the ephemeris"


@dataclass(frozen=True)
class Row:
    """One search on one kind of star: which quiet stars raised an alarm, and which planets were found."""

    name: str
    false: list[bool]
    found: dict[int, list[bool]]


def oracle(trial: Trial) -> bool:
    """Whether a filter that is told the true ephemeris and shape reaches `default`'s threshold."""
    star = trial.star()
    dips = star.companions[0].dips(star.time)
    cleaned = fit_star(bin_photometry(prepare(star.curve(), SearchSettings())), Transits.held_out(dips > 0))
    snr = -dips @ cleaned.noise.solve(cleaned.flux) / np.sqrt(cleaned.noise.power(dips) + 1e-30)
    return bool(snr > alarm_threshold(trial.days))


def right_one(candidates: Sequence[Candidate], planet: Companion) -> Candidate | None:
    return next((each for each in candidates if is_period(each.period_days, planet.period_days)), None)


def preset_row(
    name: str, quiet: Sequence[tuple[Candidate, ...]], right: dict[int, list[Candidate | None]]
) -> Row:
    found = {snr: [bool(each and each.alarm) for each in right[snr]] for snr in SNRS}
    return Row(name, [has_alarm(each) for each in quiet], found)


def error_coverage(
    right: dict[int, list[Candidate | None]], planets: dict[int, list[Companion]]
) -> list[list[str]]:
    """How often one stated sigma covers the truth, and how many planets over the threshold vetting loses."""
    rows = [["period within 1σ"], ["epoch within 1σ"], ["radius ratio within 1σ"], ["lost to vetting"]]
    for snr in SNRS:
        pairs = [
            (c, p)
            for c, p in zip(right[snr], planets[snr], strict=True)
            if c and c.snr > alarm_threshold(150)
        ]
        lags = [
            (c.epoch_bjd - p.epoch_bjd + p.period_days / 2) % p.period_days - p.period_days / 2
            for c, p in pairs
        ]
        rows[0].append(
            percent([abs((c.period_days or 0) - p.period_days) < (c.period_err_days or 0) for c, p in pairs])
        )
        rows[1].append(
            percent([abs(lag) < (c.epoch_err_days or 0) for lag, (c, _) in zip(lags, pairs, strict=True)])
        )
        rows[2].append(
            percent(
                [abs((c.radius_ratio or 0) - p.radius_ratio) < (c.radius_ratio_err or 0) for c, p in pairs]
            )
        )
        rows[3].append(percent([not c.alarm or is_stellar(c) for c, _ in pairs], 1))
    return rows


def measure(harsh: bool, options: argparse.Namespace) -> tuple[list[Row], list[list[str]]]:
    quiet = [Trial(number, harsh, seed=options.seed) for number in range(options.quiet)]
    trials = {snr: [Trial(n, harsh, snr, seed=options.seed) for n in range(options.planets)] for snr in SNRS}
    planets = {snr: run(Trial.planet, trials[snr], "planets") for snr in SNRS}
    rows, errors = [], []
    for search in (default, paper) if options.paper else (default,):
        results = {snr: run(search, trials[snr], f"{search.__name__}, S/N {snr}") for snr in SNRS}
        right = {snr: list(map(right_one, results[snr], planets[snr])) for snr in SNRS}
        rows.append(preset_row(search.__name__, run(search, quiet, f"{search.__name__}, quiet"), right))
        errors += error_coverage(right, planets) if search is default else []
    rows.append(Row(ORACLE, [], {snr: run(oracle, trials[snr], ORACLE) for snr in SNRS}))
    return rows, errors


def table(rows: Sequence[Row]) -> str:
    cells = [
        [
            row.name,
            f"{sum(row.false)} of {len(row.false)}" if row.false else "",
            len(row.found[SNRS[0]]),
            *(percent(row.found[snr]) for snr in SNRS),
        ]
        for row in rows
    ]
    return markdown(["Search", "False alarms", "Planets at each S/N", *(f"S/N {snr}" for snr in SNRS)], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quiet", type=int, default=2000, help="quiet stars of each kind")
    parser.add_argument("--planets", type=int, default=200, help="planets at each S/N")
    parser.add_argument("--paper", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    for kind, harsh in KINDS.items():
        rows, errors = measure(harsh, options)
        print(f"{kind.capitalize()} stars\n\n{table(rows)}")
        print(markdown(["default", *(f"S/N {snr}" for snr in SNRS)], errors), flush=True)


if __name__ == "__main__":
    main()
