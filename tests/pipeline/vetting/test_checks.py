"""Each vetting test fails on the fault that it is named for, and passes on a planet."""

from dataclasses import replace

import numpy as np
import pytest

from trufas.pipeline.detection.signal import measure_signal
from trufas.pipeline.detrending.binning import bin_photometry
from trufas.pipeline.detrending.model import StarModel, Transits, fit_star
from trufas.pipeline.detrending.photometry import prepare
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.bodies import fit_bodies
from trufas.pipeline.fitting.least_squares import fit_transit
from trufas.pipeline.fitting.profile import fold_profile
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.eclipses import Companion
from trufas.pipeline.star import StarProperties
from trufas.pipeline.transit import Transit
from trufas.pipeline.vetting.artefacts import artefact_tests
from trufas.pipeline.vetting.binaries import binary_tests
from trufas.pipeline.vetting.channels import Channels
from trufas.pipeline.vetting.evidence import Evidence

STEP = 512 / 86400
TIME = np.arange(0, 40, STEP)
NOISE = np.random.default_rng(1).normal(0, 1e-3, TIME.size)
USUAL = Ephemeris(4.3, 1.0, 0.12)
LONE = Ephemeris(None, 17.0, 0.2)


def dips(depth, ephemeris=USUAL, impact=0.5, **changes):
    return depth * Transit(replace(ephemeris, **changes), impact=impact).shape(TIME, STEP)


def failed(lost, ephemeris=USUAL, kept=slice(None), **more):
    """The tests that fail when this flux, uncleaned and on white noise, is taken for this ephemeris."""
    photometry = prepare(LightCurve(TIME, 1 - lost + NOISE, **more).select(kept), SearchSettings())
    series = bin_photometry(photometry)
    (white,) = fit_star(replace(series, flux=NOISE[kept])).seasons
    model = StarModel(series, (replace(white, series=series),))
    view = model.view(none := Transits.none(series))
    signal = measure_signal(model, none, fit_transit(view, Transit(ephemeris)))
    evidence = Evidence(signal, photometry, Channels.of(signal.model.series, signal.window), 6.9)
    profile = fold_profile(view, signal.fit, signal.events.snr)
    tests = (
        *artefact_tests(evidence),
        *binary_tests(evidence, fit_bodies(profile, signal.fit.transit, photometry.star)),
    )
    return {test.name for test in tests if not test.passed}


def test_a_planet_and_a_lone_transit_fail_nothing():
    assert failed(dips(0.003)) == set()
    assert failed(dips(0.005, LONE), LONE) == set()


