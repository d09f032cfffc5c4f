"""The ephemeris and shape of a signal, with errors, by generalised least squares with the baseline free."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, kernel
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.windows import Windows
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.limb_darkening import LIMB_DARKENING, ratios_for
from trufas.pipeline.transit import Transit, exposed, orbit_angle, transit_profile

# The width is the area over the depth: unlike the duration, it does not trade off against the shape.
# At one depth, GRAZING is the log of the ingress over a central transit's. Below zero the body is smaller
# than its depth says, as where a faint star hides a bright one.
DEPTH, EPOCH, PERIOD, LOG_WIDTH, GRAZING, DARKENING = range(6)
# Priors keep the shape of a weak signal that of a planet on a random orbit; a strong signal overrules them.
USUAL_GRAZING, GRAZING_PRIOR_WIDTH, DARKENING_PRIOR_WIDTH = 0.3, 0.3, 0.3
SMALLEST_RATIO, DEEPEST, DARKEST = 0.005, 0.95, 1.5
LONGEST_FITTED_DUTY, LONGEST_SINGLE_DAYS = 0.42, 7.0
# A transit's window is this many durations wide, which allows for the errors of its fit.
WINDOW_DURATIONS = 1.4
# A first guess may miss an edge by this share of the duration, so the first slopes are taken over as much.
FIRST_LAG = 0.12
_MAX_ITERATIONS, _MAX_STARTS = 16, 3
# The step in the two parameters of shape over which their slopes are taken.
_CHANGE = 0.04


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted signal.

    Attributes:
        transit: The best model.
        covariance: Of the parameters, indexed by this module's constants, for the modelled noise.
        duration_error_days: One sigma of the duration, likewise.
        template: The transit of unit depth at each sample.
        window: The samples that the transits touch, with a margin.
        snr: The depth over its error at fixed shape, for the modelled noise.
    """

    transit: Transit
    covariance: Floats
    duration_error_days: float
    template: Floats
    window: Bools
    snr: float

    @property
    def ephemeris(self) -> Ephemeris:
        """When the transits happen."""
        return self.transit.ephemeris


def fit_transit(view: View, start: Transit, fixed_period: bool = False) -> Fit:
    """Fit from a starting guess, with the epoch moved to the transit nearest the middle of the data."""
    for _ in range(_MAX_STARTS):
        problem = _Problem(view, start, fixed_period)
        here = problem.descend()
        # Each start sees only the samples near it, and takes its radius ratio from the depth that it had.
        before, start = problem.depth, problem.unpack(here)
        if not problem.is_cramped(here) and (here.snr < 20 or abs(start.depth / before - 1) < 0.2):
            break
    covariance, ephemeris = _inverse(here.curvature, 0.0), start.ephemeris
    if (delays := ephemeris.delays) and ephemeris.period_days:
        # Timing errors of this kind are not independent, so they do not shrink with the number of transits.
        covariance[EPOCH, EPOCH] += np.var(delays.days)
        covariance[PERIOD, PERIOD] += np.var(delays.days) / (
            np.var(delays.times / ephemeris.period_days) + 1e-9
        )
    template = np.zeros(view.time.size)
    template[problem.rows] = here.unit
    window = (
        np.abs(ephemeris.offset(view.time))
        < WINDOW_DURATIONS * ephemeris.duration_days / 2 + view.exposure_days
    )
    error = ephemeris.duration_days * float(np.sqrt(abs(here.stretch @ covariance @ here.stretch)))
    return Fit(start, covariance, error, template, window, here.snr)


def _centred(view: View, ephemeris: Ephemeris) -> Ephemeris:
    rows = ephemeris.covers(view.time) & (view.noise.weight > 0)
    if ephemeris.period_days is None or not rows.any():
        return ephemeris
    cycles = ephemeris.cycle(view.time[rows])
    middle = cycles[np.argmin(np.abs(cycles - np.average(cycles, weights=view.noise.weight[rows])))]
    return replace(ephemeris, epoch=ephemeris.epoch + float(middle) * ephemeris.period_days)


@kernel
def _inverse(matrix: Floats, damping: float) -> Floats:
    """That of a curvature matrix, with this share added to its diagonal."""
    size = len(matrix)
    inverse = matrix.copy()
    for a in range(size):
        inverse[a, a] += (damping + 1e-9) * abs(matrix[a, a]) + 1e-300
    for a in range(size):
        pivot, inverse[a, a] = inverse[a, a], 1.0
        for j in range(size):
            inverse[a, j] /= pivot
        for b in range(size):
            if b != a:
                factor, inverse[b, a] = inverse[b, a], 0.0
                for j in range(size):
                    inverse[b, j] -= factor * inverse[a, j]
    return inverse


