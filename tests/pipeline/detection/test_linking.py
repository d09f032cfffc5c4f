import pytest

from tests.support import START, candidate
from trufas.pipeline.detection.linking import KnownSignal, link
from trufas.pipeline.results import VettingTest


def known(*candidates, days=28):
    return [KnownSignal(each, START, START + days) for each in candidates]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (candidate(3.01), candidate(3.0, 31.0)),
        (candidate(6.0), candidate(3.0, 4.0)),
        (candidate(3.0), candidate(6.0, 4.0)),
        (candidate(6.0), candidate(9.0)),
        (candidate(3.0), candidate(3.0, 2.5, depth_ppm=300.0)),
        (candidate(None, 13.0), candidate(20.0, 53.0)),
        (candidate(None, 13.0), candidate(None, 13.03)),
    ],
    ids=["refined", "halved", "doubled", "2P to 3P", "secondary", "lone explained", "lone"],
)
def test_the_same_dips_are_the_same_signal(old, new):
    assert link(known(old), [new]).continued == {0: 0}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (candidate(3.0), candidate(4.7)),
        (candidate(3.0), candidate(6.0, 2.0)),
        (candidate(None, 13.0), candidate(None, 14.0)),
        (candidate(None, 13.0), candidate(20.0, 15.0)),
        (candidate(None, 13.0, depth_ppm=50000.0), candidate(0.6)),
        (candidate(3.0), candidate(None, 61.0)),
        (candidate(8.5, 1.0), candidate(88.4, 18.0)),
    ],
    ids=[
        "one shared dip",
        "resonant",
        "two lone",
        "unexplained",
        "too deep",
        "beyond the data",
        "another guess",
    ],
)
def test_other_dips_are_another_signal(old, new):
    links = link(known(old), [new])
    assert (links.continued, links.merged) == ({}, {})


def test_two_planets_keep_their_alarms_when_their_ranks_swap():
    inner, outer = candidate(3.0), candidate(6.0)
    links = link(known(inner, outer), [outer, inner])
    assert (links.continued, links.merged) == ({0: 1, 1: 0}, {})


def test_an_alarm_follows_the_alias_that_passes_the_thresholds():
    assert link(known(candidate(6.0)), [candidate(6.0, alarm=False), candidate(3.0)]).continued == {0: 1}


def test_a_lone_event_merges_into_the_periodic_signal_that_covers_it():
    links = link(known(candidate(None, 13.0), candidate(6.0)), [candidate(6.0)])
    assert (links.continued, links.merged) == ({1: 0}, {0: 1})


def test_a_lone_event_that_was_a_binarys_secondary_eclipse_merges_into_it():
    lone = known(candidate(None, 7.0, depth_ppm=300.0), candidate(None, 2.0))
    binary = candidate(10.0, 12.0, tests=(VettingTest("secondary", 9.0, 3.5, False),))
    links = link(lone, [binary])
    assert (links.continued, links.merged) == ({1: 0}, {0: 1})
    assert link(lone, [candidate(10.0, 12.0)]).merged == {}


def test_a_chance_pairing_is_explained_by_the_planets_that_own_its_transits():
    links = link(known(candidate(17.0, 3.0)), [candidate(30.0, 3.0), candidate(23.0, 20.0)])
    assert (links.continued, links.explained) == ({}, {0: 0})


def test_a_period_never_goes_on_as_a_single_transit():
    links = link(known(candidate(17.0, 3.0)), [candidate(None, 20.0)])
    assert (links.continued, links.explained) == ({}, {0: 0})
