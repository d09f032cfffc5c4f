import re

import numpy as np
import pytest
from starlette.testclient import TestClient

from tests.support import START, STEP, candidate, ingest, publish_run, write_table
from trufas.console.app import create_app
from trufas.console.gate import SESSION_COOKIE, csrf_token
from trufas.db import accounts
from trufas.db.fields import ensure_field, store_catalogue
from trufas.db.models.accounts import Role
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import VettingTest
from trufas.settings.load import load_settings


class Client(TestClient):
    """A browser without JavaScript. Its forms carry its CSRF token."""

    csrf = ""

    def submit(self, path, **form):
        return self.post(path, data={"csrf": self.csrf} | form)

    def sign_in(self, **form):
        self.csrf = re.search(r'name="csrf" value="(\w+)"', self.get("/sign-in").text)[1]
        response = self.submit("/sign-in", **form)
        if secret := response.cookies.get(SESSION_COOKIE):
            self.csrf = csrf_token(secret)
        return response


@pytest.fixture
def app(store):
    return create_app(store, load_settings)


@pytest.fixture
def visitor(app):
    """Makes a browser that has not signed in."""
    return lambda: Client(app, headers={"accept": "text/html"}, follow_redirects=False)


@pytest.fixture
def signed_in(store, visitor):
    """Makes an account, and a browser that is signed in to it."""

    def make(name, role=Role.OPERATOR):
        with store.session() as session:
            accounts.add_account(session, name, role)
            secret = accounts.open_session(session, name, 1)
        client = visitor()
        client.cookies.set(SESSION_COOKIE, secret, domain="testserver.local")
        client.csrf = csrf_token(secret)
        return client

    return make


@pytest.fixture
def operator(signed_in):
    return signed_in("ana")


@pytest.fixture
def script(store, app):
    """Makes an account, and a client that sends its token."""

    def make(name, role=Role.OPERATOR):
        with store.session() as session:
            accounts.add_account(session, name, role)
            token = accounts.create_token(session, name)
        return Client(app, headers={"authorization": f"Bearer {token}"}, follow_redirects=False)

    return make


@pytest.fixture
def api(script):
    return script("robot")


@pytest.fixture
def field(store, tmp_path):
    """Two weeks of field F. Alarms 1 to 4 are on stars A to D, in that rank; only A has a history.

    C is new in week 2, and D is a lone event.
    """
    with store.session() as session:
        stars = [StarInfo(name, ra_deg=291.0, dec_deg=0.5, magnitude=13.0, ccd="E1") for name in "ABC"]
        store_catalogue(session, ensure_field(session, "F"), [*stars, StarInfo("D", ccd="E2")])
    days = STEP * np.arange(2360)
    flux = 1 + 5e-4 * np.random.default_rng(1).standard_normal(days.size)
    flux[np.abs((days - 1.0 + 1.5) % 3.0 - 1.5) < 0.05] -= 3e-3
    ingest(store, write_table(tmp_path / "A.csv", START + days, flux))
    tests = (VettingTest("odd_even", 0.4, 3.5, True), VettingTest("colour", None, 4.0, True))
    found = {
        "A": [candidate(score=0.9, snr=30.0, tests=tests)],
        "B": [candidate(5.0, score=0.8, snr=12.0)],
    }
    publish_run(store, 1, found)
    found |= {"C": [candidate(1.5, score=0.7, snr=40.0)], "D": [candidate(None, score=0.3)]}
    publish_run(store, 2, found)


@pytest.fixture(scope="module")
def browser():
    """One for a module, not the session, since Playwright holds the thread's event loop while it is open."""
    from tests.console.browser import chromium

    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, store, field):
    from tests.console.browser import signed_in_page

    with signed_in_page(browser, store) as page:
        yield page
