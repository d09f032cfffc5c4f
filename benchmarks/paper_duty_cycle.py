"""The paper's ground-based experiment: coincidence against duty cycle, for a strong and a weak planet."""

from dataclasses import dataclass

import numpy as np

from benchmarks import bt1_like
from benchmarks.injections import is_period, percent, periodic_alarms, run
from benchmarks.paper_recovery import period_error
from benchmarks.tables import markdown
from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.ephemeris import SAME_PERIOD
from trufas.pipeline.paper.diagnostics import diagnose
from trufas.pipeline.results import SearchResult
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings

CURVES = (533, 168)
DUTY_CYCLES_PCT = np.linspace(86, 16, 100)


@dataclass(frozen=True, eq=False)
class DutyCycles:
    """One planet's results at each of `DUTY_CYCLES_PCT`.

    Attributes:
        label: The planet.
        coincidence_pct: The coincidence at its true period.
        found: Whether the search raised an alarm at that period.
    """

    label: str
    coincidence_pct: Floats
    found: Bools


def duty_cycles(number: int) -> DutyCycles:
    """Cut one gap into each 24 h of a BT1-like curve, at a time of day that is drawn anew for each curve."""
    star, settings = bt1_like.star(number), SearchSettings(preset="paper")
    planet, whole = star.companions[0], star.curve()
    rng = np.random.default_rng((bt1_like.SEED, number))
    coincidence, found = [], []
    for duty_pct in DUTY_CYCLES_PCT:
        curve = whole.select((whole.time + rng.random()) % 1 < duty_pct / 100)
        result = search_curve(curve, settings)
        steps = diagnose(prepare(curve, settings), settings, result)
        coincidence.append(steps.votes.coincidence_pct(planet.period_days) if steps else 0.0)
        found.append(_found(result, planet.period_days))
    label = f"curve {number}: {planet.period_days} d, S/N {star.snr(planet):.0f}"
    return DutyCycles(label, np.array(coincidence), np.array(found))


def default_found(trial: tuple[int, float, int]) -> bool:
    """Whether `default` alarms on a curve at a duty cycle, at the true period or with it as an alias."""
    number, duty_pct, draw = trial
    star, rng = bt1_like.star(number), np.random.default_rng((bt1_like.SEED, number, int(duty_pct), draw))
    whole = star.curve()
    alarms = periodic_alarms(
        search_curve(whole.select((whole.time + rng.random()) % 1 < duty_pct / 100)).candidates
    )
    periods = (period for each in alarms for period in (each.period_days, *each.aliases_days))
    return any(is_period(period, star.companions[0].period_days) for period in periods)


def _found(result: SearchResult, period_days: float) -> bool:
    return any(each.alarm and period_error(each, period_days) < SAME_PERIOD for each in result.candidates)


def main() -> None:
    duties = (80, 70, 60, 50, 40, 30)
    rows = [
        [
            number,
            *(
                percent(run(default_found, [(number, duty, n) for n in range(40)], "curves"))
                for duty in duties
            ),
        ]
        for number in CURVES
    ]
    print(markdown(["Curve", *(f"{duty} %" for duty in duties)], rows))


if __name__ == "__main__":
    main()
