"""Periods that are related to a signal's: its multiples, its submultiples, and those that gaps allow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trufas.pipeline.detection.events import LEAST_DEPTH_SHARE, Events, measure_events
from trufas.pipeline.detection.fold import SOLAR_DURATION_DAYS
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris, same_period
from trufas.pipeline.fitting.least_squares import Fit, fit_transit
from trufas.pipeline.transit import Transit, exposed

# The chi-square by which an alias may fit worse: three sigma.
ALLOWED_MISFIT = 9.0
# Long periods transit less often, and are less often seen to (Kipping 2018). The shortest ones are rare.
PERIOD_PRIOR_SLOPE, RARE_BELOW_DAYS = -5 / 3, 4.0
# The scatter of a duration's logarithm about that of a star like the Sun.
DURATION_PRIOR_WIDTH = 0.5
MOST_ALIASES = 20
# Below this a transit cannot be told from the star's other variability.
PERIOD_FLOOR_DAYS = 0.15
SUBMULTIPLES, MULTIPLES = (2, 3, 5), (2, 3, 4, 5, 6, 7)
# Two eclipses at a multiple of the period must gain this chi-square, and this share of it, over one.
SECONDARY_PRICE, SECONDARY_SHARE = 25.0, 0.05
# A transit off schedule lies in a window of this many durations, and this share of the orbit.
STRAYING_DURATIONS, STRAYING_SHARE = 5.0, 0.12
# A signal lies where this share of its light does.
MOST_SHARE = 0.8
# No two planets keep periods within this share of each other.
CLOSEST_ORBITS = 0.01
# What a signal leaves behind shows in so many harmonics. A planet there needs this S/N and duty cycle.
MOST_HARMONICS, RESONANT_SNR, RESONANT_DUTY = 6, 10.0, 0.08
# The share of the S/N that settles ties.
_TIE = 0.002


def period_odds(period_days: float, duration_days: float) -> float:
    """The log of the odds on a period, from all but the light curve."""
    unusual = np.log(duration_days / SOLAR_DURATION_DAYS / np.cbrt(period_days)) / DURATION_PRIOR_WIDTH
    rarity = 2 * min(np.log(period_days / RARE_BELOW_DAYS), 0.0)
    return float(PERIOD_PRIOR_SLOPE * np.log(period_days) + rarity - 0.5 * unusual**2)


def find_aliases(
    ephemeris: Ephemeris, events: Events, rest: Matched, shortest_days: float
) -> tuple[float, ...]:
    """Likeliest first. `rest` is the matched series without the signal's own transits."""
    cycles = events.cycle[events.observed]
    if ephemeris.period_days is None or cycles.size < 2:
        return ()
    longest = ephemeris.period_days * int(np.gcd.reduce(np.diff(cycles)))
    first = replace(ephemeris, epoch=ephemeris.epoch + int(cycles[0]) * ephemeris.period_days)
    depth, odds = 0.9 * events.depth, {}
    for parts in range(1, int(longest / max(shortest_days, 4 * ephemeris.duration_days)) + 1):
        cells = rest.cells(rest.campaigns.centres(replace(first, period_days=(period := longest / parts))))
        gain = depth * np.sum(2 * rest.match[cells] - depth * rest.power[cells])
        if gain > -ALLOWED_MISFIT and not same_period(period, ephemeris.period_days):
            odds[float(period)] = 0.5 * gain + period_odds(period, ephemeris.duration_days)
    return tuple(sorted(odds, key=lambda period: -odds[period])[:MOST_ALIASES])


def resolve_aliases(view: View, fit: Fit, scatter: Matched) -> Fit:
    """Move to the submultiple of the period, and then to the multiple, that explains the transits best."""
    if not fit.ephemeris.period_days:
        return fit
    events = measure_events(view, fit.ephemeris, fit.template, scatter)
    for relatives in (_submultiples, _multiples):
        while True:
            # Where the extra transits all fall in gaps, the longer period wins: all that it predicts is real.
            options = [(events.supported_snr, fit.transit), *relatives(view, fit.transit, events, scatter)]
            if (transit := max(options, key=_longest_of_equals)[1]) is fit.transit:
                break
            fit = fit_transit(view, transit)
            events = measure_events(view, fit.ephemeris, fit.template, scatter)
    return fit


