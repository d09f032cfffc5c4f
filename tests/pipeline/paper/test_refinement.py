import numpy as np
import pytest
from scipy.optimize import approx_fprime

from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.paper.refinement import (
    INGRESS,
    INGRESS_SIGMA,
    fit_transits,
    level_windows,
    normal_equations,
    trapezoid,
)


def test_normal_equations_match_numerical_derivatives():
    rng = np.random.default_rng(0)
    offset, cycle, loss = rng.uniform(-0.2, 0.2, 300), rng.integers(-5, 6, 300), rng.normal(size=300)

    def residuals(v):
        model = v[3] * trapezoid(offset - v[1] - v[0] * cycle, v[2], v[4])
        return np.append(loss - model, (INGRESS - v[4]) / INGRESS_SIGMA)

    values = np.array([0.001, -0.01, 0.15, 2.0, 0.3])
    jacobian = -approx_fprime(values, residuals, 1e-8)
    chi2, gradient, curvature = normal_equations(offset, cycle, loss, values)
    assert chi2 == pytest.approx(np.sum(residuals(values) ** 2))
    assert gradient == pytest.approx(jacobian.T @ residuals(values), rel=1e-4)
    assert curvature == pytest.approx(jacobian.T @ jacobian, rel=1e-4, abs=0.01)


def test_level_windows_matches_a_polyfit_of_each_cycle():
    x, cycle = np.append(np.tile(np.linspace(-1, 1, 60), 3), 0.1), np.repeat([2, 3, 7, 9], [60, 60, 60, 1])
    flux = np.random.default_rng(1).normal(size=x.size)
    levelled = flux.copy()
    assert np.array_equal(level_windows(x, cycle, levelled, 0.3) > 0, cycle != 9)
    for number in (2, 3, 7):
        rows, wings = cycle == number, (cycle == number) & (np.abs(x) > 0.3)
        slow = flux[rows] - np.polyval(np.polyfit(x[wings], flux[wings], 2), x[rows])
        assert levelled[rows] == pytest.approx(slow, abs=1e-3)


def test_the_fit_recovers_a_trapezoid_on_a_spotted_star_with_honest_errors(boxes):
    time, truth = boxes.time(60), Ephemeris(4.3, 1.0, 0.15)
    dips = -2 * trapezoid(truth.offset(time), 0.15, INGRESS)
    pulls = []
    for seed in range(40):
        filtered = dips + np.random.default_rng(seed).normal(size=time.size)
        fit = fit_transits(time, filtered + 10 * np.sin(time), filtered, Ephemeris(4.302, 0.995, 0.24))
        assert 22 < fit.epoch < 38
        assert fit.snr == pytest.approx(np.linalg.norm(dips), rel=0.3)
        misses = fit.period_days - 4.3, truth.offset(np.array([fit.epoch]))[0], fit.duration_days - 0.15
        pulls.append(np.array([*misses, fit.depth - 2]) / fit.errors)
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(1.05, abs=0.4)


def test_a_brightening_has_no_fit(boxes):
    time = boxes.time(30)
    flux = boxes.flux(time, 4.3, -5)
    assert fit_transits(time, flux, flux, Ephemeris(4.3, 0.4, 0.24)) is None
