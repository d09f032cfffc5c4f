"""The console as an operator uses it, in real Chromium."""

import re

from playwright.sync_api import expect

from tests.console.browser import NEEDS_BROWSER, PASSWORD, click, decide, drawn, press
from tests.support import candidate, publish_run, wait_for

pytestmark = NEEDS_BROWSER


def test_from_signing_in_to_the_outbox_and_follow_up(page, home):
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Name").fill("ana")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Enter")

    page.get_by_role("link", name="Queue").click()
    page.get_by_role("link", name="A", exact=True).click()
    drawn(page)
    expect(page.locator(".plot .scatterlayer:has(path)")).to_have_count(16)
    page.get_by_label("Comment").fill("a clean, round dip")
    page.get_by_role("button", name="Accept").click()
    expect(page.get_by_role("status")).to_have_text("A: alarm 1 is accepted.")
    expect(page.get_by_role("heading", level=1)).to_have_text("B")

    page.get_by_role("link", name="Previous").click()
    expect(page.locator("#log")).to_contain_text("a clean, round dip")
    page.get_by_role("button", name="Approve").click()
    expect(page.get_by_role("status")).to_contain_text("Approved 1 request")
    wait_for(lambda: page.request.get("/api/outbox/1").json()["state"] == "sent", 30)
    page.get_by_role("link", name="Outbox").click()
    (sent,) = (home / "outbox" / "F").glob("*.csv")
    expect(page.get_by_role("row", name="Message 1")).to_contain_text(sent.name)

    page.get_by_role("link", name="Message 1").click()
    page.get_by_role("link", name="A", exact=True).click()
    page.get_by_label("Technique").select_option("radial velocity")
    page.get_by_label("Priority").select_option("high")
    page.get_by_role("button", name="Request", exact=True).click()
    expect(page.get_by_role("status")).to_have_text("Asked for radial velocity of A.")
    page.get_by_role("link", name="Follow-up").click()
    expect(page.get_by_role("row", name="Radial velocity")).to_contain_text(
        re.compile(r"high\s+requested\s+ana")
    )


def test_keys_theme_and_zoom(page):
    for key in "jjk":
        page.keyboard.press(key)
    decide(page, "r")
    expect(page.locator("[data-row=alarm-2]")).to_contain_text("rejected")
    expect(page.locator(".selected")).to_have_attribute("data-row", "alarm-3")
    press(page, "Enter")
    page.keyboard.press("c")
    page.keyboard.type("a bad dark frame?")
    page.keyboard.press("Escape")
    decide(page, "d")
    reviews = page.request.get("/api/reviews").json()
    assert [(each["star_id"], each["decision"], each["comment"]) for each in reviews] == [
        ("B", "reject", ""),
        ("C", "defer", "a bad dark frame?"),
    ]
    press(page, "q")
    expect(page.locator(".selected")).to_have_attribute("data-row", "alarm-4")

    page.keyboard.press("t")
    page.goto("/alarms/1")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    drawn(page)
    page.locator("#plot-history").scroll_into_view_if_needed()
    dots = page.locator("#plot-history .point")
    whole = dots.count()
    box = page.locator("#plot-history .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 20, steps=2)
    page.mouse.up()
    # The whole history is a line, and a zoom shows its samples.
    expect(dots).not_to_have_count(whole)
    assert whole < 10 < 200 < dots.count()
    assert 2454300 < float(page.locator("[name=first_bjd]").input_value()) < 2454305
    page.mouse.dblclick(box["x"] + 300, box["y"] + 20)
    expect(dots).to_have_count(whole)


def test_stray_typing_decides_nothing_and_back_shows_an_empty_comment(page):
    for path in ("/", "/alarms/2"):
        page.goto(path)
        page.keyboard.type("a bad dark frame, or a red dwarf", delay=20)
        page.keyboard.press("Enter")
    assert page.request.get("/api/reviews").json() == []
    page.goto("/alarms/2")
    page.get_by_label("Comment").fill("V-shaped")
    click(page, "Binary")
    page.go_back()
    expect(page.get_by_label("Comment")).to_have_value("")


def test_a_decision_outlives_an_expired_sign_in(page):
    page.goto("/alarms/2")
    page.get_by_label("Comment").fill("V-shaped")
    page.context.clear_cookies()
    click(page, "Binary")
    page.get_by_label("Name").fill("ana")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Enter")
    click(page, "Send it")
    assert [each["comment"] for each in page.request.get("/api/reviews").json()] == ["V-shaped"]


def test_a_double_click_decides_one_star_and_back_stays_with_its_field(page, store):
    page.goto("/alarms/1")
    box = page.get_by_role("button", name="Defer").bounding_box()
    page.mouse.move(box["x"] + 9, box["y"] + 9)
    for clicks in (1, 2):
        page.mouse.down(click_count=clicks)
        page.mouse.up(click_count=clicks)
        page.wait_for_url("/alarms/2")
    page.wait_for_timeout(300)
    assert [each["alarm_id"] for each in page.request.get("/api/reviews").json()] == [1]

    publish_run(store, 1, {"Z": [candidate()]}, field="G")
    page.goto("/?field=F")
    with page.expect_navigation():
        page.get_by_label("Field").select_option("G")
    page.go_back()
    expect(page.get_by_label("Field")).to_have_value("F")
