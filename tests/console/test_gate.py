"""Every route is walked, so that a new one is held to the same rules without being listed."""

import re

import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import select

from trufas.console.gate import SESSION_COOKIE
from trufas.db import accounts
from trufas.db.engine.store import StoreError
from trufas.db.models.accounts import Role
from trufas.db.models.base import Base

QUERY = {"field": "F", "star_id": "A", "period_days": 4.1}
FORM = {"decision": "accept", "ids": "1", "field": "F", "star_id": "A", "mark": "veto", "alarm_id": "1"}


@pytest.fixture
def routes(app):
    values = {"{name}": "console.css", "{table}": "alarms"}
    found = [
        (method, re.sub(r"\{\w+\}", lambda name: values.get(name[0], "1"), route.path))
        for route in iter_route_contexts(app.routes)
        for method in route.methods
    ]
    assert {("GET", "/api/alarms"), ("POST", "/alarms/1"), ("GET", "/metrics")} < set(found)
    return found


def contents(store):
    with store.session() as session:
        tables = [table for table in Base.metadata.sorted_tables if table.name != "credentials"]
        rows = {table.name: session.execute(select(table)).all() for table in tables}
        return rows, [(each.id, each.active) for each in accounts.list_tokens(session)]


def test_only_the_open_routes_answer_without_signing_in(field, routes, visitor):
    client, answered = visitor(), set()
    for method, path in [*routes, ("GET", "/nothing"), ("GET", "/redoc"), ("OPTIONS", "/api/alarms")]:
        plain = client.request(method, path, headers={"accept": "*/*"})
        if plain.status_code != 401:
            answered.add(path)
            continue
        assert plain.headers["www-authenticate"] == "Bearer"
        assert (
            client.request(method, path, headers={"authorization": "Bearer x", "accept": "*/*"}).status_code
            == 401
        )
        page = client.request(method, path)
        if path.startswith("/api/"):
            assert page.status_code == 401
        else:
            assert (page.status_code, page.headers["location"].split("?")[0]) == (303, "/sign-in")
    assert answered == {"/healthz", "/sign-in"}


def test_a_viewer_reads_everything_and_changes_nothing(store, field, routes, operator, signed_in, script):
    operator.submit("/requests/approve", ids="1")
    browser, token = signed_in("vic", Role.VIEWER), script("reader", Role.VIEWER)
    before = contents(store)
    for method, path in routes:
        if path in ("/sign-in", "/sign-out"):
            continue
        if method in ("GET", "HEAD"):
            response = browser.request(
                method, path, params=QUERY | ({"format": "voevent"} if path.endswith("export") else {})
            )
            assert response.status_code == (
                404 if path == "/api/follow-ups/1" or path == "/follow-ups/1" else 200
            ), path
            if response.headers["content-type"].startswith("text/html") and path != "/account":
                assert set(re.findall(r'method="post" action="([^"]*)"', response.text)) <= {"/sign-out"}
        else:
            for refused in (
                browser.request(method, path, data=FORM | {"csrf": browser.csrf}),
                token.request(method, path, json={"decision": "accept"}),
            ):
                assert refused.status_code == 403, path
                assert "only operators" in refused.text
    assert contents(store) == before


def test_no_change_is_made_without_the_sessions_own_csrf_token(store, field, routes, operator, signed_in):
    other = signed_in("ben")
    before = contents(store)
    for method, path in [each for each in routes if each[0] not in ("GET", "HEAD")]:
        for sent in ({}, {"csrf": other.csrf}, {"csrf": "é"}):
            assert operator.request(method, path, data=FORM | sent).status_code == 403, path
        foreign = {"sec-fetch-site": "same-site"}
        assert (
            operator.request(method, path, data=FORM | {"csrf": operator.csrf}, headers=foreign).status_code
            == 403
        )
    assert contents(store) == before
    assert operator.submit("/alarms/1", **FORM).status_code == 303
    assert contents(store) != before


def test_a_secret_opens_only_what_it_was_made_for(store, operator, visitor):
    with store.session() as session:
        token, link = accounts.create_token(session, "ana"), accounts.create_link(session, "ana", 1)
    cookie = operator.cookies[SESSION_COOKIE]
    for secret, as_token, as_cookie in ((token, 200, 401), (cookie, 401, 200), (link, 401, 401)):
        assert visitor().get("/api/me", headers={"authorization": f"Bearer {secret}"}).status_code == as_token
        assert (
            visitor().get("/api/me", headers={"cookie": f"{SESSION_COOKIE}={secret}"}).status_code
            == as_cookie
        )


def test_a_large_body_is_refused_with_or_without_a_length(api, visitor):
    assert visitor().post("/sign-in", content=b"x" * 300_000).status_code == 413
    assert api.post("/api/marks", content=(b"x" * 1000 for _ in range(300))).status_code == 413


def test_pages_allow_nothing_from_elsewhere(operator, visitor):
    for response in (
        operator.get("/"),
        operator.get("/docs"),
        visitor().get("/sign-in"),
        visitor().get("/api/me"),
    ):
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert not re.search(r"unsafe|http|\*", policy)
        assert not re.search(r'(src|href)="(https?:)?//', response.text)


def test_a_lost_database_is_a_503_that_names_no_host(store, operator, visitor, monkeypatch):
    assert visitor().get("/healthz").json() == {"status": "ok"}

    def lost():
        raise StoreError("cannot use the database at db.internal")

    monkeypatch.setattr(store, "session", lost)
    for response in (visitor().get("/healthz"), operator.get("/"), operator.get("/api/alarms")):
        assert response.status_code == 503
        assert "db.internal" not in response.text
