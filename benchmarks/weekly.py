"""A field searched week by week: how soon alarms come beside BLS's, and how many false ones."""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks import peers
from benchmarks.injections import (
    DAYS,
    REPORT_SEED,
    Trial,
    default,
    first_days,
    is_period,
    periodic_alarms,
    remembered,
    run,
)
from benchmarks.tables import markdown
from trufas.pipeline.search import search_curve

BLS = peers.Peer(peers.bls)
WEEKS = 21
NEVER = WEEKS + 1
SHORT_WEEKS = (1, 2, 4)
SNR_RANGE = (10.0, 20.0)
# BLS's threshold is measured at these baselines, on this many quiet stars, and interpolated between them.
BLS_QUIET = {28.0: 340, 70.0: 340, DAYS: 340}
# BLS is not run while the transits so far are weaker than this: no search could raise the alarm.
HOPELESS_SNR = 3.5


def weekly_false(trial: Trial) -> list[tuple[bool, bool]]:
    """For each week, whether there is a periodic alarm, and whether there is a lone one."""
    curve = trial.star().curve()
    results = (search_curve(first_days(curve, 7.0 * week)).candidates for week in range(1, WEEKS + 1))
    return [(bool(periodic_alarms(c)), any(e.alarm and not e.period_days for e in c)) for c in results]


def first_week(trial: Trial) -> int:
    """The week of `default`'s first alarm at the right period."""
    star = trial.star()
    for week in range(1, WEEKS + 1):
        alarms = periodic_alarms(search_curve(first_days(star.curve(), 7.0 * week)).candidates)
        if any(is_period(each.period_days, star.companions[0].period_days) for each in alarms):
            return week
    return NEVER


def first_bls_weeks(trial: Trial, thresholds: dict[str, list[float]]) -> dict[str, int]:
    """The week of BLS's first alarm at the right period, by each statistic."""
    star, weeks = trial.star(), dict.fromkeys(thresholds, NEVER)
    planet = star.companions[0]
    for week in range(1, WEEKS + 1):
        days = 7.0 * week
        seen = first_days(star.curve(), days).time
        if NEVER not in weeks.values():
            break
        if days > 2 * planet.period_days and planet.snr(seen, star.noise_ppm * 1e-6) > HOPELESS_SNR:
            answer = remembered(BLS, [replace(trial, days=days)], BLS.name)[0]
            for statistic, bars in thresholds.items():
                bar = np.interp(days, list(BLS_QUIET), bars)
                if getattr(answer, statistic) > bar and is_period(answer.period_days, planet.period_days):
                    weeks[statistic] = min(weeks[statistic], week)
    return weeks


def lead_table(count: int, seed: int) -> str:
    snrs = np.random.default_rng(seed).uniform(*SNR_RANGE, count).round(2)
    trials = [Trial(number, snr=float(snr), seed=seed) for number, snr in enumerate(snrs)]
    quiet = [
        remembered(BLS, [Trial(n, days=days) for n in range(size)], BLS.name)
        for days, size in BLS_QUIET.items()
    ]
    thresholds = {name: [peers.threshold(answers, name) for answers in quiet] for name in peers.STATISTICS}
    ours = np.array(run(first_week, trials, "default"))
    theirs = [first_bls_weeks(trial, thresholds) for trial in trials]
    rows: list[list[object]] = [["default", f"{np.sum(ours < NEVER)} of {count}", np.median(ours), "", ""]]
    for name in peers.STATISTICS:
        weeks = np.array([each[name] for each in theirs])
        lead, both = weeks - ours, (weeks < NEVER) & (ours < NEVER)
        found = f"{np.sum(weeks < NEVER)} of {count}"
        rows.append(
            [
                f"BLS by {name.upper()}",
                found,
                np.median(weeks),
                np.median(lead),
                np.median(lead[both]) if both.any() else "",
            ]
        )
    header = ["Search", "Found", "Median week", "Median lead of default", "The same, where both found it"]
    return markdown(header, rows)


def false_table(count: int, seed: int) -> str:
    calm = np.array(run(weekly_false, [Trial(number, seed=seed + 2) for number in range(count)], "calm"))
    rows = [
        [f"calm, in any of {WEEKS} weeks", *calm.any(axis=1).sum(axis=0), count],
        ["calm, in the worst week", *calm.sum(axis=0).max(axis=0), count],
    ]
    for week in SHORT_WEEKS:
        harsh = run(default, [Trial(n, True, days=7.0 * week, seed=seed + 2) for n in range(count)], "harsh")
        periodic = sum(bool(periodic_alarms(each)) for each in harsh)
        lone = sum(any(c.alarm and not c.period_days for c in each) for each in harsh)
        rows += [[f"calm, on {7 * week} d", *calm[:, week - 1].sum(axis=0), count]]
        rows += [[f"harsh, on {7 * week} d", periodic, lone, count]]
    return markdown(["Quiet stars", "With a periodic alarm", "With a single event", "Of"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planets", type=int, default=40)
    parser.add_argument("--quiet", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    if options.planets:
        print(lead_table(options.planets, options.seed), flush=True)
    if options.quiet:
        print(false_table(options.quiet, options.seed))


if __name__ == "__main__":
    main()
