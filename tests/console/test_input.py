"""What people type is read as they mean it, is not lost, and does nothing twice."""

import csv
import html
import re

import pytest
from sqlalchemy import update

from tests.console.test_questions import form_of, text_of
from tests.support import START, act, candidate, catalogue, publish_run
from trufas.console.gate import SESSION_COOKIE
from trufas.console.typed import plain_number
from trufas.db import accounts
from trufas.db.engine.store import StoreError
from trufas.db.models.alarms import Alarm
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import VettingTest


def test_a_star_is_found_however_its_name_is_spelt(store, operator, cli):
    catalogue(store, map(StarInfo, ["TIC 25155310", "KIC 6922244", "TIC 6922244", "0102764809", "a (b"]))
    meant = {
        "TIC25155310": "TIC+25155310",
        "tic_0025155310 ": "TIC+25155310",
        "kplr006922244": "KIC+6922244",
        "CoRoT 102764809": "0102764809",
        " A (B ": "a+%28b",
    }
    for typed, name in meant.items():
        assert operator.get("/stars", params={"star": typed}).headers["location"].endswith(f"star_id={name}")
    assert text_of(operator.get("/stars?star=006922244")).count("IC 6922244") == 2
    operator.submit("/windows/marks", field="F", star_id="TIC25155310 ", mark="pin")
    assert [each["star_id"] for each in cli("requests", "--json").json] == ["TIC 25155310"]


@pytest.mark.parametrize(
    ("typed", "number"),
    [
        ("19,4067", 19.4067),
        (" 3.5 d", 3.5),
        ("2\u202f454\u202f301.5", 2454301.5),
        ("2,454,301.5", 2454301.5),
        ("2.454.301,5", 2454301.5),
        ("2,454,301", 2454301),
        ("−1e-2", -0.01),
    ],
)
def test_a_number_is_read_as_it_is_written(typed, number):
    assert float(plain_number(typed)) == number


def test_a_mistake_is_told_in_the_forms_words(field, operator, cli):
    mask = "/star/masks?field=F&star_id=A"
    for response, cause in (
        (operator.submit("/alarms/1/refit", period_days="three"), "The period, in days, must be a number"),
        (operator.submit(mask, first_bjd="1", last_bjd=" "), "The mask's end is missing"),
        (operator.get("/alarms/1/transits?start=soon"), "The first day must be a date"),
        (operator.get("/?verdict=comet"), "The verdict cannot be “comet”"),
    ):
        assert (response.status_code, cause in text_of(response)) == (422, True)
    operator.submit(mask, first_bjd="0,5", last_bjd=START + 0.7, origin_bjd=START)
    assert cli("corrections", "--json").json[0]["first_bjd"] == START + 0.5


def test_a_clash_in_a_bulk_decision_keeps_the_rest(field, operator, cli):
    back = "/?view=all&sort=snr"
    ticks = re.findall(r'name="chosen" value="([^"]*)"', operator.get("/").text)[:3]
    cli("review", 2, "accept", "--by", "ben")
    form = {"decision": "reject", "comment": "hot <pixel>", "reason": "instrument", "back": back}
    refused = operator.submit("/reviews", chosen=ticks, **form)
    assert (refused.status_code, "ben decided alarm 2 of B" in refused.text) == (409, True)
    kept = re.findall(r'name="chosen" value="([^"]*)" checked', refused.text)
    assert kept == [ticks[0], ticks[2]]
    assert 'value="hot &lt;pixel&gt;"' in refused.text
    assert '<option value="instrument" selected>' in refused.text
    assert html.unescape(form_of(refused, "/reviews")["back"]) == back
    assert operator.submit("/reviews", chosen=kept, **form).status_code == 303


def test_a_decision_during_a_trial_can_mean_the_stored_ephemeris(field, operator, cli):
    asked = operator.submit("/alarms/1", decision="accept", period_days="6")
    operator.post("/alarms/1", data=form_of(asked, "/alarms/1") | {"meant": "stored"})
    assert [each["period_days"] for each in cli("reviews", "--json").json] == [3.0]


