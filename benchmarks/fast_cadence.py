"""What 32 s data buy: the same stars and photons for ten weeks, with and without a window from the third."""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.injections import REPORT_SEED, is_period, percent, periodic_alarms, run
from benchmarks.tables import markdown
from trufas.pipeline.arrays import SECONDS_PER_DAY
from trufas.pipeline.history import merge
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.eclipses import Companion
from trufas.pipeline.simulator.hosts import log_uniform
from trufas.pipeline.simulator.stars import START_BJD, simulate_star
from trufas.pipeline.simulator.systems import brief_binary
from trufas.pipeline.vetting.weights import is_stellar

DAYS, SWITCH_DAYS = 70.0, 14.0
KINDS = ("planet of a star like the Sun", "planet of a red dwarf", "grazing binary, 20 to 40 min")


@dataclass(frozen=True)
class Case:
    kind: int
    number: int


def both_ways(case: Case) -> tuple[Companion, Candidate, Candidate] | None:
    """What was put in, and its alarm at 512 s and with 32 s. None unless both find it."""
    key = (REPORT_SEED, case.kind, case.number, 32)
    rng, star = np.random.default_rng(key), simulate_star(key, days=DAYS)
    snr, period = log_uniform(rng, 15, 150), log_uniform(rng, 1.1, 10)
    body = star.with_planet(snr, period).companions[0]
    if case.kind == 1:
        body = body.around(log_uniform(rng, 10, 50))
    if case.kind == 2:
        body = brief_binary(
            period, body.epoch_bjd, minutes=rng.uniform(20, 40), depth=log_uniform(rng, 0.012, 0.04)
        )
    star = star.with_companion(body)
    slow = star.curve()
    fast = merge(
        [slow.select(slow.time < START_BJD + SWITCH_DAYS), star.fast_curve(START_BJD + SWITCH_DAYS, np.inf)]
    )
    found = [
        next(
            (
                each
                for each in periodic_alarms(search_curve(curve).candidates)
                if is_period(each.period_days, period)
            ),
            None,
        )
        for curve in (replace(slow, breaks=fast.breaks), fast)
    ]
    return (body, found[0], found[1]) if found[0] and found[1] else None


def figures(pairs: list[tuple[Companion, Candidate]]) -> list[str]:
    """Median misses, how often the stated errors cover them, and how often it is called a binary."""
    ratio, epoch, impact, ratio_err, epoch_err = np.abs(
        [
            (
                (alarm.radius_ratio or 0) / body.radius_ratio - 1,
                (alarm.epoch_bjd - body.epoch_bjd + body.period_days / 2) % body.period_days
                - body.period_days / 2,
                (alarm.impact or 0) - body.impact,
                (alarm.radius_ratio_err or 0) / body.radius_ratio,
                alarm.epoch_err_days or 0,
            )
            for body, alarm in pairs
        ]
    ).T
    planet = pairs[0][0].kind == "planet"
    return [
        f"{SECONDS_PER_DAY * np.median(epoch):.1f} s, {percent(epoch < epoch_err)}",
        f"{100 * np.median(ratio):.1f} %, {percent(ratio < ratio_err)}" if planet else "",
        f"{np.median(impact):.2f}" if planet else "",
        percent([is_stellar(alarm) for _, alarm in pairs]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=200, help="of each kind")
    stars, rows = parser.parse_args().stars, []
    for number, kind in enumerate(KINDS):
        found = [each for each in run(both_ways, [Case(number, n) for n in range(stars)], kind) if each]
        rows.append([f"{kind} ({len(found)})", "512 s", *figures([(body, slow) for body, slow, _ in found])])
        rows.append(["", "32 s", *figures([(body, fast) for body, _, fast in found])])
    header = [
        "Put in",
        "Cadence",
        "Epoch: miss, within 1σ",
        "Radius ratio: the same",
        "Impact: miss",
        "Called binary",
    ]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
