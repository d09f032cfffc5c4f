"""A bad week, dealt with from the first page alone, with two fields."""

import html
import re

import pytest
from playwright.sync_api import expect

from tests.bad_week import Season
from tests.console.browser import CHROMIUM, chromium, click, drawn, signed_in_page
from tests.support import act, stage_run
from trufas.console.pages.places import _PLACES
from trufas.db.engine.locks import run_lock
from trufas.db.runs.schedules import answer_wish, keep_schedule


@pytest.fixture
def seasons(store, tmp_path, cli, centre, shell):
    """Field A is well. B has a bad week, and the centre has refused one of its switches."""
    shell(**centre.hook)
    both = [Season(store, tmp_path, name).begin() for name in "AB"]
    centre.script = ["refuse"]
    cli("approve", 4)
    cli("approve", 6)
    both[1].go_wrong()
    for field_id in (1, 2):
        act(store, keep_schedule, field_id, "0 6 1 1 *", "UTC")
    return both


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium is on the PATH")
def test_a_bad_week_from_the_first_page(store, seasons, cli):
    def follow(code):
        page.goto("/week")
        page.locator(f"[data-code={code}]", has_text="B:").get_by_role("link").click()
        expect(page.locator("#scope")).to_have_text("B")

    with chromium() as browser, signed_in_page(browser, store) as page:
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto("/week")
        shown = page.locator("[data-code]").evaluate_all("all => all.map((each) => each.dataset.code)")
        assert {each["code"] for each in cli("status", "--json").json} - set(shown) <= {"database", "prefect"}
        assert "trufas " not in page.locator("#findings").inner_text()
        well, bad = (page.locator(f"[data-field={name}]") for name in "AB")
        for words in ("6 missing", "1 refused", "1 in quarantine", "1 refused by it", "3 to review"):
            expect(bad).to_contain_text(words)
        expect(well).to_contain_text("0 missing")

        follow("stars_missing")
        expect(page.locator("tbody tr").first).to_contain_text("Bstar02 holds a window")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV", exact=True).click()
        assert download.value.path().read_text().count("Bstar") == 6
        follow("files_refused")
        expect(page.locator("#refused")).to_contain_text("Bstar15.csv")

        follow("files_quarantined")
        page.get_by_role("link", name="week03/Bstar16.csv").click()
        drawn(page)
        expect(page.locator("#plot-beside .trace")).to_have_count(2)
        expect(page.locator("#effect")).to_contain_text("jump from week 3 to week 56")
        click(page, "Accept…")
        click(page, "Accept")
        expect(page.locator("main")).to_contain_text("ana accepted it all the same")
        click(page, "Undo the acceptance")
        click(page, "Withdraw…")
        click(page, "Withdraw")

        follow("request_refused")
        click(page, "Dealt with")
        follow("awaiting_approval")
        with page.expect_navigation():
            page.get_by_role("button", name="Approve all").click()

        seasons[1].deliver(3, seasons[1].stars[2:3] + seasons[1].stars[15:])
        page.goto("/week")
        click(page, "Start a run", "[data-field=B]")
        expect(bad).to_contain_text("ana has asked for one")
        act(store, answer_wish, 2)
        seasons[1].run()
        expect(bad).to_contain_text("0 missing")
        left = page.locator("#findings > [data-code]", has_text="B:")
        assert left.all_inner_texts() == []


def test_no_link_from_a_record_leaves_its_field(seasons, operator, cli):
    follow_up = cli("follow-up", 4, "--json").json[0]["id"]
    cli("approve", 1)
    records = [
        "/alarms/6?field=A",
        "/requests/4",
        "/outbox/1",
        "/runs/3",
        "/deliveries/41",
        "/alarms/4/transits",
    ]
    waiting, seen, kinds = [*records, f"/follow-ups/{follow_up}"], set(), set()
    while waiting:
        address = waiting.pop()
        # One of each kind, since the twentieth star's page has the links of the first.
        if (kind := re.sub(r"\d+|(?<=sort=)\w+|(?<=order=)\w+", "", address)) in kinds or re.search(
            "/export|openapi", address
        ):
            continue
        kinds.add(kind)
        response = operator.get(address, follow_redirects=True)
        assert (response.status_code, "Astar" in response.text) == (200, False), address
        assert 'id="scope" title="Field B"' in response.text, address
        seen.add(re.sub(r"\d+", "N", address.partition("?")[0]))
        links = re.findall(r'(?:<a [^>]*href|name="back" value)="(/[^"#]*)', response.text)
        waiting += map(html.unescape, links)
    assert {"/", "/week", "/field", "/missing", "/windows", "/star", "/alarms/N", "/account"} < seen


def test_a_run_shows_how_far_it_has_come(store, seasons, operator, api):
    with run_lock(store.engine, 1, lambda: None):
        run_id = stage_run(store, 3, {star: [] for star in seasons[0].stars[:7]}, field="A")
        for address in ("/week", f"/runs/{run_id}"):
            assert "7 of 20 stars searched" in operator.get(address).text
        assert [api.post("/api/runs", json={"field": name}).status_code for name in "AB"] == [409, 202]


def test_each_place_is_for_a_finding_of_the_runbook(request):
    runbook = (request.config.rootpath / "docs" / "runbook.md").read_text()
    assert {code for code in _PLACES if f"`{code}`" not in runbook} == {"running", "last_run"}
