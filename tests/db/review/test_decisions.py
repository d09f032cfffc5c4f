from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from tests.support import act, candidate, decide_star, holders, publish_run
from trufas.db.alarms.listing import list_alarms
from trufas.db.engine.store import Clash, NotFound
from trufas.db.requests.approval import approve_all
from trufas.db.requests.listing import list_requests, request_log
from trufas.db.review.decisions import decide, list_reviews
from trufas.db.review.follow_ups import list_follow_ups, request_follow_up, update_follow_up
from trufas.pipeline.errors import InputError
from trufas.pipeline.results import Verdict
from trufas.settings.load import load_settings


@pytest.fixture
def settings(store):
    return load_settings()


def test_of_two_operators_one_decides_and_the_other_is_told(store, settings):
    publish_run(store, 1, {"A": [candidate()]})
    with ThreadPoolExecutor() as pool:
        tries = [
            pool.submit(act, store, decide, settings.requests, 1, decision, actor=actor, replaces=None)
            for actor, decision in (("ana", "accept"), ("bo", "reject"))
        ]
    (first,) = act(store, list_reviews)
    (clash,) = filter(None, (each.exception() for each in tries))
    assert isinstance(clash, Clash)
    assert f"{first.actor} decided alarm 1" in str(clash)
    act(store, decide, settings.requests, 1, "defer", actor="cy", comment="wait\0", replaces=first.id)
    with pytest.raises(Clash, match="cy decided"):
        act(store, decide, settings.requests, 1, "accept", actor="ana", replaces=first.id)
    assert [(each.actor, each.comment) for each in act(store, list_reviews)] == [
        (first.actor, ""),
        ("cy", "wait\\x00"),
    ]


@pytest.mark.parametrize("statement", ["UPDATE reviews SET actor = 'bo'", "DELETE FROM request_events"])
def test_the_database_refuses_to_rewrite_a_log(store, settings, statement):
    publish_run(store, 1, {"A": [candidate()]})
    decide_star(store, settings, "A", "accept")
    with pytest.raises(DBAPIError, match="append-only"), store.session() as session:
        session.execute(text(statement))


def test_a_run_keeps_each_decision_and_flags_only_real_news(store, settings):
    cases = {
        "grew as hoped": ("accept", [candidate(snr=40.0)], None),
        "gone as feared": ("reject", [], None),
        "refined": ("reject", [candidate(3.001, snr=24.0)], None),
        "stronger": ("reject", [candidate(snr=40.0)], "S/N 20.0 to 40.0"),
        "faded": ("accept", [], "it has faded"),
        "doubled": (
            "accept",
            [candidate(6.0, verdict=Verdict.BINARY)],
            "verdict planet to binary; period 3.0000 to 6.0000 d",
        ),
        "deeper": ("defer", [candidate(depth_ppm=6000.0)], "depth 3000 to 6000 ppm"),
    }
    publish_run(store, 4, {name: [candidate()] for name in cases})
    for name, (decision, _, _) in cases.items():
        decide_star(store, settings, name, decision)
    publish_run(store, 5, {name: found for name, (_, found, _) in cases.items()})
    assert {each.star_id: (each.decision, each.evidence_changed) for each in act(store, list_alarms)} == {
        name: (decision, change) for name, (decision, _, change) in cases.items()
    }
    assert "stronger" not in holders(store)
    decide_star(store, settings, "stronger", "reject")
    assert act(store, list_alarms, star_id="stronger")[0].evidence_changed is None


def test_a_merged_alarm_hands_on_its_decision_and_its_follow_up(store, settings):
    publish_run(store, 1, {"A": [candidate(None, 2.0)]})
    publish_run(store, 2, {"A": [candidate(None, 11.0, score=0.9), candidate(None, 2.0)]})
    review = act(store, decide, settings.requests, 2, "accept", actor="ana", replaces=None)
    act(store, request_follow_up, 2, "imaging", actor="ana")
    publish_run(store, 3, {"A": [candidate(9.0, 11.0)]})
    (heir,) = act(store, list_alarms)
    assert (heir.id, heir.decision, heir.decided_by) == (1, "accept", "ana")
    assert "it now has a period" in heir.evidence_changed
    assert act(store, list_reviews, alarm_id=1) == [review]
    assert [each.alarm_id for each in act(store, list_follow_ups)] == [1]
    with pytest.raises(Clash, match="merged into alarm 1"):
        act(store, decide, settings.requests, 2, "reject", actor="bo", replaces=review.id)


@pytest.mark.parametrize(
    ("alarm_id", "options", "error"),
    [
        (9, {}, NotFound),
        (2**70, {}, NotFound),
        (1, {"actor": " "}, InputError),
        (1, {"comment": "x" * 4001}, InputError),
        (1, {"replaces": 7}, Clash),
    ],
)
def test_a_bad_decision_stores_nothing(store, settings, alarm_id, options, error):
    publish_run(store, 1, {"A": [candidate()]})
    with pytest.raises(error):
        act(
            store,
            decide,
            settings.requests,
            alarm_id,
            "reject",
            **{"actor": "ana", "replaces": None} | options,
        )
    assert (act(store, list_reviews), holders(store)) == ([], ["A"])


def test_follow_up_has_a_priority_a_state_and_a_log_and_is_never_commanded(store, settings):
    publish_run(store, 1, {"A": [candidate()]})
    slow = act(store, request_follow_up, 1, "imaging", "low", actor="ana")
    fast = act(store, request_follow_up, 1, "photometry", "urgent", actor="ana", comment="tonight")
    assert act(store, list_follow_ups) == [fast, slow]
    with pytest.raises(Clash, match=f"in request {fast.id}"):
        act(store, request_follow_up, 1, "photometry", actor="bo")
    assert [each.kind for each in act(store, approve_all, settings.requests, "F", actor="ana")] == ["switch"]
    act(store, update_follow_up, fast.id, state="scheduled", priority="high", actor="bo")
    act(store, update_follow_up, fast.id, state="observed", actor="bo", comment="on target")
    with pytest.raises(Clash, match="was observed"):
        act(store, update_follow_up, fast.id, state="scheduled", actor="ana")
    assert [each.reason for each in act(store, request_log, fast.id)] == [
        "photometry requested, priority urgent: tonight",
        "scheduled, priority high",
        "observed: on target",
    ]
    assert [(each.id, each.state) for each in act(store, list_follow_ups)] == [
        (slow.id, "requested"),
        (fast.id, "observed"),
    ]
    assert [each.kind for each in act(store, list_requests)] == ["switch", "follow_up", "follow_up"]
