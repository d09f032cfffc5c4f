"""Real Chromium on a running console."""

import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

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

NEEDS_BROWSER = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="no Chromium is on the PATH")]
expect.set_options(timeout=60_000)


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser,
    ):
        yield browser


@contextmanager
def signed_in_page(browser, store):
    """Signed in through the first start's link. A script's error, or a request elsewhere, fails the test."""
    said, faults = [], []
    settings = load_settings(console={"port": 0})
    with (
        running_console(store, settings, said.append, load_settings) as url,
        browser.new_page(base_url=url, color_scheme="light") as page,
    ):
        assert url.startswith("http://127.0.0.1:")
        page.on("pageerror", faults.append)
        page.on(
            "console",
            lambda message: (
                message.type == "error" and "status of 4" not in message.text and faults.append(message.text)
            ),
        )
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(re.search(r"\S+link=\S+", said[-1])[0])
        page.get_by_label("Name").fill("ana")
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The same again").fill(PASSWORD)
        page.get_by_role("button", name="Save and sign in").click()
        page.wait_for_url("/week")
        page.goto("/")
        yield page
    assert faults == []


def press(page, key):
    """A key that loads another page."""
    with page.expect_navigation():
        page.keyboard.press(key)


def drawn(page, path=None):
    if path:
        page.goto(path)
    page.wait_for_selector("[data-drawn]", timeout=120_000)


def click(page, name, within=None):
    """A button that loads another page. Two quick presses of a test must not pass for a double click."""
    page.evaluate("sessionStorage.removeItem('clicked')")
    with page.expect_navigation():
        (page.locator(within) if within else page).get_by_role("button", name=name, exact=True).first.click()


def decide(page, key):
    """Its key, and then Enter."""
    page.keyboard.press(key)
    press(page, "Enter")
