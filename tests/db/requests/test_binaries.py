"""Binaries get no window: by their tests, by a neighbour, by a list, or by their fast data."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import (
    act,
    candidate,
    catalogue,
    decide_star,
    history,
    holders,
    ingest,
    publish_run,
    samples,
    write_table,
)
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.histories import changed_stars
from trufas.db.deliveries.packing import pack, unpack
from trufas.db.fields import find_field
from trufas.db.models.runs import Run
from trufas.db.runs.lifecycle import pin_of
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import Verdict, VettingTest
from trufas.pipeline.star import StarProperties
from trufas.settings.load import load_settings

V_SHAPED = (VettingTest("v_shape", 1.0, 0.82, False, 0.4),)
TOO_DEEP = (VettingTest("too_deep", 0.2, 0.05, False, 2.0),)


def test_a_single_event_that_is_clearly_a_binarys_asks_only_if_binaries_do(store):
    found = {"A": [candidate(None, tests=TOO_DEEP)], "B": [candidate(None, 3.0, tests=V_SHAPED)]}
    publish_run(store, 1, found)
    assert holders(store) == ["B"]
    publish_run(store, 1, found, requests={"binaries": True})
    assert holders(store) == ["A", "B"]


@pytest.mark.parametrize(("fast_samples", "kept"), [(0, ["A"]), (900, [])])
def test_a_binary_that_fast_data_expose_gives_up_its_window_at_once(store, fast_samples, kept):
    publish_run(store, 1, {"A": [candidate()]})
    publish_run(
        store, 2, {"A": [candidate(verdict=Verdict.BINARY, tests=TOO_DEEP, fast_samples=fast_samples)]}
    )
    assert holders(store) == kept


def test_a_neighbours_deeper_dips_at_the_same_times_are_the_source(store):
    places = {"source": 10.0, "beside": 10.01, "half": 9.99, "far": 11.0}
    catalogue(store, [StarInfo(name, ra, 0.0) for name, ra in places.items()])
    found = {
        "source": [candidate(depth_ppm=20_000.0)],
        "beside": [candidate(transits_observed=9)],
        "half": [candidate(1.5, transits_observed=9)],
    }
    publish_run(store, 4, found, search={"vetting": True})
    assert {each.star_id: each.candidate.reasons for each in act(store, list_alarms)} == {
        "source": (),
        "beside": ("neighbour",),
        "half": ("neighbour",),
    }
    publish_run(store, 5, {"source": found["source"], "far": found["beside"]}, search={"vetting": True})
    assert act(store, list_alarms, star_id="far")[0].candidate.reasons == ()


def test_known_objects_name_alarms_at_once_and_a_known_binary_loses_its_window(store, cli, tmp_path):
    found = {"TIC 11": [candidate()], "TIC 12": [candidate(5.0)], "TIC 13": [candidate(7.0)]}
    publish_run(store, 1, found)
    (path := tmp_path / "known.csv").write_text(
        "star_id,kind,name,period_days\n11,planet,<b>,3\nTIC 12,binary,,\nKIC 13,binary,,\n"
    )
    for _ in range(2):
        assert "3 known objects, 2 of them" in cli("ingest", "--known", path, "--field", "F").out
    assert {row["star_id"]: row["known_as"] for row in cli("alarms", "--json").json} == {
        "TIC 11": "<b>",
        "TIC 12": "binary",
        "TIC 13": None,
    }
    publish_run(store, 2, found)
    assert holders(store) == ["TIC 11", "TIC 13"]
    path.write_text("star_id,kind\nTIC 12,candidate\n")
    cli("ingest", "--known", path, "--field", "F")
    assert holders(store) == ["TIC 11", "TIC 12", "TIC 13"]


def test_a_person_may_still_accept_a_known_binary(store, cli, tmp_path):
    publish_run(store, 1, {"A": [candidate()]})
    (path := tmp_path / "known.csv").write_text("star_id,kind\nA,binary\n")
    cli("ingest", "--known", path, "--field", "F")
    decide_star(store, load_settings(), "A", "accept")
    assert holders(store) == ["A"]


def test_new_properties_change_a_star_and_an_earlier_run_keeps_the_old(store, tmp_path):
    ingest(
        store,
        write_table(tmp_path / "A.csv", *samples(0, 50)),
        write_table(tmp_path / "B.csv", *samples(0, 60)),
    )
    pins = []
    for said in (StarProperties(1.0, 1.0, 5800.0), StarProperties(3.0, None, -1.0), StarProperties(3.0)):
        catalogue(store, [StarInfo("A", properties=said)])
        run_id = publish_run(store, 1, {"A": [], "B": []})
        pins.append(act(store, lambda session, run_id=run_id: pin_of(session.get_one(Run, run_id))))
    assert history(store, "A", pin=pins[0]).star == StarProperties(1.0, 1.0, 5800.0)
    assert history(store, "A").star == StarProperties(3.0, None, 5800.0)
    with store.session() as session:
        changes = (changed_stars(find_field(session, "F"), *pair) for pair in (pins[:2], pins[1:]))
        assert [len(session.scalars(each).all()) for each in changes] == [1, 0]


def test_centroids_are_stored():
    curve = LightCurve(*samples(0, 4), centroids=np.array([[1.5, 2], [np.nan, 3], [4, 5], [6, 7]]))
    assert np.array_equal(unpack(pack(curve)).centroids, curve.centroids, equal_nan=True)
    assert unpack(pack(replace(curve, centroids=None))).centroids is None
