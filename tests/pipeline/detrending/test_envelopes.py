import numpy as np
from scipy.interpolate import BSpline

from trufas.pipeline.detrending.envelopes import DEGREE, fit_envelopes


def test_the_fit_is_that_of_plain_least_squares():
    rng, orders, intervals, prior = np.random.default_rng(1), np.array([1, 2, 5]), 4, 0.3
    since = np.append(0.0, np.sort(rng.uniform(0, 20, 900)))
    fluxes, weight = rng.normal(size=(2, since.size)), rng.uniform(0, 2, since.size)
    knots = np.arange(-DEGREE, intervals + DEGREE + 1) * since[-1] * (1 + 1e-9) / intervals
    splines = BSpline.design_matrix(since, knots, DEGREE).toarray()
    waves = [wave(2 * np.pi * 1.3 * order * since) for order in orders for wave in (np.cos, np.sin)]
    design = np.hstack([splines, *(splines * wave[:, None] for wave in waves)])
    matrix = (design.T * weight) @ design + prior * np.eye(design.shape[1])
    terms, level = np.linalg.solve(matrix, (design.T * weight) @ fluxes.T), splines.shape[1]
    fitted = fit_envelopes(since, 1.3, orders, intervals, fluxes, weight, prior)
    np.testing.assert_allclose(fitted, (design[:, level:] @ terms[level:]).T, atol=1e-7)
