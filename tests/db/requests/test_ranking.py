"""Whatever may be a planet asks for a window, in the order of its probability, and a holder keeps its own."""

from sqlalchemy import update

from tests.support import act, candidate, holders, publish_run
from trufas.db.models.runs import Run
from trufas.db.requests.listing import list_requests
from trufas.pipeline.results import Verdict, VettingTest
from trufas.pipeline.vetting.weights import LEAST_PROBABILITY

BINARY = candidate(
    verdict=Verdict.BINARY, tests=(VettingTest("secondary", 9.0, 3.5, False, 2.0),), fast_samples=900
)


def likely(chance, period_days=3.0, **changes):
    return [candidate(period_days, planet_probability=chance, **changes)]


def test_alarms_ask_in_the_order_of_their_probability_down_to_the_floor(store):
    found = {
        "grazing": likely(0.3, tests=(VettingTest("v_shape", 1.0, 0.82, False, 0.4),)),
        "single": likely(0.6, None),
        "clean": likely(0.9),
        "at the floor": likely(LEAST_PROBABILITY),
        "under it": likely(0.9 * LEAST_PROBABILITY),
        "tentative": likely(0.7, tentative=True),
    }
    publish_run(store, 4, found)
    assert [each.star_id for each in act(store, list_requests)] == [
        "clean",
        "single",
        "grazing",
        "at the floor",
    ]


def test_a_holder_keeps_its_window_under_the_floor_until_a_better_star_needs_it(store):
    budget, doubtful = {"windows_per_ccd": 1}, likely(LEAST_PROBABILITY / 10, tentative=True)
    publish_run(store, 1, {"A": likely(0.8), "B": []}, requests=budget)
    for week in (2, 3, 4):
        publish_run(store, week, {"A": doubtful, "B": []}, requests=budget)
    assert holders(store) == ["A"]
    for week in (5, 6):
        publish_run(store, week, {"A": doubtful, "B": likely(0.5)}, requests=budget)
    assert holders(store) == ["B"]


def test_the_week_of_an_upgrade_releases_no_window(store):
    publish_run(store, 1, {"A": likely(0.9), "B": likely(0.9)})
    publish_run(store, 2, {"A": likely(0.9), "B": []})
    with store.session() as session:
        session.execute(update(Run).values(code_digest="an earlier release"))
    for _ in range(2):
        publish_run(store, 3, {"A": [BINARY], "B": []})
        assert holders(store) == ["A", "B"]
    publish_run(store, 4, {"A": [BINARY], "B": []})
    assert holders(store) == []
