"""When each of a signal's dips really comes."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detection.events import Events, measure_events
from trufas.pipeline.detection.fit import Fit
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detection.view import View

# Fewer dips cannot tell alternating times from ones that swing.
FEWEST_ALTERNATING = 5


@dataclass(frozen=True, eq=False)
class Timing:
    """For each of a signal's `Events`: how late it comes against the strict period, and one sigma of that."""

    events: Events
    late_days: Floats
    error_days: Floats

    @property
    def odd_even_sigma(self) -> float:
        """How much later the even dips come than the odd ones, as an eccentric binary's eclipses do."""
        if self.late_days.size < FEWEST_ALTERNATING:
            return 0.0
        weight = self.error_days**-2
        centred = self.late_days - np.average(self.late_days, weights=weight)
        return Events(self.events.cycle, self.events.centre, centred * weight, weight).odd_even_sigma


def time_events(view: View, fit: Fit, events: Events, scatter: Matched) -> Timing:
    """One step of least squares from the ephemeris. A dip too weak to time stays within its duration."""
    transit, ephemeris = fit.transit, fit.ephemeris
    lag = max(0.25 * transit.ingress * ephemeris.duration_days, 0.5 * view.bin_days)
    rows, slope = np.flatnonzero(fit.window(view)), np.zeros(view.time.size)
    later, earlier = (transit.shape(view.time[rows] - each, view.bin_days) for each in (lag, -lag))
    slope[rows] = transit.depth * (later - earlier) / (2 * lag)
    rest = View(view.flux + transit.depth * fit.template, view.noise, view.bin_days)
    shifts = measure_events(rest, ephemeris, slope, scatter)
    match, power = np.zeros(events.cycle.size), np.full(events.cycle.size, (2 / ephemeris.duration_days) ** 2)
    _, own, theirs = np.intersect1d(events.cycle, shifts.cycle, return_indices=True)
    match[own], power[own] = shifts.match[theirs], power[own] + shifts.power[theirs]
    due = ephemeris.epoch + events.cycle * (ephemeris.period_days or 0.0)
    return Timing(events, events.centre - due + match / power, power**-0.5)
