from dataclasses import replace

import pytest
from sqlalchemy import func, select
from sqlalchemy.exc import IntegrityError

from tests.support import candidate, ingest, publish_run, samples, stage_run, write_table
from trufas.db import publish as publish_module
from trufas.db.alarms.listing import alarm_track, list_alarms
from trufas.db.models.alarms import Alarm
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.models.runs import Search
from trufas.db.publish import publish
from trufas.db.requests.listing import list_requests
from trufas.db.runs.listing import get_run
from trufas.pipeline.errors import TrufasError
from trufas.pipeline.results import Verdict


def state(store):
    with store.session() as session:
        alarms = list_alarms(session, merged=True)
        return alarms, list_requests(session), {alarm.id: alarm_track(session, alarm.id) for alarm in alarms}


def test_one_alarm_follows_a_signal_and_keeps_each_week(store):
    weeks = [
        candidate(6.02, coincidence_pct=30.0),
        candidate(3.004, 7.0),
        candidate(3.0, 10.0, a_over_sigma=9.0),
    ]
    for week, found in enumerate(weeks, 2):
        publish_run(store, week, {"A": [found], "B": []})
    (alarm,), (request,), tracks = state(store)
    assert (alarm.state, alarm.raised_week, alarm.candidate) == ("active", 2, weeks[-1])
    assert [(point.week, point.candidate) for point in tracks[alarm.id]] == list(enumerate(weeks, 2))
    assert (request.alarm_id, request.star_id, request.kind, request.state) == (
        alarm.id,
        "A",
        "switch",
        "proposed",
    )


def test_repeating_a_run_adds_nothing(store):
    publish_run(store, 1, {"A": [candidate()], "B": [candidate(2.2)]})
    found = {"A": [candidate(), candidate(5.3, 2.2)], "B": []}
    run_id = publish_run(store, 2, found)
    before = state(store)
    with store.session() as session:
        publish(session, run_id)
    publish_run(store, 2, found)
    assert state(store) == before
    with store.session() as session:
        assert list(session.scalars(select(Alarm.misses).order_by(Alarm.id))) == [0, 1, 0]


def test_an_alarm_fades_and_comes_back_as_itself(store):
    weak = candidate(alarm=False, snr=5.0)
    for week, found in enumerate([[candidate()], [weak], [], [candidate()]], 1):
        run_id = publish_run(store, week, {"A": found})
        with store.session() as session:
            assert get_run(session, run_id).counts.alarms_faded == (week == 2)
    (alarm,), requests, tracks = state(store)
    assert [point.state for point in tracks[alarm.id]] == ["active", "faded", "faded", "active"]
    assert [point.candidate for point in tracks[alarm.id]][1:3] == [weak, None]
    assert [(each.kind, each.state) for each in requests] == [("switch", "released"), ("release", "released")]


def test_a_failed_search_leaves_the_alarm_standing(store):
    publish_run(store, 1, {"A": [candidate()]})
    before = state(store)
    publish_run(store, 2, {"A": None})
    assert state(store) == before


def test_lone_events_become_the_periodic_alarm_that_explains_them(store):
    first, second = candidate(None, 2.0), candidate(None, 11.0)
    publish_run(store, 1, {"A": [first]})
    publish_run(store, 2, {"A": [replace(second, score=0.9), first]})
    publish_run(store, 3, {"A": [candidate(9.0, 11.0)]})
    (kept, merged), (request,), _ = state(store)
    assert (kept.raised_week, kept.candidate.period_days) == (1, 9.0)
    assert (merged.state, merged.merged_into_id, request.alarm_id) == ("merged", kept.id, kept.id)
    with store.session() as session:
        assert list_alarms(session) == [kept]


def test_verdicts_decide_who_asks_for_a_window_and_in_what_order(store):
    found = {
        "lone": [candidate(None, score=0.99)],
        "two planets": [candidate(score=0.6), candidate(7.7, 3.3)],
        "unvetted": [candidate(verdict=None, score=0.7)],
        "binary": [candidate(verdict=Verdict.BINARY)],
        "artefact": [candidate(verdict=Verdict.ARTEFACT, alarm=False)],
    }
    publish_run(store, 4, found)
    alarms, requests, _ = state(store)
    assert len(alarms) == 5
    assert [request.star_id for request in requests] == ["unvetted", "two planets", "lone"]
    publish_run(store, 4, found, requests={"binaries": True})
    assert [request.star_id for request in state(store)[1][3:]] == ["binary"]


def test_an_ephemeris_that_the_field_shares_raises_no_alarm(store):
    found = {f"S{n}": [candidate(2.7)] for n in range(30)} | {"own": [candidate(4.1, 2.0)]}
    publish_run(store, 4, found, search={"vetting": True})
    assert [alarm.star_id for alarm in state(store)[0]] == ["own"]


def test_no_alarm_is_stored_without_its_request(store, monkeypatch):
    monkeypatch.setattr(publish_module, "allocate", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        publish_run(store, 1, {"A": [candidate()]})
    assert state(store) == ([], [], {})


def test_half_a_field_is_never_published(store, tmp_path):
    ingest(store, write_table(tmp_path / "B.csv", *samples(0, 50)))
    with pytest.raises(TrufasError, match="1 stars still to search"):
        publish_run(store, 1, {"A": [candidate()]})


def test_the_next_run_marks_an_abandoned_one_as_killed(store):
    abandoned = stage_run(store, 1, {"A": [candidate()]})
    publish_run(store, 1, {"A": []})
    with store.session() as session:
        assert get_run(session, abandoned).state == "killed"
        with pytest.raises(TrufasError, match="killed"):
            publish(session, abandoned)


def test_the_database_refuses_a_second_open_switch(store):
    publish_run(store, 1, {"A": [candidate()]})

    def add(state):
        with store.session() as session:
            session.add(
                Request(field_id=1, star_pk=1, kind=RequestKind.SWITCH, state=state, centre_state="sent")
            )

    add(RequestState.RELEASED)
    with pytest.raises(IntegrityError, match="uq_requests_open_switch"):
        add(RequestState.SENT)


def test_old_results_are_pruned_but_for_detections_and_failures(store):
    for week in range(1, 7):
        publish_run(store, week, {"A": [candidate()], "B": None, "Q": []})
    with store.session() as session:
        kept = session.execute(
            select(func.count()).select_from(Search).group_by(Search.run_id).order_by(Search.run_id)
        )
        assert kept.scalars().all() == [2, 2, 3, 3, 3, 3]
