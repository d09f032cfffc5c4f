"""The Kalman kernels against dense linear algebra."""

import numpy as np
import pytest

from trufas.pipeline.detection.matched import CELLS, match_boxes
from trufas.pipeline.detrending.campaigns import Campaigns
from trufas.pipeline.detrending.red_noise import fit_red_noise
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.whitening import FREE_JUMP, Noise
from trufas.pipeline.detrending.windows import Windows


@pytest.fixture
def noise():
    rng = np.random.default_rng(1)
    time = np.cumsum(rng.choice([0.006, 0.006, 0.006, 0.03, 0.4], 160))
    weight = rng.uniform(0.5, 2, time.size) * (rng.random(time.size) > 0.1)
    jump = np.zeros(time.size)
    jump[70] = 400.0
    return Noise(time - time[0], weight, np.full(time.size, 3.0), np.full(time.size, 20.0), jump)


def dense_inverse(noise):
    t, seen = noise.time, noise.weight > 0
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    covariance = noise.walk[0] * early + noise.drift[0] * early**2 * (late / 2 - early / 6)
    covariance += FREE_JUMP / noise.weight.max() * (1 + np.outer(t, t))
    for at in np.flatnonzero(noise.jump):
        covariance[at:, at:] += noise.jump[at]
    inverse = np.zeros_like(covariance)
    inverse[np.ix_(seen, seen)] = np.linalg.inv(
        covariance[np.ix_(seen, seen)] + np.diag(1 / noise.weight[seen])
    )
    return inverse


def test_solving_and_whitening_equal_the_dense_inverse(noise):
    columns = np.random.default_rng(2).normal(size=(noise.time.size, 3))
    inverse, white = dense_inverse(noise), noise.whiten(columns)
    assert noise.solve(columns[:, 0].copy()) == pytest.approx(inverse @ columns[:, 0], abs=1e-4)
    assert white.T @ white == pytest.approx(columns.T @ inverse @ columns, abs=1e-3)


def test_products_over_windows_include_what_rings_between_them(noise):
    rows = np.r_[10:20, 24:30, 66:75, 150:160]
    near = np.random.default_rng(3).normal(size=(rows.size, 4))
    expected = near.T @ dense_inverse(noise)[np.ix_(rows, rows)] @ near
    assert Windows(noise, rows).products(near) == pytest.approx(expected, abs=1e-3)


def test_each_box_has_its_exact_match_and_power(noise):
    flux, inverse = np.random.default_rng(4).normal(size=noise.time.size), dense_inverse(noise)
    count = int(noise.time[-1] / (0.1 / CELLS)) + 1
    matched = match_boxes(View(flux, noise, np.zeros(flux.size)), Campaigns.of(noise.time), 0.1, excess=1.0)
    cell = (noise.time / matched.cell_days).astype(int)
    boxes = ((cell >= np.arange(count)[:, None]) & (cell < np.arange(count)[:, None] + CELLS)).astype(float)
    _, match, power = matched.unbroken()
    assert match == pytest.approx(-boxes @ inverse @ flux, abs=2e-3)
    assert power == pytest.approx(np.einsum("ij,jk,ik->i", boxes, inverse, boxes), abs=2e-3)


def test_a_sample_without_weight_changes_nothing(noise):
    flux = np.random.default_rng(5).normal(size=noise.time.size)
    assert noise.solve(np.where(noise.weight > 0, flux, 1e6)) == pytest.approx(noise.solve(flux))


def test_the_fit_recovers_a_random_walk():
    rng = np.random.default_rng(6)
    time = 0.006 * np.arange(20000)
    flux = np.cumsum(rng.normal(0, np.sqrt(2.0 * 0.006), time.size)) + rng.normal(size=time.size)
    fitted = fit_red_noise(time, flux, np.ones(time.size))
    assert fitted.walk == pytest.approx(2.0, rel=0.35)
    assert fitted.white == pytest.approx(1.0, abs=0.15)
