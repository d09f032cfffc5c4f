"""What the pages ask before an act, and what they say of the mission centre."""

import html
import re

import pytest

from tests.searched import Field
from tests.support import START, act, candidate, findings, publish_run
from trufas.db.alarms.listing import list_alarms


def text_of(response):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


def form_of(response, action):
    """The hidden values of the page's form that posts there."""
    form = re.search(rf'<form[^>]*method="post" action="{action}".*?</form>', response.text, re.DOTALL)[0]
    return dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form))


@pytest.fixture
def searched(store, tmp_path, cli):
    made = Field(store, tmp_path, cli)
    made.run(2)
    return made


def test_a_decision_on_figures_that_have_since_changed_is_not_recorded(searched, operator):
    alarm_id = searched.alarms("P")[0]["id"]
    address = f"/alarms/{alarm_id}"
    forms = [form_of(operator.get(each), address) for each in (address, "/")]
    tick = re.search(rf'name="chosen" value="({alarm_id}:[^"]*)"', operator.get("/").text)[1]
    searched("refit", alarm_id, "--period", 6, "--by", "ben")
    for form in forms:
        refused = operator.post(address, data=form | {"decision": "accept", "comment": "flat bottom"})
        assert (refused.status_code, "has changed since you saw it" in refused.text) == (409, True)
    assert operator.submit("/reviews", decision="accept", chosen=tick).status_code == 409
    assert (searched("reviews"), "flat bottom" in refused.text) == ([], True)
    operator.post(address, data=form_of(refused, address) | {"decision": "accept"})
    assert searched("reviews")[0]["period_days"] == pytest.approx(6, rel=1e-3)


def test_the_page_names_the_mask_that_took_an_alarm_away(searched, operator):
    searched("mask", "G", START + 4.7, START + 5.3, "--field", "F")
    searched.run()
    address = f"/alarms/{searched.alarms('G')[0]['id']}"
    assert "covers its only transit. Without those data, it is no longer raised" in text_of(
        operator.get(address)
    )
    assert operator.get(f"{address}/plots").status_code == 200


@pytest.fixture
def two_planets(store, field, cli):
    """Alarm 1 is at 3 d and alarm 5, which is accepted, at 8.3 d. Both are on star A."""
    publish_run(store, 2, {"A": [candidate(snr=30.0), candidate(8.3, 2.2)]})
    cli("review", 5, "accept")


def test_the_page_previews_a_join_and_asks_if_the_periods_are_unrelated(store, two_planets, operator, cli):
    before = act(store, list_alarms)
    for form in ({"other_id": 5}, form_of(operator.get("/alarms/1"), "/alarms/1/join")):
        asked = operator.submit("/alarms/1/join", **form)
        assert act(store, list_alarms) == before
    for part in ("8.3000 and 3.0000 d are unrelated", "Decision: accept", "Joined A signal at "):
        assert part in text_of(asked)
    operator.post("/alarms/1/join", data=form_of(asked, "/alarms/1/join") | {"unrelated": 1})
    assert [(each.id, each.decision) for each in act(store, list_alarms, star_id="A")] == [(1, None)]
    assert "join_in_doubt" not in findings(cli)


@pytest.mark.parametrize("mend", [("undo", 1), ("review", 1, "defer")])
def test_a_script_that_joins_unrelated_periods_gets_a_warning_and_a_finding(two_planets, api, cli, mend):
    joined = api.post("/api/alarms/1/join", json={"other_id": 5})
    assert (joined.status_code, joined.json()["decision"]) == (200, None)
    assert "are unrelated" in joined.headers["warning"]
    assert "are unrelated" in findings(cli)["join_in_doubt"]
    cli(*mend)
    assert "join_in_doubt" not in findings(cli)


def test_cancel_on_a_sent_switch_asks_what_becomes_of_its_window(field, operator, cli):
    cli("approve", 1)
    asked = operator.submit("/requests/1/cancel", comment="bad column")
    assert (asked.status_code, cli("requests", "--json").json[0]["state"]) == (200, "sent")
    assert re.findall(r'name="window" value="(\w+)"', asked.text) == ["release", "not_carried_out"]
    assert ">bad column</textarea>" in asked.text


def test_requests_shows_refusals_and_a_delivery_that_fails(field, operator, cli, centre, shell, tmp_path):
    shell(**centre.hook)
    centre.script = ["refuse", "drop"]
    cli("approve", 1)
    cli("approve", 2)
    shown = text_of(operator.get("/requests"))
    for part in ("Flagged 2", "refused switch 1 of A (off the CCD)", "Sending has failed for 1 message"):
        assert part in shown
    shell(folder=tmp_path)
    asked = text_of(
        operator.post("/outbox/2/redirect", data=form_of(operator.get("/outbox"), "/outbox/2/redirect"))
    )
    assert (f"To {tmp_path}" in asked, "may already have applied message 2" in asked) == (True, True)


def test_to_review_is_the_same_behind_each_door(field, operator, api, cli):
    for alarm_id, decision in ((1, "defer"), (2, "accept")):
        cli("review", alarm_id, decision)
    on_page = list(map(int, re.findall(r'data-row="alarm-(\d+)"', operator.get("/?view=to_review").text)))
    listed = (cli("alarms", "--to-review", "--json").json, api.get("/api/alarms?to_review=true").json())
    assert [on_page, *([each["id"] for each in rows] for rows in listed)] == [[1, 3, 4]] * 3