@kernel
def _columns(shapes: Floats, lag: float, offset: Floats, cycle: Ints) -> Floats:
    """The transit and its slopes by each parameter, from itself, two changed shapes and two shifted ones."""
    columns = np.empty((offset.size, 6))
    for i in range(offset.size):
        unit, by_time = shapes[0, i], (shapes[3, i] - shapes[4, i]) / (2 * lag)
        columns[i, DEPTH], columns[i, EPOCH] = unit, by_time
        columns[i, PERIOD], columns[i, LOG_WIDTH] = by_time * cycle[i], by_time * offset[i]
        columns[i, GRAZING] = (unit - shapes[1, i]) / _CHANGE
        columns[i, DARKENING] = (unit - shapes[2, i]) / _CHANGE
    return columns


@kernel
def _normal_equations(
    values: Floats,
    products: Floats,
    matches: Floats,
    centre: Floats,
    doubt: Floats,
    low: Floats,
    high: Floats,
) -> tuple[float, Floats, Floats]:
    """The priors' cost; and the gradient and the curvature with them, within the limits."""
    depth, cost, gradient, curvature = values[DEPTH], 0.0, np.empty(6), np.empty((6, 6))
    for a in range(6):
        scale = depth if a != DEPTH else 1.0
        for b in range(6):
            curvature[a, b] = products[a, b] * scale * (depth if b != DEPTH else 1.0)
        # The priors have long tails, so that they do not hold back a binary's shape.
        distance = (values[a] - centre[a]) / doubt[a]
        firmness = 1 / np.sqrt(1 + distance**2)
        gradient[a] = scale * (matches[a] - depth * products[DEPTH, a]) - firmness * distance / doubt[a]
        curvature[a, a] += firmness / doubt[a] ** 2
        cost += 2 / firmness
        # A parameter that presses on its limit stays there, and must not bend the others' steps.
        if (values[a] <= low[a] and gradient[a] < 0) or (values[a] >= high[a] and gradient[a] > 0):
            gradient[a], curvature[a, a] = 0.0, 1e3 * curvature[a, a]
    return cost, gradient, curvature


@dataclass(frozen=True, eq=False)
class _Point:
    """`stretch` holds the slopes of the duration's logarithm, and `unit` the transit at the fit's rows."""

    values: Floats
    cost: float
    gradient: Floats
    curvature: Floats
    duration_days: float
    stretch: Floats
    unit: Floats
    snr: float