def every_kth(transit: Transit, k: int, phase: int) -> Transit:
    """The signal made of every `k`th transit of another, starting from number `phase`."""
    period, epoch = transit.ephemeris.period_days or 0.0, transit.ephemeris.epoch
    return replace(
        transit, ephemeris=replace(transit.ephemeris, period_days=k * period, epoch=epoch + phase * period)
    )


def _submultiples(
    view: View, transit: Transit, _: Events, scatter: Matched
) -> Iterator[tuple[float, Transit]]:
    ephemeris = transit.ephemeris
    for k in SUBMULTIPLES:
        if (period := (ephemeris.period_days or 0.0) / k) >= max(
            PERIOD_FLOOR_DAYS, 2.5 * ephemeris.duration_days
        ):
            denser = replace(ephemeris, period_days=period)
            template = exposed(
                transit.profile, denser.duration_days, denser.offset(view.time), view.exposure_days
            )
            yield (
                measure_events(view, denser, template, scatter).supported_snr,
                replace(transit, ephemeris=denser),
            )


def _multiples(_: View, transit: Transit, events: Events, __: Matched) -> Iterator[tuple[float, Transit]]:
    """From three on, a second phase may hold an eccentric binary's other eclipse."""
    price = SECONDARY_PRICE + SECONDARY_SHARE * events.snr**2
    for k in MULTIPLES:
        match, power, seen = (
            np.bincount(events.cycle % k, each, k) for each in (events.match, events.power, events.observed)
        )
        gains = np.maximum(match, 0) ** 2 / (power + 1e-30)
        second, first = np.argsort(gains)[-2:]
        # No multiple is worth a closer look unless it could gain.
        if (
            seen[first] >= 2
            and gains[first] + (k > 2) * gains[second] > events.supported_snr**2 - SECONDARY_PRICE
        ):
            one, other = (events.select(events.cycle % k == each).supported_snr for each in (first, second))
            yield (
                float(np.sqrt(one**2 + (k > 2) * max(other**2 - price, 0))),
                every_kth(transit, k, int(first)),
            )


def _longest_of_equals(option: tuple[float, Transit]) -> float:
    return option[0] * (1 + _TIE * np.log(option[1].ephemeris.period_days or 1.0))


def is_same_body(
    transit: Transit, events: Events, earlier: Transit, earlier_events: Events, baseline_days: float
) -> bool:
    """Whether a signal is an earlier one's secondary eclipse, its harmonic, or a transit off schedule."""
    period, parent = transit.ephemeris.period_days, earlier.ephemeris.period_days
    reach = (
        0.0
        if parent is None
        else min(STRAYING_DURATIONS, STRAYING_SHARE * parent / earlier.ephemeris.duration_days)
    )
    # A transit cannot have strayed from where it is seen. Another one near it is another planet's.
    present = earlier_events.cycle[
        earlier_events.match > LEAST_DEPTH_SHARE * earlier.depth * earlier_events.power
    ]
    is_missing = ~np.isin(earlier.ephemeris.cycle(events.centre), present)
    beside = earlier.ephemeris.covers(events.centre, 2.0) | (
        earlier.ephemeris.covers(events.centre, reach) & is_missing
    )
    if transit.depth < 2 * earlier.depth and events.match[beside].sum() > MOST_SHARE * events.match.sum():
        return True
    if period is None or parent is None:
        return False
    if abs(period / parent - 1) < CLOSEST_ORBITS:
        return True
    harmonic = max(round(parent / period), 1)
    drift = abs(harmonic * period / parent - 1) * baseline_days
    # Two transits may be a chance pair, whose period has no harmonics.
    if harmonic > (MOST_HARMONICS if earlier_events.power.size > 2 else 2):
        return False
    if drift > max(transit.ephemeris.duration_days, earlier.ephemeris.duration_days):
        return False
    # A planet in resonance makes brief, clear transits at more than one phase of the other's orbit.
    shares = np.bincount(events.cycle % harmonic, events.match, 1) / (events.match.sum() + 1e-30)
    is_clear = events.snr >= RESONANT_SNR and transit.ephemeris.duration_days <= RESONANT_DUTY * period
    return bool(shares.max() > MOST_SHARE or not is_clear)
