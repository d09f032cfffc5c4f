"""The loop that proposes a star's signals and judges them."""

import pytest

from benchmarks.injections import first_days
from benchmarks.season_stars import Simulated
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.search import run_search
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.stars import simulate_star


@pytest.mark.parametrize("number", [475, 715, 1915])
def test_an_event_that_steps_have_beaten_twice_is_not_proposed_again(number):
    """A flare star's model drops the steps that it is given, so the event stays in its curve."""
    curve = simulate_star((9100, number, 78), days=60, harsh=True, host="flare_star").curve()
    search = run_search(curve, SearchSettings())
    assert 0 < search.star.refuted.mean() < 0.03
    assert search.star.passes < 5
    assert not search.result.notes
    assert not any(each.alarm for each in search.result.candidates)


@pytest.mark.parametrize(("number", "weeks"), [(811, 2), (1821, 2)])
def test_the_minima_of_a_pulsator_are_no_eclipses(number, weeks):
    curve = first_days(Simulated(9400, number).star().curve(), 7 * weeks)
    result = run_search(curve, SearchSettings()).result
    assert result.variability.kind == "pulsation"
    assert not any(
        same_period(each.period_days, result.variability.period_days) for each in result.candidates
    )
