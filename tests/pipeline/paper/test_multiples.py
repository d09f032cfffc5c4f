import numpy as np
import pytest

from trufas.pipeline.paper.multiples import comb_strength, period_beyond_range, resolve


@pytest.mark.parametrize("factor", [1, 2, 6, 1 / 2, 1 / 3, 3 / 2])
def test_any_multiple_resolves_to_the_true_period(boxes, factor):
    scale = boxes.scale(120, 4.31, 1.5)
    dips = resolve(scale, 4.31 * factor + 0.002, 0.01, 1, 60)
    assert dips.period_days == pytest.approx(4.31, rel=5e-4)
    assert abs(dips.offset(np.array([0.4 + 14 * 4.31]))[0]) < 0.03
    assert period_beyond_range(scale, dips) is None


@pytest.mark.parametrize(("low", "high", "voted"), [(5, 60, 8.62), (1, 3, 2.155)])
def test_a_period_beyond_the_range_is_named(boxes, low, high, voted):
    scale = boxes.scale(120, 4.31, 3)
    dips = resolve(scale, voted, 0.01, low, high)
    assert low <= dips.period_days <= high
    assert period_beyond_range(scale, dips) == pytest.approx(4.31, rel=1e-3)


def test_comb_strength_matches_plain_indexing():
    rng = np.random.default_rng(0)
    covered = rng.random(900) < 0.7
    coefficients = (rng.normal(size=900) * covered).astype(np.float32)
    rows = np.rint(np.arange(250.2 % 37.31, 899.5, 37.31)).astype(int)
    slow = coefficients[rows].sum() / np.sqrt(covered[rows].sum())
    assert comb_strength(coefficients, covered, 250.2, 37.31) == pytest.approx(slow, rel=1e-4)
