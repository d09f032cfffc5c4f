"""A vetter's six tasks from start to end, in real Chromium, on a field that was really searched."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.console.browser import NEEDS_BROWSER, click, decide, drawn, signed_in_page
from tests.searched import Field
from tests.support import START, act, catalogue, ingest, samples, write_table
from trufas.db.alarms.known import store_known
from trufas.db.requests.approval import approve
from trufas.pipeline.known import KnownKind, KnownObject
from trufas.pipeline.readers.reading import StarInfo
from trufas.settings.load import load_settings

pytestmark = NEEDS_BROWSER
# A neighbour of P, whose name is long and looks like markup.
ODD = '<img src=x onerror="alert(1)">/&' + "w" * 90


@pytest.fixture
def field(store, tmp_path, cli):
    names = ("P", ODD, "L", "G", "W", "Q")
    catalogue(store, [StarInfo(name, 291 + n / 100, 0.5, 13.0, "E1") for n, name in enumerate(names)])
    act(store, store_known, 1, [KnownObject("P", KnownKind.CANDIDATE, "<b>TOI 1</b>", 3.0)])
    made = Field(store, tmp_path, cli)
    made.run(2)
    return made


def open_alarm(page, field, star):
    drawn(page, f"/alarms/{field.alarms(star)[0]['id']}")


def test_correcting_a_signal(page, field):
    open_alarm(page, field, "P")
    page.keyboard.press("2")
    expect(page.locator("#trial")).to_contain_text("secondary")
    assert field("corrections") == []
    page.get_by_label("Comment").fill("twice too long")
    page.get_by_label("Period (d)", exact=True).first.fill("never")
    page.get_by_role("button", name="Refold").click()
    expect(page.locator("#trial")).to_contain_text("No fold: the period, in days, must be a number")
    page.get_by_role("button", name="½ P").click()
    expect(page.locator("#trial")).to_contain_text("odd even")
    click(page, "Keep this ephemeris")
    assert field.alarms("P")[0]["period_days"] == pytest.approx(1.5, rel=1e-3)
    expect(page.get_by_label("Comment")).to_have_value("twice too long")
    click(page, "Undo…", "#corrections")
    click(page, "Undo it")
    assert field.alarms("P")[0]["period_days"] == pytest.approx(3.0, rel=1e-3)

    drawn(page)
    page.get_by_label("Period (d)", exact=True).first.fill("6,0")
    page.get_by_label("Epoch (BJD)").fill("4")
    page.get_by_role("button", name="Refold", exact=True).click()
    expect(page.locator("#trial")).to_contain_text("Trial at 6.0")
    click(page, "Accept")
    assert field("reviews") == []
    click(page, "The trial")
    (review,) = field("reviews")
    assert (round(review["period_days"]), review["comment"]) == (6, "twice too long")
    assert round(field.alarms("P")[0]["epoch_bjd"] - START) % 6 == 4

    open_alarm(page, field, "L")
    expect(page.locator("#plot-history .legend")).to_contain_text("one event")
    click(page, "Join…")
    click(page, "Join them")
    assert [round(each["period_days"]) for each in field.alarms("L")] == [11]

    open_alarm(page, field, "G")
    page.locator("#transits").get_by_role("button").click()
    click(page, "Mask it")
    expect(page.locator("main")).to_contain_text("no longer raised")


def test_the_evidence_is_on_one_page(page, field):
    open_alarm(page, field, "P")
    for name in ("fold", "odd-even", "secondary", "periodogram", "orbit", "timing", "history"):
        expect(page.locator(f"#plot-{name} .scatterlayer path").first).to_be_attached()
    expect(page.locator("#transits figure")).to_have_count(5)
    expect(page.locator("#surroundings")).to_contain_text("<b>TOI 1</b>")
    expect(page.locator("#surroundings")).to_contain_text(ODD)
    with page.expect_download() as download:
        page.get_by_role("link", name="PDF report").click()
    assert b"/Count 2" in download.value.path().read_bytes()


def test_raising_an_alarm_from_a_stars_page(page, field):
    page.get_by_role("link", name="Stars").click()
    page.get_by_role("link", name="W", exact=True).click()
    drawn(page)
    expect(page.locator("#deliveries")).to_contain_text("W.csv")
    page.get_by_label("Period (d)").fill("2.6")
    page.keyboard.press("Enter")
    expect(page.locator("#plot-fold")).to_be_visible()
    click(page, "Raise an alarm")
    expect(page.locator("#log")).to_contain_text("by hand")
    assert [round(each["period_days"], 1) for each in field.alarms("W")] == [2.6]


def quarantine(store, tmp_path):
    time, flux = samples(0, 1181)
    assert ingest(store, write_table(tmp_path / "late" / "Q.csv", time + 365, flux)).quarantined


def test_the_overview_of_a_field(page, field, store, tmp_path):
    quarantine(store, tmp_path)
    page.get_by_role("link", name="Field").click()
    drawn(page)
    expect(page.locator("#plot-duty_cycle .point")).to_have_count(2)
    expect(page.locator("#windows")).to_contain_text("3 of 500")
    click(page, "Accept…")
    expect(page.get_by_role("alert")).to_contain_text("jump from week 2 to week 54")
    click(page, "Accept")
    expect(page.locator("#files")).to_contain_text("0 files in quarantine")
    assert field("deliveries")[-1]["accepted_by"] == "ana"
    drawn(page)
    with page.expect_navigation():
        page.locator("#plot-map .trace").last.locator(".point").first.click(force=True)
    assert "/alarms/" in page.url


def test_reviewing_as_a_team(page, field, store, monkeypatch):
    for key in "xjx":
        page.keyboard.press(key)
    page.get_by_label("Reason").select_option("instrument")
    click(page, "Reject them")
    assert [each["decision_reason"] for each in field("alarms")][:3] == ["instrument", "instrument", None]
    decide(page, "u")
    assert {each["decision"] for each in field("alarms")} == {None}
    open_alarm(page, field, "P")
    page.get_by_label("Comment").fill("ask Ben")
    click(page, "Note")
    expect(page.locator("#log")).to_contain_text("ask Ben")
    click(page, "Accept")

    monkeypatch.setenv("TRUFAS_REQUESTS__SECOND_REVIEWER", "true")
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto("/requests")
    expect(page.get_by_role("button", name="Approve all")).to_have_text(
        "Approve all 3 proposed, 2 unreviewed"
    )
    click(page, "Approve the 1 reviewed")
    expect(page.get_by_role("status")).to_contain_text("a second person must too")
    (waiting,) = (each["id"] for each in field("requests") if each["first_approved_by"] == "ana")
    assert field("outbox") == []
    assert act(store, approve, load_settings().requests, [waiting], actor="ben")[0].state == "approved"


def test_feeding_follow_up_back(page, field):
    (before,) = field.alarms("P")
    open_alarm(page, field, "P")
    click(page, "Request")
    page.locator("#follow-up").get_by_role("link", name="Photometry").click()
    page.get_by_label("Outcome").select_option("confirmed")
    page.get_by_label("Mid-transit").fill(str(START + 8.4))
    page.get_by_label("Its error").fill("1.5")
    click(page, "Record")
    expect(page.get_by_role("alert")).to_contain_text("from the nearest transit")
    page.get_by_role("link", name="Go back").click()
    expect(page.get_by_label("Its error")).to_have_value("1.5")
    page.get_by_label("Mid-transit").fill(str(START + 91))
    click(page, "Record")
    open_alarm(page, field, "P")
    expect(page.locator("main > header")).to_contain_text("follow-up: confirmed")
    assert field.alarms("P")[0]["period_err_days"] < before["period_err_days"] / 5


def test_every_page_passes_axe_and_fits_a_phone(browser, store, field, tmp_path):
    quarantine(store, tmp_path)
    alarm = field.alarms("P")[0]["id"]
    request = field("follow-up", alarm)[0]["id"]
    field("refit", alarm, "--period", 6, "-m", ODD)
    field("pin", ODD, "--field", "F")
    pages = ("/", f"/alarms/{alarm}", "/field", "/stars", "/star?field=F&star_id=P", "/stars?star=onerror")
    pages += (f"/follow-ups/{request}", "/follow-ups", "/requests", "/windows", "/nothing")
    pages += ("/week", "/deliveries/6", "/missing?field=F")
    with signed_in_page(browser, store) as page:
        for width, scheme in ((1366, "light"), (390, "dark")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme)
            for path in pages:
                page.goto(path)
                if page.locator("[data-plots]").count():
                    drawn(page)
                found = Axe().run(page).response["violations"]
                assert [(path, each["id"], each["nodes"][0]["html"]) for each in found] == []
                assert page.evaluate("document.documentElement.scrollWidth") == width, path
                assert page.locator("img").count() == 0
