import numpy as np
import pytest

from trufas.pipeline.detrending.photometry import varying
from trufas.pipeline.paper.detrending import orbit_period, parabola, regular_series, remove_orbit
from trufas.pipeline.paper.seasons import MAX_BINS, seasons

NOMINAL = 6184 / 86400


def scattered_light(time, period):
    return 4 * np.exp(3 * (np.cos(2 * np.pi * time / period) - 1))


@pytest.mark.parametrize("period_s", [6184.0, 6187.0, 6120.0])
@pytest.mark.parametrize("days", [7, 100])
def test_the_residual_is_removed_at_its_own_period(boxes, period_s, days):
    time = boxes.time(days)
    time = time[time % NOMINAL < 0.7 * NOMINAL]
    star = 20 * np.sin(time) + np.random.default_rng(1).normal(size=time.size)
    cleaned = remove_orbit(time, star + scattered_light(time, period_s / 86400), NOMINAL)
    assert np.std(cleaned - star) < 0.3


def test_without_a_residual_the_nominal_period_stands(boxes):
    time = boxes.time(50)
    assert orbit_period(time, np.random.default_rng(2).normal(size=time.size), NOMINAL) == NOMINAL


def test_an_orbit_of_two_samples_is_left_alone():
    time = np.arange(0, 30, NOMINAL / 2)
    flux = np.random.default_rng(3).normal(size=time.size)
    assert np.array_equal(remove_orbit(time, flux, NOMINAL), flux)


def test_mixed_cadences_are_binned_by_time(boxes):
    slow = boxes.time(5)
    time = np.concatenate([slow, slow[-1] + boxes.step * (0.5 + (np.arange(16 * 800) + 0.5) / 16)])
    series = regular_series(time, 2 * time, boxes.step)
    assert series.size == slow.size + 800
    assert series.padded[: series.size] == pytest.approx(2 * boxes.step * np.arange(series.size))


def test_short_gaps_are_interpolated_and_long_ones_bridged_without_a_kink(boxes):
    whole = boxes.time(20)
    short, long = (whole > 3) & (whole < 3.03), (whole > 10) & (whole < 12)
    series = regular_series(whole[~short & ~long], np.sin(whole[~short & ~long]), boxes.step)
    assert np.array_equal(series.observed, ~short & ~long)
    assert np.array_equal(series.covered, ~long)
    assert series.padded[: whole.size][short] == pytest.approx(np.sin(whole[short]), abs=1e-3)
    wrapped = np.concatenate([series.padded, series.padded[:2]])
    assert np.abs(np.diff(wrapped, 2)).max() < 0.4 * boxes.step  # A straight line would give 1.


def test_parabola_matches_polyfit():
    rng = np.random.default_rng(4)
    x, y, weight = rng.uniform(-1, 1, 50), rng.normal(size=50), rng.random(50)
    assert parabola(x, y, weight, 0.0) == pytest.approx(np.polyfit(x, y, 2, w=np.sqrt(weight))[::-1])


def test_constant_stretches_are_left_out_unless_the_curve_has_no_noise(boxes):
    time = boxes.time(20)
    flux = boxes.flux(time, 3, 0)
    flux[500:900] = 0.5
    assert np.array_equal(np.flatnonzero(~varying(time, flux)), np.arange(500, 900))
    assert varying(time, -1.0 * (time % 3 < 0.1)).all()


def test_seasons_split_at_long_gaps_and_are_bounded():
    assert seasons(np.array([0, 1, 500, 501, 530.0]), 0.01) == [slice(2, 5), slice(0, 2)]
    sparse = np.arange(0, 1e5, 50.0)
    parts = [sparse[rows] for rows in seasons(sparse, 0.01)]
    assert max(np.ptp(part) for part in parts) <= MAX_BINS * 0.01
    assert sum(part.size for part in parts) == sparse.size
