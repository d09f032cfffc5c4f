"""The ephemeris and shape of a signal, with errors, by generalised least squares on the cleaned curve."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints
from trufas.pipeline.detection.transit import USUAL_INGRESS, Transit, dip_shape
from trufas.pipeline.detection.view import View
from trufas.pipeline.ephemeris import Delays, Ephemeris, fit_swings

# The width is taken half-way down the ingress: unlike the duration, it does not trade off against it.
DEPTH, EPOCH, PERIOD, LOG_WIDTH, LOG_INGRESS, DARKENING = range(6)
# Priors keep the shape of a weak signal that of a transit; a strong signal overrules them.
INGRESS_PRIOR_WIDTH, DARKENING_PRIOR_WIDTH = 0.6, 0.4
LONGEST_FITTED_DUTY = 0.3
LONGEST_LONE_DAYS = 3.0
# Dips this strong are timed one by one, in case they do not keep a strict period.
TIMED_EVENT_SNR = 7.0
# A strong signal's likelihood is too sharp for Newton's steps until a direct search has come close.
_SCANNED_SNR = 15.0
_SHARP_INGRESS = 0.1
# Under this S/N, timing a swing anew would only fit the noise.
_SWING_SNR, _SWING_ROUNDS, _SWING_TERMS = 10.0, 3, 5
_MAX_ITERATIONS = 12


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted signal.

    Attributes:
        transit: The best model.
        covariance: Of the parameters, indexed by this module's constants, for the modelled noise.
        template: The unit dip at each sample.
        snr: The depth over its error at fixed shape, for the modelled noise.
    """

    transit: Transit
    covariance: Floats
    template: Floats
    snr: float

    @property
    def ephemeris(self) -> Ephemeris:
        """When the dips happen."""
        return self.transit.ephemeris

    @property
    def duration_error_days(self) -> float:
        """One sigma of the duration, for the modelled noise."""
        slopes = np.zeros(6)
        slopes[[LOG_WIDTH, LOG_INGRESS]] = 1.0, self.transit.ingress / (2 - self.transit.ingress)
        return self.ephemeris.duration_days * float(np.sqrt(slopes @ self.covariance @ slopes))

    def window(self, view: View) -> Bools:
        """The samples that the dips touch, with a margin for the errors of the fit."""
        width = 1.4 + 2 * view.bin_days / self.ephemeris.duration_days
        return self.ephemeris.covers(view.time, width)


def fit_transit(view: View, start: Transit) -> Fit:
    """Fit from a starting guess, with the epoch moved to the dip nearest the middle of the data."""
    problem = _Problem(view, _centred(view, start.ephemeris))
    here = problem.evaluate(problem.pack(start))
    if here.snr > _SCANNED_SNR and not start.depth:
        here = problem.evaluate(problem.scan(here.values))
    here = problem.descend(here)
    if (
        here.snr > _SCANNED_SNR
        and here.values[LOG_INGRESS] < np.log(_SHARP_INGRESS)
        and here.values[DARKENING] > 1
    ):
        # A dark limb on sharp edges mimics a slow ingress, and the descent cannot leave it.
        blunt = here.values.copy()
        blunt[[LOG_INGRESS, DARKENING]] = np.log(0.4), 1.0
        here = min(here, problem.descend(problem.evaluate(blunt)), key=lambda point: point.cost)
    covariance = _solve(here.curvature, np.eye(6))
    if (delays := start.ephemeris.delays) and start.ephemeris.period_days:
        # Timing errors of this kind are not independent, so they do not shrink with the number of dips.
        covariance[EPOCH, EPOCH] += np.var(delays.days)
        covariance[PERIOD, PERIOD] += np.var(delays.days) / np.var(delays.times / start.ephemeris.period_days)
    return Fit(problem.unpack(here.values), covariance, here.template, here.snr)


