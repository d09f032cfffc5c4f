import numpy as np
import pytest

from trufas.pipeline.paper.detrending import regular_series
from trufas.pipeline.paper.fourier_filter import (
    NU2_OVER_NU1,
    fitted_half_width,
    fourier_filter,
    half_width,
    ramp,
)
from trufas.pipeline.paper.wavelet_filter import extra_scales_removed, wavelet_filter


def test_the_ramp_runs_between_a_gaussians_half_and_its_1e_minus_8():
    assert pytest.approx(1e-8, rel=0.01) == 0.5 ** (NU2_OVER_NU1**2)
    frequency = 0.2 * np.array([0, 1, (1 + NU2_OVER_NU1) / 2, NU2_OVER_NU1, 50])
    assert ramp(frequency, 0.2) == pytest.approx([0, 0, 0.5, 1, 1])


@pytest.mark.parametrize("nu1", [0.05, 0.12])
def test_the_fit_finds_the_half_width_of_a_gaussian_spectrum(nu1):
    frequency = np.arange(0, 6, 0.005)
    power = 1 + 100 * 0.5 ** ((frequency / nu1) ** 2)
    assert fitted_half_width(frequency, power) == pytest.approx(nu1, rel=0.15)


def test_nu1_is_widened_by_a_rotation_overtone_and_stays_mild_for_deep_transits(boxes):
    time = boxes.time(150)

    def nu1(depth, overtone):
        spots = 30 * np.sin(2 * np.pi * time / 20) + overtone * np.sin(2 * np.pi * time / 2)
        series = regular_series(time, boxes.flux(time, 20, depth, duration=0.3) + spots, boxes.step)
        return half_width(np.fft.rfft(series.padded), series)

    assert nu1(0, 0) < 0.2 < 0.4 < nu1(0, 5)
    assert nu1(10, 0) < 0.5


@pytest.mark.parametrize("days", [7, 150])
@pytest.mark.parametrize("high_pass", [fourier_filter, wavelet_filter])
def test_filters_remove_spots_and_keep_transits(boxes, high_pass, days):
    time = boxes.time(days)
    flux = boxes.flux(time, 2.2, 4) + 15 * np.sin(2 * np.pi * time / 5)
    filtered = high_pass(regular_series(time, flux, boxes.step))[: time.size]
    inside = np.abs((time - 0.4 + 1.1) % 2.2 - 1.1) < 0.06
    assert filtered[inside].mean() < -1.5
    assert np.std(filtered[~inside]) < 1.3


def test_the_wavelet_filter_removes_the_first_detail(boxes):
    time = boxes.time(30)
    noise = boxes.flux(time, 3, 0)
    filtered = wavelet_filter(regular_series(time, noise, boxes.step))[: time.size]
    assert np.var(filtered) == pytest.approx(0.5, rel=0.08)


@pytest.mark.parametrize(("slowest", "extra"), [([1, 1.2], 0), ([1, 5], 1), ([3, 20], 2)])
def test_more_dispersion_removes_more_scales(slowest, extra):
    assert extra_scales_removed([1.0] * 6 + slowest) == extra
