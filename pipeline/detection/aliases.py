"""The other periods that explain a signal's dips, because their further dips would fall in gaps."""

from dataclasses import replace

import numpy as np

from trufas.pipeline.detection.events import Events
from trufas.pipeline.detection.fold import SOLAR_DURATION_DAYS
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.ephemeris import Ephemeris, same_period

# The chi-square by which an alias may fit worse: three sigma.
ALLOWED_MISFIT = 9.0
# Long periods transit less often, and are less often seen to (Kipping 2018). The shortest ones are rare.
PERIOD_PRIOR_SLOPE, RARE_BELOW_DAYS = -5 / 3, 4.0
# The scatter of a duration's logarithm about that of a star like the Sun.
DURATION_PRIOR_WIDTH = 0.5
MOST_ALIASES = 20


def period_odds(period_days: float, duration_days: float) -> float:
    """The log of the odds on a period, from all but the light curve."""
    unusual = np.log(duration_days / SOLAR_DURATION_DAYS / np.cbrt(period_days)) / DURATION_PRIOR_WIDTH
    rarity = 2 * min(np.log(period_days / RARE_BELOW_DAYS), 0.0)
    return float(PERIOD_PRIOR_SLOPE * np.log(period_days) + rarity - 0.5 * unusual**2)


def find_aliases(
    ephemeris: Ephemeris, events: Events, rest: Matched, shortest_days: float
) -> tuple[float, ...]:
    """Likeliest first. `rest` is the matched series without the signal's own dips."""
    cycles = events.cycle[events.observed]
    if ephemeris.period_days is None or cycles.size < 2:
        return ()
    longest = ephemeris.period_days * int(np.gcd.reduce(np.diff(cycles)))
    first = replace(ephemeris, epoch=ephemeris.epoch + int(cycles[0]) * ephemeris.period_days)
    depth, end, odds = 0.9 * events.depth, rest.match.size * rest.cell_days, {}
    for parts in range(1, int(longest / max(shortest_days, 4 * ephemeris.duration_days)) + 1):
        cells = rest.cells(replace(first, period_days=(period := longest / parts)).centres(0.0, end))
        gain = depth * np.sum(2 * rest.match[cells] - depth * rest.power[cells])
        if gain > -ALLOWED_MISFIT and not same_period(period, ephemeris.period_days):
            odds[float(period)] = 0.5 * gain + period_odds(period, ephemeris.duration_days)
    return tuple(sorted(odds, key=lambda period: -odds[period])[:MOST_ALIASES])