def fit_timing(view: View, fit: Fit) -> Fit:
    """Time the dips, and refit the shape on the aligned dips where they stray from the period.

    Otherwise a clock's drift or a neighbour's pull would smear a planet's fold into a binary's V. Strong dips
    are timed one by one. Weaker ones that swing are held to a sine, for as long as that sharpens the fold.
    """
    for _ in range(_SWING_ROUNDS if fit.ephemeris.delays and fit.snr > _SWING_SNR else 0):
        cycles, lags, costs = _lag_costs(view, fit)
        if cycles.size <= _SWING_TERMS:
            break
        chance = np.exp(-0.5 * (costs - costs.min(axis=0))) * np.gradient(lags)[:, None]
        mean, square = (lags**n @ chance / chance.sum(axis=0) for n in (1, 2))
        weight = (square - mean**2 + (0.03 * fit.ephemeris.duration_days) ** 2) ** -0.5
        centres = fit_swings(
            fit.ephemeris.centre(cycles) + mean, cycles.astype(np.float64), weight, view.time[-1]
        )[0][0]
        before, fit = fit.snr, max(fit, _aligned(view, fit, cycles, centres), key=lambda each: each.snr)
        if fit.snr**2 < before**2 + 2:
            break
    ephemeris = fit.ephemeris
    cycles = np.unique(ephemeris.cycle(view.time[ephemeris.covers(view.time, 3.0) & (view.noise.weight > 0)]))
    if ephemeris.period_days is None or cycles.size < 4 or fit.snr < TIMED_EVENT_SNR * np.sqrt(cycles.size):
        return fit
    cycles, lags, costs = _lag_costs(view, fit)
    gains = costs[lags.size // 2] - costs.min(axis=0)
    delays = np.where(costs.min(axis=0) < -(TIMED_EVENT_SNR**2) / 2, lags[costs.argmin(axis=0)], 0.0)
    if np.mean(gains) < 5 or np.std(delays) < 0.02 * ephemeris.duration_days:
        return fit
    return _aligned(view, fit, cycles, ephemeris.centre(cycles) + delays)


def _lag_costs(view: View, fit: Fit) -> tuple[Ints, Floats, Floats]:
    """The dips that hold data, lags up to a duration, and by lag and dip the chi-square of the model."""
    ephemeris, transit = fit.ephemeris, fit.transit
    rows = np.flatnonzero(ephemeris.covers(view.time, 3.0) & (view.noise.weight > 0))
    cycles, first = np.unique(ephemeris.cycle(view.time[rows]), return_index=True)
    blind = view.noise.without(ephemeris.covers(view.time, 2.0))
    flux, weight = (view.flux - blind.level(view.flux))[rows], view.noise.weight[rows]
    lags = ephemeris.duration_days * np.sinh(np.linspace(-3, 3, 31)) / np.sinh(3)
    shapes = (transit.depth * transit.shape(view.time[rows] - lag, view.bin_days) for lag in lags)
    return (
        cycles,
        lags,
        np.array([np.add.reduceat(weight * shape * (shape + 2 * flux), first) for shape in shapes]),
    )


def _aligned(view: View, fit: Fit, cycles: Ints, centres: Floats) -> Fit:
    ephemeris = fit.ephemeris
    due = ephemeris.epoch + cycles * (ephemeris.period_days or 0.0)
    late = Delays(due, centres - due, ephemeris.delays.freedom if ephemeris.delays else 0.0)
    return fit_transit(view, replace(fit.transit, ephemeris=replace(ephemeris, delays=late)))


def _centred(view: View, ephemeris: Ephemeris) -> Ephemeris:
    rows = ephemeris.covers(view.time) & (view.noise.weight > 0)
    if ephemeris.period_days is None or not rows.any():
        return ephemeris
    cycles = ephemeris.cycle(view.time[rows])
    middle = cycles[np.argmin(np.abs(cycles - np.average(cycles, weights=view.noise.weight[rows])))]
    epoch = ephemeris.epoch + float(middle) * ephemeris.period_days
    return replace(ephemeris, epoch=epoch)


def _solve(matrix: Floats, right: Floats) -> Floats:
    scale = 1 / np.sqrt(np.diag(matrix))
    inverse = np.linalg.inv(matrix * np.outer(scale, scale) + 1e-9 * np.eye(scale.size))
    return (inverse * np.outer(scale, scale)) @ right


@dataclass(frozen=True, eq=False)
class _Point:
    values: Floats
    cost: float
    gradient: Floats
    curvature: Floats
    template: Floats
    snr: float


class _Problem:
    """Chi-square and its derivatives. The depth is linear, and is solved for at every point."""

    def __init__(self, view: View, start: Ephemeris) -> None:
        self.view, self.start = view, start
        time, duration = view.time, start.duration_days
        self.rows = np.flatnonzero(start.covers(time, 3 + 2 * view.bin_days / duration))
        self.cycle, self.offset = start.cycle(time[self.rows]), start.offset(time[self.rows])
        self.dips = -view.solved[self.rows]
        drift = duration / max(float(np.abs(self.cycle).max(initial=0)), 1.0)
        self.centre = np.array([0, 0, 0, np.log(duration), np.log(USUAL_INGRESS), 1.0])
        self.prior = (
            1 / np.array([1e3, duration, drift, 1.0, INGRESS_PRIOR_WIDTH, DARKENING_PRIOR_WIDTH]) ** 2
        )
        longest = LONGEST_FITTED_DUTY * start.period_days if start.period_days else LONGEST_LONE_DAYS
        widths = np.maximum([duration / 5, min(1.8 * duration, longest)], view.bin_days)
        self.low = np.array([-np.inf, -duration, -drift, np.log(widths[0]), np.log(0.02), 0.0])
        self.high = np.array([np.inf, duration, drift, np.log(widths[1]), 0.0, 1.5])
        self.stride = np.array([np.inf, 0.15 * duration, 0.15 * drift, 0.3, 0.8, 0.7])

    def pack(self, transit: Transit) -> Floats:
        width = self.start.duration_days * (1 - transit.ingress / 2)
        values = np.array([0.0, 0.0, 0.0, np.log(width), np.log(transit.ingress), transit.darkening])
        return np.clip(values, self.low, self.high)

    def unpack(self, values: Floats) -> Transit:
        period = self.start.period_days and self.start.period_days + float(values[PERIOD])
        ingress = float(np.exp(values[LOG_INGRESS]))
        duration = float(np.exp(values[LOG_WIDTH])) / (1 - ingress / 2)
        ephemeris = Ephemeris(period, self.start.epoch + float(values[EPOCH]), duration, self.start.delays)
        return Transit(ephemeris, float(values[DEPTH]), ingress, float(values[DARKENING]))

    def limit(self, values: Floats, step: Floats) -> Floats:
        return np.clip(values + np.clip(step, -self.stride, self.stride), self.low, self.high)

    def shape(self, values: Floats, parameter: int = DEPTH, change: float = 0.0) -> Floats:
        changed = values.tolist()
        changed[parameter] += change
        _, epoch, period, log_width, log_ingress, darkening = changed
        ingress = np.exp(log_ingress)
        duration = np.exp(log_width) / (1 - ingress / 2)
        return dip_shape(
            self.offset - epoch - period * self.cycle, duration, ingress, darkening, self.view.bin_days
        )

    def scan(self, values: Floats) -> Floats:
        """Walk the two edges, the period and the ingress in fixed strides while the S/N rises."""

        def snr(trial: Floats) -> float:
            unit = self.shape(trial)
            return float(
                self.dips @ unit / np.sqrt(self.view.noise.products(self.rows, unit[:, None])[0, 0] + 1e-30)
            )

        def moved(way: str, share: float) -> Floats:
            step, width = np.zeros(6), np.exp(values[LOG_WIDTH])
            if way == "period":
                step[PERIOD] = share * self.stride[PERIOD] * 3
            elif way == "ingress":
                step[LOG_INGRESS] = np.sign(share)
            else:
                step[EPOCH], step[LOG_WIDTH] = (
                    0.5 * share * width * (1 if way == "end" else -1),
                    np.log1p(share),
                )
            return self.limit(values, step)

        best = snr(values)
        ways = (
            ("start", "end", "period", "ingress") if self.start.period_days else ("start", "end", "ingress")
        )
        for size, way in product((0.2, 0.06) if best > 4 * _SCANNED_SNR else (0.15,), ways):
            for share in (-size, size):
                before = best
                while (trial_snr := snr(trial := moved(way, share))) > best:
                    values, best = trial, trial_snr
                if best > before:
                    break
        return values

    def descend(self, here: _Point) -> _Point:
        """Levenberg-Marquardt steps, until they promise no gain."""
        damping = 1e-3
        for _ in range(_MAX_ITERATIONS):
            step = _solve(here.curvature + damping * np.diag(np.diag(here.curvature)), here.gradient)
            if step @ here.gradient < 0.1 + 1e-4 * here.snr**2 * (damping > 1):
                break
            there = self.evaluate(self.limit(here.values, step))
            damping = damping / 5 if there.cost < here.cost else max(6 * damping, 0.3)
            here = min(here, there, key=lambda point: point.cost)
        return here

    def evaluate(self, values: Floats) -> _Point:
        offset = self.offset - values[EPOCH] - values[PERIOD] * self.cycle
        # Differences over part of the ingress smooth the ripples that sampling puts in the likelihood.
        lag = max(0.1 * np.exp(values[LOG_INGRESS] + values[LOG_WIDTH]), 0.2 * self.view.bin_days)
        unit = self.shape(values)
        by_time = (self.shape(values, EPOCH, lag) - self.shape(values, EPOCH, -lag)) / (2 * lag)
        by_ingress = (unit - self.shape(values, LOG_INGRESS, -0.1)) / 0.1
        by_darkening = self.shape(values, DARKENING, 1.0) - unit
        near = np.column_stack(
            [unit, by_time, by_time * self.cycle, by_time * offset, by_ingress, by_darkening]
        )
        products, matches = self.view.noise.products(self.rows, near), self.dips @ near
        depth = matches[0] / (products[0, 0] + 1e-30)
        values = np.append(depth, values[1:])
        scale = np.append(1.0, np.full(5, depth))
        pull = self.prior * (values - self.centre)
        gradient = scale * (matches - depth * products[0]) - pull
        curvature = products * np.outer(scale, scale) + np.diag(self.prior)
        # A parameter that presses on its limit stays there, and must not bend the others' steps.
        pinned = ((values <= self.low) & (gradient < 0)) | ((values >= self.high) & (gradient > 0))
        gradient[pinned] = 0.0
        curvature[pinned, pinned] *= 1e3
        template = np.zeros(self.view.time.size)
        template[self.rows] = unit
        snr = float(matches[0] / np.sqrt(products[0, 0] + 1e-30))
        cost = float(pull @ (values - self.centre)) - snr * abs(snr)
        return _Point(values, cost, gradient, curvature, template, snr)
