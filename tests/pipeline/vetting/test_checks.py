"""Each vetting test fails on the fault that it is named for, and passes on a planet."""

from dataclasses import replace

import numpy as np
import pytest

from trufas.pipeline.cleaning.binning import bin_photometry
from trufas.pipeline.cleaning.photometry import prepare
from trufas.pipeline.cleaning.rounds import clean
from trufas.pipeline.detection.fit import fit_transit
from trufas.pipeline.detection.signals import measure_signal
from trufas.pipeline.detection.transit import Transit
from trufas.pipeline.detection.view import View
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Verdict, VettingTest
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.checks import Evidence, run_checks
from trufas.pipeline.vetting.verdict import score, verdict_of

STEP = 512 / 86400
TIME = np.arange(0, 40, STEP)
NOISE = np.random.default_rng(1).normal(0, 1e-3, TIME.size)
USUAL = Ephemeris(4.3, 1.0, 0.12)
LONE = Ephemeris(None, 17.0, 0.2)


def dips(depth, ephemeris=USUAL, ingress=0.18, **changes):
    return depth * Transit(replace(ephemeris, **changes), ingress=ingress).shape(TIME, STEP)


def failed(lost, ephemeris=USUAL, kept=slice(None), colours=None):
    """The tests that fail when this flux, uncleaned and on white noise, is taken for this ephemeris."""
    photometry = prepare(LightCurve(TIME, 1 - lost + NOISE, colours=colours).select(kept), SearchSettings())
    series = bin_photometry(photometry)
    white = clean(replace(series, flux=NOISE[kept]))
    view = View(series.flux, white.noise, series.bin_days)
    signal = measure_signal(view, fit_transit(view, Transit(ephemeris)))
    return {test.name for test in run_checks(Evidence(signal, series, photometry, 6.9)) if not test.passed}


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
    "step": (0.004 * (TIME > 16.9) * np.exp(-np.maximum(TIME - 16.9, 0) / 0.16), LONE),
    "spurious_period": (dips(0.002, period_days=1.0), replace(USUAL, period_days=1.0)),
    "instrument_phase": (
        dips(0.002, DAILY) + dips(0.0015, DAILY, period_days=1.0) * np.sign(np.sin(TIME)),
        DAILY,
    ),
    "too_few_samples": (0.02 * (np.abs(TIME - 17) < STEP), replace(LONE, duration_days=0.02)),
    "odd_even": (dips(0.004) + dips(0.001, period_days=8.6), USUAL),
    "secondary": (dips(0.004) + dips(0.0006, epoch=3.15), USUAL),
    "v_shape": (dips(0.03, ingress=1.0), USUAL),
    "too_deep": (dips(0.08), USUAL),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_fails_its_test(name):
    assert name in failed(*FAULTS[name])


def test_dips_at_the_edges_of_gaps_fail():
    assert "gap_edges" in failed(
        dips(0.004), kept=~replace(USUAL, epoch=1.28, duration_days=0.5).covers(TIME)
    )


def test_a_flickering_pixel_makes_no_lone_event():
    level = sum(0.006 * (-1) ** n * (day < TIME) for n, day in enumerate((3, 8, 12, 17, 17.2, 23, 29, 34)))
    (found,) = search_curve(LightCurve(TIME, 1 + level + NOISE)).candidates
    assert (found.verdict, found.reasons) == ("artefact", ("flicker",))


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


@pytest.mark.parametrize(
    ("names", "periodic", "verdict"),
    [
        ((), True, "planet"),
        (("secondary",), True, "binary"),
        (("secondary", "sinusoid"), True, "artefact"),
        (("too_deep",), False, "single_event"),
        (("step",), False, "artefact"),
    ],
)
def test_verdicts(names, periodic, verdict):
    assert verdict_of([VettingTest(name, 9.0, 1.0, False) for name in names], periodic) == verdict


def test_the_weakest_planet_outranks_the_strongest_of_the_rest():
    scores = [score(snr, 5, (), verdict) for verdict in Verdict for snr in (1000, 7)]
    planet, binary, lone, artefact = scores[0:2], scores[2:4], scores[4:6], scores[6:8]
    assert [*planet, *lone, *binary, *artefact] == sorted(scores, reverse=True)
    doubtful = [VettingTest("odd_even", 3.2, 3.5, True)]
    assert score(20, 5, doubtful, Verdict.PLANET) < score(20, 5, (), Verdict.PLANET)
