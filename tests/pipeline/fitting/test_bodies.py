"""The physical fit, on transits that batman makes."""

import json

import batman
import numpy as np
import pytest
from astropy import units

import trufas
from trufas.pipeline.results import Candidate

SLOW, FAST = 512 / 86400, 32 / 86400


def flux(time, exposure, noise, ratio=0.1, impact=0.6, radii=9.0, seed=0):
    orbit = batman.TransitParams()
    orbit.t0, orbit.per, orbit.rp, orbit.a, orbit.ecc, orbit.w = 1.0, 3.1, ratio, radii, 0.0, 90.0
    orbit.inc, orbit.u, orbit.limb_dark = np.degrees(np.arccos(impact / radii)), [0.4, 0.26], "quadratic"
    light = batman.TransitModel(orbit, time, supersample_factor=31, exp_time=exposure).light_curve(orbit)
    return light + np.random.default_rng(seed).normal(0, noise, time.size)


TIME = np.arange(0, 30, SLOW)
FLUX = flux(TIME, SLOW, 3e-4)


@pytest.mark.parametrize("exposure_s", [120, 512, 1800])
def test_the_fit_gives_the_planet_at_any_exposure(exposure_s):
    time = np.arange(0, 40, step := exposure_s / 86400)
    found = trufas.search(
        time, flux(time, step, 2e-4 * np.sqrt(SLOW / step)), star_radius_rsun=1.0
    ).candidates[0]
    assert found.radius_ratio == pytest.approx(0.1, abs=min(3 * found.radius_ratio_err, 0.005))
    assert found.impact == pytest.approx(0.6, abs=min(3 * found.impact_err, 0.2))
    assert found.density_sun == pytest.approx((9 / 4.207) ** 3 / 3.1**2, abs=3 * found.density_err_sun)
    assert found.radius_rearth == pytest.approx(109.1 * found.radius_ratio, rel=0.002)


@pytest.mark.slow
def test_the_errors_of_the_radius_ratio_cover_the_truth_about_two_times_in_three():
    rng, within = np.random.default_rng(5), []
    for seed in range(80):
        ratio = rng.uniform(0.04, 0.12)
        found = trufas.search(TIME, flux(TIME, SLOW, 1e-3, ratio, rng.uniform(0, 0.9), seed=seed)).candidates[
            0
        ]
        within.append(abs(found.radius_ratio - ratio) < found.radius_ratio_err)
    assert 0.55 < np.mean(within) < 0.82


def test_dilution_is_undone():
    found = trufas.search(TIME, FLUX + 1.0, star_dilution=0.5).candidates[0]
    assert (found.radius_ratio, found.radius_rearth) == (pytest.approx(0.1, rel=0.03), None)


@pytest.mark.parametrize("radius", [np.nan, -1, 0, 696_000, np.inf, np.ma.masked])
def test_an_absurd_radius_falls_back_on_the_curves_own_with_a_note(radius):
    curve = trufas.LightCurve(TIME, FLUX, star=trufas.StarProperties(2.0))
    result = trufas.search(curve, star_radius_rsun=radius)
    assert result.candidates[0].radius_rearth == pytest.approx(21.8, rel=0.03)
    assert any("radius_rsun" in note and "not used" in note for note in result.notes)


def test_a_property_may_be_a_quantity_but_no_word():
    found = trufas.search(TIME, FLUX, star_radius_rsun=695_700 * units.km).candidates[0]
    assert found.radius_rearth == pytest.approx(109.1 * found.radius_ratio, rel=0.002)
    with pytest.raises(trufas.InputError, match="star_teff_k: expected a number"):
        trufas.search(TIME, FLUX, star_teff_k="warm")


@pytest.mark.parametrize("radius", [0.15, 12.0])
def test_a_catalogue_that_is_far_wrong_hides_no_planet(radius):
    found = trufas.search(TIME, flux(TIME, SLOW, 2e-3, 0.05), star_radius_rsun=radius).candidates[0]
    assert (found.alarm, found.period_days) == (True, pytest.approx(3.1, rel=1e-3))


def test_fast_samples_are_fitted_unbinned_and_what_they_changed_is_kept():
    slow, fast = np.arange(0, 14, SLOW), np.arange(14, 35, FAST)
    brief = {"ratio": 0.12, "impact": 0.3, "radii": 35.0}
    light = np.append(flux(slow, SLOW, 5e-4, **brief), flux(fast, FAST, 2e-3, **brief))
    found = trufas.search(np.append(slow, fast), light, instrument="corot").candidates[0]
    assert found.fast_samples == pytest.approx(6 * 0.0305 / FAST, rel=0.25)
    assert found.epoch_err_days < 0.9 * found.binned.epoch_err_days
    assert abs((found.epoch_bjd - 1 + 1.55) % 3.1 - 1.55) < 3 * found.epoch_err_days
    assert found.radius_ratio == pytest.approx(0.12, rel=0.03)
    assert Candidate.from_dict(json.loads(json.dumps(found.to_dict()))) == found
    assert trufas.search(TIME, FLUX).candidates[0].binned is None


def test_fast_samples_time_a_long_ingress_no_better_than_their_bins_do():
    time = np.arange(0, 21, FAST)
    found = trufas.search(time, flux(time, FAST, 6e-4, radii=6.0), instrument="corot").candidates[0]
    assert found.epoch_err_days == pytest.approx(found.binned.epoch_err_days, rel=0.15)
