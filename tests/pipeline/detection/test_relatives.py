"""A planet keeps its period where some of its transits are hidden at first, or stray from it."""

import numpy as np
import pytest

from benchmarks.injections import first_days
from benchmarks.season_stars import Simulated
from trufas.pipeline.detection.events import Events
from trufas.pipeline.search import search_curve


def test_transits_that_were_found_as_secondary_eclipses_shorten_the_period():
    star = Simulated(8100, 607).member()
    (planet,) = search_curve(first_days(star.curve, 91)).candidates
    assert (planet.verdict, planet.period_days) == ("planet", pytest.approx(star.periods_days[0], rel=1e-3))


def test_a_flare_on_one_transit_refutes_a_period_less_than_absent_transits_do():
    def supported(snrs):
        return Events(np.arange(18), np.arange(18.0), np.array(snrs, float), np.ones(18)).supported_snr

    every_third = 6 * np.sqrt(6)
    assert supported([6] * 17 + [-13]) > every_third > supported([6, 0, 0] * 6)


def periods_found(seed, number, days):
    star = Simulated(seed, number).member()
    found = search_curve(first_days(star.curve, days)).candidates
    assert all(each.verdict == "planet" for each in found if each.alarm)
    return sorted(each.period_days for each in found if each.alarm), star.periods_days


def test_odd_harmonics_that_were_taken_for_pulsation_do_not_halve_the_period():
    found, true = periods_found(9100, 1900, 70)
    assert found == pytest.approx(true, rel=1e-3)


def test_a_sibling_that_overlaps_one_of_three_transits_does_not_double_the_period():
    found, true = periods_found(9100, 1711, 105)
    assert found == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize(("number", "days"), [(409, 35), (1509, 28), (1609, 42)])
def test_three_transits_with_a_ttv_are_one_planet(number, days):
    found, true = periods_found(9100, number, days)
    assert found == pytest.approx(true, rel=0.015)
