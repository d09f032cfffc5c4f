import numpy as np
import pytest

from trufas.pipeline.paper.recovery import a_over_sigma, fold, recovered_signal


@pytest.mark.parametrize("period_bins", [7.0, 33.37, 400.5])
def test_fold_matches_a_sum_of_shifted_cycles(period_bins):
    series = np.random.default_rng(0).normal(size=500).astype(np.float32)
    padded, size = np.pad(series, (0, 1000)), int(period_bins) + 1
    starts = np.floor(np.arange(0, 500, period_bins) + 0.5).astype(int)
    assert fold(series, period_bins) == pytest.approx(sum(padded[at : at + size] for at in starts), abs=1e-4)


def test_the_recovered_signal_is_the_inverse_transform_of_the_comb(boxes):
    scale = boxes.scale(5000.5 * boxes.step, 500 * boxes.step, 2)
    spectrum = np.fft.rfft(scale.power)
    spectrum[np.arange(spectrum.size) % 10 != 0] = 0
    assert recovered_signal(scale, 500 * boxes.step) == pytest.approx(np.fft.irfft(spectrum), abs=0.02)


def test_a_over_sigma_is_over_one_only_at_the_true_period(boxes):
    scale = boxes.scale(150, 2.3, 0.6)
    assert a_over_sigma(scale, 2.1) < 1 < 2 < a_over_sigma(scale, 2.3)