def test_a_reload_makes_no_second_token_and_a_new_password_can_revoke_the_first(store, operator, visitor):
    form = form_of(operator.get("/account"), "/account/tokens")
    assert ['id="secret"' in operator.post("/account/tokens", data=form).text for _ in "12"] == [True, False]
    assert "Also revoke my 1 token" in operator.get("/account").text
    act(store, accounts.set_password, "ana", old := "the password")
    for revoke in (False, True):
        (client := visitor()).sign_in(name="ana", password=old)
        client.submit("/account/password", current=old, password=old, repeat=old, revoke=revoke)
        assert [each.active for each in act(store, accounts.list_tokens)] == [not revoke]


@pytest.mark.parametrize("vouching", [{"sec-fetch-site": "same-origin"}, {"origin": "http://testserver"}])
def test_sign_out_signs_out_from_a_stale_page_and_with_the_database_away(
    store, signed_in, visitor, monkeypatch, vouching
):
    stale, other = signed_in("ana"), signed_in("ben")
    cookie = f"{SESSION_COOKIE}={stale.cookies[SESSION_COOKIE]}"
    assert stale.post("/sign-out", headers={"origin": "http://elsewhere"}).status_code == 403
    stale.post("/sign-out", data={"csrf": "of an earlier sign-in"}, headers=vouching)
    assert visitor().get("/api/me", headers={"cookie": cookie}).status_code == 401

    def lost():
        raise StoreError("gone")

    monkeypatch.setattr(store, "session", lost)
    other.post("/sign-out", headers=vouching)
    assert SESSION_COOKIE not in other.cookies


def test_an_alarms_figures_agree_with_its_plots_and_tests(store, field, operator):
    tests = (
        VettingTest("colour", None, 4.0, True),
        VettingTest("secondary", 0.1, 5.0, True),
        VettingTest("odd_even", 3.3, 3.5, True),
        VettingTest("too_large", 59.5, 25.0, False, 1.5),
    )
    publish_run(store, 3, {"A": [candidate(tests=tests, planet_probability=0.0031, coincidence_pct=92.0)]})
    shown = text_of(operator.get("/alarms/1"))
    for part in ("Planet probability 0.0031", "Radius, if the star is usual over 59.5", "Coincidence 92"):
        assert part in shown
    rows = r"too large failed 59.50 ≤ 25.00 Earth radii .* odd even near 3.30 ≤ 3.50 σ .* secondary passed"
    assert re.search(f"{rows} .* 1 not measured colour", shown)
    votes = operator.get("/alarms/1/plots").json()["trufas"]
    assert (votes["vote_periods_days"], votes["vote_pct"]) == ([3.0], [92.0])


def test_the_lists_say_why_count_every_state_and_export_what_they_show(field, operator, cli):
    cli("approve", 1)
    cli("veto", "A", "--field", "F")
    assert "proposed The star is vetoed." in text_of(operator.get("/requests"))
    assert "3 of 500 2 proposed · 1 sent · 0 waiting" in text_of(operator.get("/windows"))
    queue = operator.get("/?min_snr=15,5&sort=snr&order=down").text
    exported = operator.get(html.unescape(re.search(r'href="(/api/exports/[^"]*)"', queue)[1]))
    rows = csv.DictReader(exported.text.splitlines())
    assert [each["id"] for each in rows] == re.findall(r'data-row="alarm-(\d+)"', queue) == ["3", "1", "4"]


def test_the_api_lists_an_older_releases_alarms_as_the_command_line_does(store, field, api, cli):
    publish_run(store, 3, {"A": [], "B": [candidate(5.0)]})
    with store.session() as session:
        older = Alarm.candidate.op("-")("tentative")
        session.execute(update(Alarm).where(Alarm.id == 2).values(candidate=older))
    assert api.get("/api/alarms").json() == cli("alarms", "--json").json
