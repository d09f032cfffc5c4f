import numpy as np
import pytest

from trufas.pipeline.paper.cwt import (
    FIXED_WIDTH_HOURS,
    WIDTHS_HOURS,
    automatic_width,
    scalogram,
    select_scale,
)
from trufas.pipeline.paper.detrending import regular_series


def slow_transform(flux, step, width_hours):
    """The paper's integral, with the Paul function of order 1 written in time."""
    scale = width_hours / 48
    eta = step * np.arange(-flux.size + 1, flux.size) / scale
    return np.convolve(flux, ((1 - 1j * eta) ** -2).real / np.sqrt(scale), mode="valid")


@pytest.fixture
def padded(boxes):
    return np.pad(boxes.flux(boxes.time(10), 3, 3), (0, 8192))[:8192]


def test_the_selected_scale_matches_the_integral(boxes, padded):
    scale = select_scale(padded, np.ones(1500, bool), boxes.step, 4.0)
    slow = -slow_transform(padded, boxes.step, 4.0)[:1500]
    assert scale.coefficients / scale.coefficients.max() == pytest.approx(slow / slow.max(), abs=2e-3)


def test_the_scalogram_matches_the_integral_with_one_factor_for_all_scales(boxes, padded):
    time, coefficients = scalogram(padded, 1500, boxes.step)
    rows = np.rint(time / boxes.step).astype(int)
    assert coefficients.shape == (55, time.size)
    slow = np.array(
        [-slow_transform(padded, boxes.step, width)[rows] for width in WIDTHS_HOURS[[25, 30, 45]]]
    )
    fast = coefficients[[25, 30, 45]]
    assert fast / fast.max() == pytest.approx(slow / slow.max(), abs=0.01)


def test_the_automatic_scale_follows_the_duration_within_its_range(boxes):
    time = boxes.time(60)

    def width(hours):
        series = regular_series(time, boxes.flux(time, 7, 6, duration=hours / 24), boxes.step)
        return automatic_width(series.padded, series.covered, boxes.step)

    assert 2.3 < width(2) < 4.5 < 6 < width(3.8) < 9.5
    assert width(0.5) == width(14) == FIXED_WIDTH_HOURS


def test_long_gaps_hold_no_power(boxes, padded):
    covered = np.ones(1500, bool)
    covered[400:700] = False
    scale = select_scale(padded, covered, boxes.step, FIXED_WIDTH_HOURS)
    assert not scale.power[400:700].any()
    assert scale.power.mean() == pytest.approx(0, abs=1e-4)
