"""A star's transits are shared among its signals together, and a period says how sure it is."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest

import trufas
from tests.pipeline.test_real_sky import alarms, body, observed

TIME = np.arange(0, 75, 0.01)


def periods(found):
    return sorted(each.period_days or 0.0 for each in found)


def test_two_transits_give_a_provisional_period_and_three_a_sure_one():
    curve = observed(TIME, 5e-4, body(31.0, 5.0))
    (two,), (three,) = alarms(curve.select(TIME < 50)), alarms(curve)
    assert (two.period_days, two.period_provisional) == (pytest.approx(31, rel=1e-3), True)
    assert (three.period_provisional, three.planet_probability > two.planet_probability) == (False, True)


def test_a_provisional_period_lists_the_aliases_that_a_gap_allows():
    (found,) = alarms(observed(TIME, 5e-4, body(50.0, 10.0)).select(np.abs(TIME - 35) > 1))
    assert found.period_provisional
    assert found.aliases_days[0] == pytest.approx(25, rel=1e-3)
    assert found.period_certainty < 0.9
    assert "chance_pairing" in {each.name for each in found.odds}


def test_two_planets_of_one_depth_are_told_apart_by_their_durations():
    outer = replace(body(45.0, 20.0), impact=0.7)
    found = alarms(observed(TIME, 2e-4, body(52.0, 4.0), outer))
    assert periods(found) == pytest.approx([45, 52], rel=1e-3)
    assert {each.verdict for each in found} == {"planet"}


def test_an_eccentric_binarys_four_eclipses_are_one_signal():
    primary, secondary = body(40.0, 5.0, 0.15), replace(body(40.0, 17.0, 0.12), impact=0.5)
    (found,) = alarms(observed(TIME, 5e-4, primary, secondary))
    assert (found.verdict, found.period_days) == ("binary", pytest.approx(40, rel=1e-3))
    assert found.secondary_phase == pytest.approx(0.3, abs=0.01)


def test_a_real_eccentric_binary_is_one_signal(real_data, tmp_path):
    with tarfile.open(real_data / "fields" / "tess-s14-ccd2-4.tar.gz") as packed:
        packed.extract(name := "tess-s14-ccd2-4/416635004.fits", tmp_path, filter="data")
    (found,) = alarms(trufas.read(tmp_path / name))
    assert (found.verdict, found.period_days) == ("binary", pytest.approx(19.4067, rel=1e-3))


def test_two_unlike_single_transits_do_not_condemn_a_third_planet(real_data):
    found = alarms(trufas.read(real_data.parent / "reports" / "three_planets.csv"))
    assert [(each.verdict, each.reasons) for each in found] == [("planet", ()), *[("single_event", ())] * 2]
