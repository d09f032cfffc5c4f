import numpy as np
import pytest
from scipy.ndimage import median_filter

from trufas.pipeline.detection.visible import _medians


@pytest.mark.parametrize(("count", "size"), [(10, 10), (15, 15), (21, 21), (40, 20), (203, 21)])
@pytest.mark.parametrize("mode", ["mirror", "nearest"])
def test_the_running_median_is_scipy_s(count, size, mode):
    values = np.random.default_rng(count).normal(size=count).round(1)
    assert np.array_equal(_medians(values, size, mode == "mirror"), median_filter(values, size, mode=mode))
