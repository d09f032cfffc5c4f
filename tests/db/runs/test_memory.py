"""A run remembers each star's earlier alarms, and can still be repeated."""

import numpy as np
import pytest

from benchmarks.injections import first_days
from benchmarks.season_stars import Simulated
from tests.support import START, STEP, act, candidate, decide_star, holders, publish_run, write_table
from trufas.db.alarms.listing import alarm_track, list_alarms
from trufas.flows.weekly import run_field
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Verdict, VettingTest
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.tentative import marked
from trufas.settings.load import load_settings

DAYS = STEP * np.arange(1181 * 4)
TRANSITS = Ephemeris(3.3, 1.0, 0.12).covers(DAYS)
NOISE = np.random.default_rng(4).normal(0, 1e-3, DAYS.size)
CURVE = LightCurve(START + DAYS, 1 - 8e-4 * TRANSITS + NOISE)


@pytest.fixture(scope="module")
def found():
    (planet,) = search_curve(CURVE).candidates
    return planet


@pytest.mark.parametrize(("under", "alarm"), [(0.7, True), (2.5, False)])
def test_an_earlier_alarm_is_measured_again_and_stands_until_it_is_clearly_weaker(found, under, alarm):
    settings = SearchSettings(snr_threshold=found.snr + under)
    assert search_curve(CURVE, settings).candidates == ()
    (again,) = search_curve(CURVE, settings, [found]).candidates
    assert (again.alarm, again.period_days) == (alarm, pytest.approx(3.3, rel=2e-3))


def test_a_clear_alarm_is_found_again_where_the_model_takes_its_transits_for_pulsation():
    curve = Simulated(8100, 502).member().curve
    (before,) = search_curve(first_days(curve, 63)).candidates
    (again,) = search_curve(first_days(curve, 70), remembered=[before]).candidates
    assert (again.alarm, again.verdict, again.snr > before.snr) == (True, "planet", True)


def test_an_alarm_takes_its_transits_back_from_a_weaker_signal_at_a_multiple_of_its_period():
    curve = Simulated(9100, 1311).member().curve
    innermost = pytest.approx(2.352, rel=2e-3)
    before = [
        each for each in search_curve(first_days(curve, 42)).candidates if each.period_days == innermost
    ]
    afresh, again = (search_curve(first_days(curve, 49), remembered=each).candidates for each in ([], before))
    assert innermost not in [each.period_days for each in afresh]
    assert innermost in [each.period_days for each in again if each.verdict == "planet"]


def test_remembering_makes_no_signal_where_there_is_none(found):
    (left,) = search_curve(LightCurve(START + DAYS, 1 + NOISE), remembered=[found]).candidates
    assert (left.alarm, left.snr < 4) == (False, True)


def test_an_alarm_is_tentative_just_over_the_threshold(found):
    assert not found.tentative
    (barely,) = search_curve(CURVE, SearchSettings(snr_threshold=found.snr - 0.3), [found]).candidates
    assert (barely.alarm, barely.tentative) == (True, True)


def test_the_margin_over_the_threshold_grows_with_the_baseline(found):
    assert [marked(found, found.snr - 0.75, days, None).tentative for days in (28, 100)] == [False, True]


def test_a_weak_alarm_on_a_pulsator_is_tentative_until_it_alarms_again():
    curve = LightCurve(CURVE.time, CURVE.flux + 5e-3 * np.sin(2 * np.pi * DAYS / 0.071))
    (new,) = search_curve(curve.select(DAYS < 21)).candidates
    (again,) = search_curve(curve, remembered=[new]).candidates
    assert (7.5 < new.snr < 15, new.tentative, again.tentative) == (True, True, False)


def test_a_run_that_remembers_gives_the_same_when_it_is_repeated(service, tmp_path):
    def run_with(week):
        rows = week - 1 == DAYS // 7
        write_table(tmp_path / f"week{week}" / "A.csv", CURVE.time[rows], flux[rows])
        return run_field(service, "F", tmp_path).run

    flux = 1 - 2e-3 * TRANSITS + NOISE
    runs = [run_with(week) for week in (1, 2, 3)]
    runs.append(run_field(service, "F", search_all=True).run)
    track = act(service.store, alarm_track, 1)
    assert [each.candidate.previous_verdict for each in track] == [None, "planet", "planet"]
    assert [run_field(service, "F", as_of=str(run.id)).comparison.identical for run in runs] == [True] * 4


def test_a_track_says_what_changed(store):
    def secondary(value):
        return (VettingTest("secondary", value, 3.5, value <= 3.5),)

    weeks = [
        candidate(6.0, tests=secondary(1.0)),
        candidate(3.0, tests=secondary(2.0), transits_observed=5),
        candidate(3.0, tests=secondary(2.5)),
        candidate(3.0, tests=secondary(9.0), verdict=Verdict.BINARY),
        candidate(3.0, alarm=False, snr=4.0, verdict=None),
    ]
    for week, each in enumerate(weeks, 2):
        publish_run(store, week, {"A": [each]})
    assert [each.change for each in act(store, alarm_track, 1)] == [
        None,
        "period 6.0000 to 3.0000 d, from 5 transits",
        None,
        "verdict planet to binary: secondary 2.5 to 9 (limit 3.5)",
        "faded: S/N 20.0 to 4.0",
    ]


def test_a_chance_pairing_is_merged_and_hands_on_its_window_but_not_its_decision(store):
    publish_run(store, 4, {"A": [candidate(17.0, 3.0)]})
    decide_star(store, load_settings(), "A", "accept")
    publish_run(store, 7, {"A": [candidate(30.0, 3.0), candidate(23.0, 20.0)]})
    alarms = sorted(act(store, list_alarms, merged=True), key=lambda each: each.id)
    assert [(each.state, each.merged_into_id) for each in alarms] == [("merged", 2), *[("active", None)] * 2]
    assert [each.decision for each in alarms[1:]] == [None, None]
    assert holders(store) == ["A"]


def test_a_remembered_period_keeps_its_place_where_a_gap_allows_a_longer_one():
    transits = Ephemeris(11.0, 2.0, 0.14).covers(DAYS)
    curve = LightCurve(START + DAYS, 1 - 5e-3 * transits + NOISE)
    (whole,) = search_curve(curve).candidates
    masked = curve.select(np.abs(DAYS - 13) > 0.5)
    (fresh,), (again,) = (search_curve(masked, remembered=each).candidates for each in ([], [whole]))
    assert (fresh.period_days, again.period_days) == pytest.approx((22, 11), rel=1e-3)
    assert again.period_provisional
