"""Single transits on harsh stars: how many are found, beside how many quiet stars raise a false one."""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.injections import percent, run
from benchmarks.tables import markdown
from trufas.pipeline.arrays import HOURS_PER_DAY, SECONDS_PER_DAY
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.eclipses import draw_planet
from trufas.pipeline.simulator.stars import SimulatedStar, simulate_star

# The usual report seed has helped to set the prices of steps, so the figures come from another.
SEED = 9200
BASELINES_DAYS, SNR, CADENCE_S = (28, 150), 20.0, 512.0
# The data hold this share of two durations around the transit. The orbit's own gap takes most of the rest.
COVERED_SHARE = 0.68


@dataclass(frozen=True)
class Single:
    """A harsh star seen for `days`, with one transit whose S/N is `ideal`, over `white` noise, or neither."""

    days: int
    scale: str
    number: int
    seed: int = SEED

    def star(self) -> SimulatedStar:
        star = simulate_star((self.seed, 77, self.number, len(self.scale)), days=self.days, harsh=True)
        rng = np.random.default_rng((self.seed, self.number))
        while self.scale:
            planet = draw_planet(rng, star.time, 1e-3, 10, rng.uniform(1, 3) * self.days)
            planet = replace(planet, epoch_bjd=rng.uniform(star.time[0], star.time[-1]), radius_ratio=0.05)
            days = planet.duration_hours / HOURS_PER_DAY
            seen_days = np.sum(np.abs(star.time - planet.epoch_bjd) < days) * CADENCE_S / SECONDS_PER_DAY
            if seen_days > COVERED_SHARE * 2 * days:
                snr = star.ideal_snr if self.scale == "ideal" else star.snr
                for _ in range(3):
                    planet = replace(planet, radius_ratio=planet.radius_ratio * np.sqrt(SNR / snr(planet)))
                return star.with_companion(planet)
        return star


def outcome(trial: Single) -> tuple[bool, bool]:
    """Whether a single event alarms, at the transit if there is one; and whether a period does."""
    star = trial.star()
    alarms = [each for each in search_curve(star.curve()).candidates if each.alarm]
    singles = [each for each in alarms if not each.period_days]
    for planet in star.companions:
        reach = planet.duration_hours / HOURS_PER_DAY
        singles = [each for each in singles if abs(each.epoch_bjd - planet.epoch_bjd) < reach]
    return bool(singles), any(each.period_days for each in alarms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quiet", type=int, default=6000, help="quiet stars at each baseline")
    parser.add_argument("--transits", type=int, default=300, help="at each baseline and kind of S/N")
    parser.add_argument("--seed", type=int, default=SEED)
    options, rows = parser.parse_args(), []
    for days in BASELINES_DAYS:
        quiet, ideal, white = (
            np.array(run(outcome, [Single(days, scale, n, options.seed) for n in range(count)], f"{days} d"))
            for scale, count in (
                ("", options.quiet),
                ("ideal", options.transits),
                ("white", options.transits),
            )
        )
        false = (f"{each} of {options.quiet}" for each in quiet.sum(axis=0))
        rows.append([f"{days} d", *false, percent(ideal[:, 0], 1), percent(white[:, 0], 1)])
    found = (f"Found at ideal S/N {SNR:g}", f"At S/N {SNR:g} over white noise")
    print(markdown(["Baseline", "False single events", "False periods", *found], rows))


if __name__ == "__main__":
    main()
