import numpy as np
import pytest

from trufas.db.deliveries.packing import pack, unpack
from trufas.pipeline.lightcurve import LightCurve


def full_curve(size=850):
    rng = np.random.default_rng(0)
    return LightCurve(
        time=np.round(2454300 + 512 / 86400 * np.arange(size) + rng.normal(0, 1e-6, size), 7),
        flux=rng.normal(1e5, 100, size),
        flux_err=rng.normal(100, 1, size),
        status=(4 * (rng.random(size) < 0.1)).astype(np.int32),
        colours=rng.normal(3e4, 50, (size, 3)),
    )


def test_times_and_flags_are_exact_and_the_rest_is_float32():
    curve = full_curve()
    back = unpack(pack(curve))
    np.testing.assert_array_equal(back.time, curve.time)
    np.testing.assert_array_equal(back.status, curve.status)
    for name in ("flux", "flux_err", "colours"):
        np.testing.assert_array_equal(getattr(back, name), getattr(curve, name).astype(np.float32))


@pytest.mark.parametrize("scale", [1e-45, 1e45])
def test_fluxes_beyond_float32_and_times_through_zero_survive(scale):
    curve = LightCurve(np.linspace(-2, 2, 9), scale * np.arange(1.0, 10))
    back = unpack(pack(curve))
    np.testing.assert_array_equal(back.time, curve.time)
    np.testing.assert_array_equal(back.flux, curve.flux)
    assert (back.flux_err, back.status, back.colours) == (None, None, None)


def test_every_column_fits_in_sixteen_bytes_a_sample():
    assert len(pack(full_curve())) <= 16 * 850
