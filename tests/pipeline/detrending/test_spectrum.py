import numpy as np
import pytest

from trufas.pipeline.detrending.spectrum import spectrum


@pytest.mark.parametrize("bins", [3, 31, 130, 700, 4801, 25312])
def test_the_spectrum_is_that_of_one_plain_transform(bins):
    rng = np.random.default_rng(bins)
    rows = np.union1d([0, bins - 1], rng.integers(0, bins, bins))
    values = rng.normal(size=rows.size)
    power, step = spectrum(7 + 0.01 * rows, values, 0.01)
    length = round(1 / (0.01 * step))
    assert 2 * bins <= length <= 2.4 * bins
    expected = np.abs(np.fft.rfft(np.bincount(rows, values, length))) ** 2
    np.testing.assert_allclose(power, expected, atol=1e-4 * rows.size)
