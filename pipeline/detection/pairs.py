"""Which two of three transits are one planet's. The strongest two need not be."""

from dataclasses import replace

import numpy as np

from trufas.pipeline.detection.events import measure_events
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.transit import Transit

# Another pair must agree in depth by this chi-square better, and in duration within this factor.
BETTER_PAIR, DURATION_FACTOR = 4.0, 1.5


def better_pair(pair: Signal, single: Signal) -> tuple[Transit, Transit] | None:
    """A pair and a single transit to fit in their place, if `single` is more like one of the `pair`."""
    two, duration = pair.events, pair.ephemeris.duration_days
    if (two.power.size, single.events.power.size) != (2, 1) or single.ephemeris.period_days:
        return None
    if abs(np.log(single.ephemeris.duration_days / duration)) > np.log(DURATION_FACTOR):
        return None
    alike = replace(pair.fit.transit, ephemeris=replace(single.ephemeris, duration_days=duration))
    template = alike.shape(single.view.time, single.view.exposure_days)
    one = measure_events(single.view, alike.ephemeris, template, single.rest)
    depths = two.match / two.power
    misfits = (depths - one.depth) ** 2 / (1 / two.power + 1 / (one.power.sum() + 1e-30))
    if misfits.min() > np.ptp(depths) ** 2 / np.sum(1 / two.power) - BETTER_PAIR:
        return None
    kept, left = two.centre[np.argsort(misfits)].tolist()
    joined = Ephemeris(abs(kept - single.ephemeris.epoch), kept, duration)
    if np.unique(joined.cycle(pair.view.time[joined.covers(pair.view.time)])).size > 2:
        return None
    return replace(pair.fit.transit, ephemeris=joined), replace(
        pair.fit.transit, ephemeris=Ephemeris(None, left, duration)
    )