STRAY = sum(
    dips(0.002, LONE, epoch=epoch) * sign
    for epoch, sign in zip(np.arange(3.1, 39, 3.37), [1, -1] * 6, strict=False)
)
SPARSE = Ephemeris(14.9, 1.0, 0.2)
DAILY = Ephemeris(3.0, 1.0, 0.12)
FAULTS = {
    "too_few_events": (dips(0.0011, period_days=25), replace(USUAL, period_days=25)),
    "dominant_event": (dips(0.01, period_days=None), USUAL),
    "uneven_depths": (dips(0.004, SPARSE) + dips(0.006, SPARSE, period_days=None), SPARSE),
    "heavy_tails": (dips(0.001, SPARSE) + STRAY, SPARSE),
    "sinusoid": (0.001 * np.cos(2 * np.pi * (TIME - 1) / 0.7), replace(USUAL, period_days=0.7)),
    "not_unique": (dips(0.001) - dips(0.0013, epoch=2.4), USUAL),
    "step": (0.002 * np.exp(-((TIME - 0.95) % 4.3) / 0.16), USUAL),
    "spurious_period": (dips(0.002, period_days=1.0), replace(USUAL, period_days=1.0)),
    "instrument_phase": (
        dips(0.002, DAILY) + dips(0.0015, DAILY, period_days=1.0) * np.sign(np.sin(TIME)),
        DAILY,
    ),
    "too_few_samples": (0.02 * (np.abs(TIME - 17) < STEP), replace(LONE, duration_days=0.02)),
    "odd_even": (dips(0.004) + dips(0.001, period_days=8.6), USUAL),
    "secondary": (dips(0.004) + dips(0.0006, epoch=3.15), USUAL),
    "v_shape": (dips(0.03, impact=1.02), USUAL),
    "too_deep": (dips(0.08), USUAL),
    "too_large": (dips(0.04, duration_days=0.45), replace(USUAL, duration_days=0.45)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_fails_its_test(name):
    assert name in failed(*FAULTS[name])


def test_dips_at_the_edges_of_gaps_fail():
    assert "gap_edges" in failed(
        dips(0.004), kept=~replace(USUAL, epoch=1.28, duration_days=0.5).covers(TIME)
    )


def test_a_flickering_pixel_makes_no_alarm():
    level = sum(0.006 * (-1) ** n * (day < TIME) for n, day in enumerate((3, 8, 12, 17, 17.2, 23, 29, 34)))
    assert search_curve(LightCurve(TIME, 1 + level + NOISE)).candidates == ()
    found = search_curve(LightCurve(TIME, 1 + level - 0.006 * (np.abs(TIME - 31.1) < 0.1) + NOISE)).candidates
    assert [(each.verdict, "flicker" in each.reasons) for each in found] == [("artefact", True)]


def test_an_eccentric_secondary_fails_and_a_planets_occultation_does_not():
    assert failed(dips(0.004) + dips(0.001, epoch=2.4)) == {"secondary"}
    hot = replace(USUAL, period_days=1.3)
    assert failed(dips(0.03, hot) + dips(0.0004, hot, epoch=1.65), hot) == set()


@pytest.mark.parametrize(("shares", "expected"), [((0.95, 1.0, 1.1), set()), ((2.0, 0.5, 0.0), {"colour"})])
def test_a_dip_in_one_colour_comes_from_a_neighbour(shares, expected):
    colours = 1 - np.outer(dips(0.004), shares) + np.random.default_rng(2).normal(0, 2e-3, (TIME.size, 3))
    assert failed(dips(0.004), colours=1000 * colours) == expected


def test_a_binary_found_at_half_its_period_is_reported_at_the_whole():
    (found,) = search_curve(LightCurve(TIME, 1 - dips(0.01) - dips(0.008, epoch=3.15) + NOISE)).candidates
    assert found.period_days == pytest.approx(4.3, rel=1e-3)
    assert (found.verdict, found.alarm, found.reasons) == ("binary", True, ("odd_even", "secondary"))


def test_the_stars_size_and_density_tell_a_planet_from_a_star():
    assert failed(dips(0.01), star=StarProperties(1.0, 1.0)) == set()
    assert failed(dips(0.01), star=StarProperties(2.0, 1.0)) == set()
    assert failed(dips(0.01), star=StarProperties(8.0, 1.5)) == {"too_large", "density"}
    assert "too_deep" in failed(dips(0.02), star=StarProperties(1.0, dilution=0.8))


@pytest.mark.parametrize(("pixels", "expected"), [(0.0, set()), (0.6, set()), (3.0, {"centroid"})])
def test_light_that_moves_far_in_the_dips_is_a_neighbours(pixels, expected):
    drift = 500 + 0.01 * np.sin(TIME)[:, None] + np.random.default_rng(3).normal(0, 2e-3, (TIME.size, 2))
    drift[::50] = np.nan
    assert (
        failed(dips(0.004), centroids=drift + np.outer(dips(0.004), (0.6 * pixels, -0.8 * pixels)))
        == expected
    )


def best(body, star=None, *others):
    light = np.prod([each.light(TIME, STEP) for each in (body, *others)], axis=0)
    return search_curve(LightCurve(TIME, light + 0.3 * NOISE, star=star or StarProperties())).candidates


@pytest.mark.parametrize("star", [StarProperties(0.4, 0.4, 3500), None])
def test_a_deep_transit_of_a_red_dwarf_is_a_planet(star):
    (found,) = best(
        Companion(period_days=3.4, epoch_bjd=1, radius_ratio=0.26, impact=0.2, orbit_radii=17.5), star
    )
    assert (found.verdict, found.depth_ppm > 75_000) == ("planet", True)
    assert found.radius_rearth == (star and pytest.approx(11.3, rel=0.03))


@pytest.mark.parametrize(("share", "verdict"), [(0.1, "planet"), (0.4, "binary")])
def test_an_ultra_hot_planets_occultation_is_no_secondary_eclipse(share, verdict):
    hot = Companion(
        period_days=1.48,
        epoch_bjd=1,
        radius_ratio=0.08,
        impact=0.2,
        orbit_radii=3.2,
        secondary_ratio=share,
        reflection=0.0032 * share,
    )
    assert best(hot, StarProperties(2.3, 2.4, 10_000))[0].verdict == verdict


def test_what_is_weaker_than_a_binary_on_its_star_is_left_over():
    binary = Companion(
        period_days=6.1, epoch_bjd=1, radius_ratio=0.4, impact=0.2, orbit_radii=14, secondary_ratio=0.3
    )
    small = Companion(period_days=2.33, epoch_bjd=2, radius_ratio=0.04, impact=0.2, orbit_radii=7.4)
    reasons = {round(each.period_days, 1): each.reasons for each in best(binary, None, small) if each.alarm}
    assert reasons[2.3] == ("on_binary",)


def test_two_single_transits_of_one_length_and_unlike_depths_fail_nothing():
    found = search_curve(LightCurve(TIME, 1 - dips(0.008, LONE) - dips(0.003, LONE, epoch=31.0) + NOISE))
    assert [(each.verdict, each.reasons) for each in found.candidates] == [("single_event", ())] * 2


def test_the_odds_multiply_to_the_probability_and_a_v_lowers_them():
    flat, sharp = (
        best(Companion(period_days=3.4, epoch_bjd=1, radius_ratio=ratio, impact=impact, orbit_radii=9.5))[0]
        for ratio, impact in ((0.07, 0.2), (0.6, 1.53))
    )
    odds = np.prod([each.factor for each in flat.odds])
    assert flat.planet_probability == pytest.approx(odds / (1 + odds))
    assert flat.planet_probability > 0.8
    assert np.prod([each.factor for each in sharp.odds]) < odds / 10


@pytest.mark.parametrize(
    ("period", "wave", "expected"),
    [
        (1.3, lambda angle: 0.004 * np.cos(2 * angle), ("ellipsoidal",)),
        (1.3, lambda angle: 0.002 * np.cos(angle), ("reflection",)),
        (1.3, lambda angle: 0.004 * np.sin(2 * angle), ()),
        (6.3, lambda angle: 0.01 * np.cos(2 * angle), ()),
    ],
)
def test_a_wave_counts_if_it_is_in_phase_and_a_companion_could_raise_it(period, wave, expected):
    body = Companion(
        period_days=period, epoch_bjd=1, radius_ratio=0.07, impact=0.2, orbit_radii=4.2 * period ** (2 / 3)
    )
    light = body.light(TIME, STEP) - wave(2 * np.pi * (TIME - 1) / period) + 0.3 * NOISE
    found = search_curve(LightCurve(TIME, light)).candidates[0]
    assert found.period_days == pytest.approx(period, rel=1e-3)
    assert found.reasons == expected
