"""The console as an operator uses it, in real Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import wait_for
from trufas.console.server import running_console
from trufas.settings.load import load_settings

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PASSWORD = "a long password"

pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="no Chromium is on the PATH")]
expect.set_options(timeout=60_000)


@pytest.fixture
def page(store, field):
    """Signed in through the first start's link. A script's error, or a request elsewhere, fails the test."""
    said, faults = [], []
    settings = load_settings(console={"port": 0})
    with running_console(store, settings, said.append) as url, sync_playwright() as playwright:
        assert url.startswith("http://127.0.0.1:")
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = browser.new_page(base_url=url, color_scheme="light")
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(re.search(r"\S+link=\S+", said[-1])[0])
        page.get_by_label("Name").fill("ana")
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The same again").fill(PASSWORD)
        page.get_by_role("button", name="Save and sign in").click()
        page.wait_for_url("/")
        yield page
        browser.close()
    assert faults == []


def press(page, key):
    """A key that loads another page."""
    with page.expect_navigation():
        page.keyboard.press(key)


def test_from_signing_in_to_the_outbox_and_follow_up(page, home):
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Name").fill("ana")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Enter")

    page.get_by_role("link", name="A", exact=True).click()
    page.wait_for_selector("[data-drawn]", timeout=120_000)
    expect(page.locator(".plot .scatterlayer:has(path)")).to_have_count(13)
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
    press(page, "r")
    expect(page.locator("[data-row=alarm-2]")).to_contain_text("rejected")
    expect(page.locator(".selected")).to_have_attribute("data-row", "alarm-3")
    press(page, "Enter")
    page.keyboard.press("c")
    page.keyboard.type("a bad dark frame?")
    page.keyboard.press("Escape")
    press(page, "d")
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
    page.wait_for_selector("[data-drawn]", timeout=120_000)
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
    page.mouse.dblclick(box["x"] + 300, box["y"] + 20)
    expect(dots).to_have_count(whole)
