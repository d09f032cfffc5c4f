"""Failed tests are weighed: a verdict against a planet needs clear evidence, and last week's holds."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import candidate
from trufas.pipeline.results import Odds, Verdict
from trufas.pipeline.vetting.evidence import at_most
from trufas.pipeline.vetting.siblings import vet_star
from trufas.pipeline.vetting.verdict import judged
from trufas.pipeline.vetting.weights import may_be_planet

LIKELY = (Odds("base", 9.0),)


def failing(signal, **times_the_limit):
    tests = (at_most(name, value, 1.0) for name, value in times_the_limit.items())
    return judged(replace(signal, odds=signal.odds or LIKELY), *tests)


@pytest.mark.parametrize(
    ("failures", "verdict"),
    [
        ({}, "planet"),
        ({"secondary": 1.06}, "planet"),
        ({"secondary": 1.06, "odd_even": 1.06}, "planet"),
        ({"v_shape": 1.2}, "planet"),
        ({"secondary": 2.0}, "binary"),
        ({"secondary": 1.1, "v_shape": 1.1, "ellipsoidal": 1.1}, "binary"),
        ({"sinusoid": 1.05}, "planet"),
        ({"secondary": 9.0, "sinusoid": 9.0}, "artefact"),
    ],
)
def test_verdicts(failures, verdict):
    assert failing(candidate(), **failures).verdict == verdict


def test_a_single_event_stays_one_however_stellar_but_is_no_planet():
    deep, stepped = (failing(candidate(None), **{name: 9.0}) for name in ("too_deep", "step"))
    assert (deep.verdict, deep.alarm, may_be_planet(deep)) == ("single_event", True, False)
    assert (stepped.verdict, stepped.alarm) == ("artefact", False)


def test_any_failed_test_exposes_a_weak_signal_unless_it_has_alarmed_before():
    weak = candidate(snr=8.0)
    assert failing(weak, sinusoid=1.05).verdict == "artefact"
    assert failing(replace(weak, previous_verdict=Verdict.PLANET), sinusoid=1.05).verdict == "planet"


def test_the_probability_falls_as_a_test_fails_further():
    chances = [failing(candidate(), secondary=each).planet_probability for each in (0.9, 1.05, 1.3, 2.0)]
    assert chances[0] == pytest.approx(0.9)
    assert np.all(np.diff(chances) < 0)


def test_low_odds_alone_leave_the_verdict():
    assert failing(candidate(odds=(Odds("size", 1e-4),))).verdict == "planet"


def test_a_verdict_changes_only_when_the_evidence_has_clearly_changed():
    verdicts = [None]
    for value in (1.4, 1.6, 1.4, 1.6, 2.5, 1.4, 1.6, 1.4, 0.9):
        verdicts.append(failing(candidate(previous_verdict=verdicts[-1]), secondary=value).verdict)
    assert verdicts[1:] == ["planet"] * 4 + ["binary"] * 4 + ["planet"]


def test_a_secondary_at_a_doubtful_period_makes_no_binary():
    assert failing(candidate(period_certainty=0.2), secondary=9.0).verdict == "planet"


def test_the_score_follows_the_probability_within_each_verdicts_band():
    kinds = ((3.0, {}), (None, {}), (3.0, {"secondary": 9.0}), (3.0, {"step": 9.0}))
    ranked = [
        failing(candidate(period, odds=(Odds("base", odds),)), **failures)
        for period, failures in kinds
        for odds in (9.0, 0.25)
    ]
    assert np.all(np.diff([each.score for each in ranked]) < 0)
    assert [each.planet_probability for each in ranked[:2]] == pytest.approx([0.9, 0.2])


@pytest.mark.parametrize(
    ("secondary", "expected"),
    [
        (3.0, [("binary", ("leftover",)), ("single_event", ("leftover",)), ("planet", ("on_binary",))]),
        (1.1, [("planet", ()), ("single_event", ()), ("planet", ())]),
    ],
)
def test_only_a_clear_binary_counts_against_its_siblings(secondary, expected):
    strongest = failing(candidate(6.0, snr=90.0), secondary=secondary)
    weaker = [failing(candidate(period, transits_observed=9)) for period in (3.0, None, 2.33)]
    assert [(each.verdict, each.reasons) for each in vet_star([strongest, *weaker])[1:]] == expected