class _Problem:
    """Chi-square and its derivatives. The depth is linear, and is solved for at every point."""

    def __init__(self, view: View, start: Transit, fixed_period: bool) -> None:
        self.start = ephemeris = _centred(view, start.ephemeris)
        duration, offset = ephemeris.duration_days, ephemeris.offset(view.time)
        self.rows = np.flatnonzero(np.abs(offset) < 1.5 * duration + view.exposure_days)
        self.windows = Windows(view.noise, self.rows)
        self.cycle, self.offset = ephemeris.cycle(view.time[self.rows]), offset[self.rows]
        self.exposure, self.lost = view.exposure_days[self.rows], -view.solved[self.rows]
        self.angle, self.is_guess = orbit_angle(ephemeris), not start.depth
        self.depth = float(np.clip(start.depth or self._depth_of(start), 1e-6, DEEPEST))
        self.central_ratio = self._ratio(0.0)
        self.least_exposure = float(self.exposure.min(initial=duration))

        drift = (
            duration / max(float(np.abs(self.cycle).max(initial=0)), 1.0) * (1e-6 if fixed_period else 1.0)
        )
        width = np.log(duration * start.profile.mean())
        self.centre = np.array([0, 0, 0, width, USUAL_GRAZING, 1.0])
        self.doubt = np.array([1e3, duration, drift, 1.0, GRAZING_PRIOR_WIDTH, DARKENING_PRIOR_WIDTH])
        longest = (
            LONGEST_FITTED_DUTY * ephemeris.period_days if ephemeris.period_days else LONGEST_SINGLE_DAYS
        )
        self.longest = min(2.4 * duration, longest)
        briefest = max(width - np.log(5), np.log(0.5 * self.least_exposure))
        sharpest, bluntest = (
            min(np.log(SMALLEST_RATIO / self.central_ratio), 0),
            -np.log(0.85 * self.depth ** (2 / 3)),
        )
        self.low = np.array([-1e300, -duration / 2, -drift / 2, min(briefest, width), sharpest, 0.0])
        self.high = np.array([1e300, duration / 2, drift / 2, width + np.log(1.8), bluntest, DARKEST])
        self.stride = np.array([np.inf, 0.15 * duration, 0.15 * drift, 0.3, 0.8, 0.7])
        if self.is_guess:
            grazing = USUAL_GRAZING
        elif start.impact:
            grazing = -np.log(1 - (start.impact / (1 + start.ratio)) ** 2)
        else:
            grazing = np.log(start.ratio / self.central_ratio)
        self.first = np.clip([0, 0, 0, width, grazing, start.darkening], self.low, self.high)

    def is_cramped(self, point: _Point) -> bool:
        """Whether the fit would go on beyond the samples that it has looked at."""
        return bool(np.any(np.abs(point.values - self.centre)[1:4] > 0.95 * (self.high - self.centre)[1:4]))

    def unpack(self, point: _Point) -> Transit:
        depth, epoch, period, _, grazing, darkening = point.values.tolist()
        period_days = self.start.period_days and self.start.period_days + period
        ephemeris = Ephemeris(period_days, self.start.epoch + epoch, point.duration_days, self.start.delays)
        return Transit(ephemeris, depth, *self._body(grazing), darkening)

    def descend(self) -> _Point:
        """Levenberg-Marquardt steps, until they promise no gain."""
        lag, damping = FIRST_LAG * self.is_guess, 1e-3
        here = self._evaluate(self.first, lag)
        for _ in range(_MAX_ITERATIONS):
            step = _inverse(here.curvature, damping) @ here.gradient
            if step @ here.gradient < 0.1 + 1e-5 * here.snr**2 * (damping > 1):
                if lag > FIRST_LAG / 8:
                    here, lag, damping = self._evaluate(here.values, 0.0), 0.0, 1e-3
                    continue
                break
            lag /= 2
            low, high = (
                np.maximum(self.low, here.values - self.stride),
                np.minimum(self.high, here.values + self.stride),
            )
            there = self._evaluate(np.minimum(np.maximum(here.values + step, low), high), lag)
            damping = damping / 5 if there.cost < here.cost else max(6 * damping, 0.1)
            here = min(here, there, key=lambda point: point.cost)
        return here

    def _depth_of(self, start: Transit) -> float:
        unit = exposed(start.profile, self.start.duration_days, self.offset, self.exposure)
        return float(self.lost @ unit / (self.windows.products(unit[:, None])[0, 0] + 1e-30))

    def _ratio(self, chord: float) -> float:
        return float(ratios_for(np.array([self.depth]), np.array([chord]), *LIMB_DARKENING)[0])

    def _body(self, grazing: float) -> tuple[float, float]:
        """The radius ratio and the impact parameter."""
        if grazing <= 0:
            return self.central_ratio * float(np.exp(grazing)), 0.0
        ratio = self._ratio(chord := float(np.sqrt(-np.expm1(-grazing))))
        return ratio, chord * (1 + ratio)

    def _shape(self, width: float, body: tuple[float, float], darkening: float) -> tuple[Floats, float]:
        """A profile, and the duration at which it has this width."""
        profile = transit_profile(*body, darkening, self.angle)
        return profile, min(width * profile.size / float(profile.sum()), self.longest)

    def _evaluate(self, values: Floats, least_lag: float) -> _Point:
        _, epoch, period, log_width, grazing, darkening = values.tolist()
        offset, width, body = (
            self.offset - epoch - period * self.cycle,
            math.exp(log_width),
            self._body(grazing),
        )
        (profile, duration), *changed = shapes = (
            self._shape(width, body, darkening),
            self._shape(width, self._body(grazing - _CHANGE), darkening),
            self._shape(width, body, darkening - _CHANGE),
        )
        # Slopes over part of the ingress smooth the ripples that sampling puts in the likelihood.
        ingress = Transit(self.start, 0.0, *body).ingress
        lag = max(least_lag * duration, 0.05 * ingress * duration, 0.2 * min(self.least_exposure, duration))
        curves = [exposed(*each, offset, self.exposure) for each in shapes]
        curves += [exposed(profile, duration, offset - each, self.exposure) for each in (lag, -lag)]
        columns = _columns(np.array(curves), lag, offset, self.cycle)
        products, matches = self.windows.products(columns), self.lost @ columns
        match, power = float(matches[DEPTH]), abs(float(products[DEPTH, DEPTH])) + 1e-30
        values, snr = (
            np.array([match / power, epoch, period, log_width, grazing, darkening]),
            match / math.sqrt(power),
        )
        cost, gradient, curvature = _normal_equations(
            values, products, matches, self.centre, self.doubt, self.low, self.high
        )
        stretch = np.array([0, 0, 0, 1, *(math.log(duration / each[1]) / _CHANGE for each in changed)])
        return _Point(values, cost - snr * abs(snr), gradient, curvature, duration, stretch, curves[0], snr)
