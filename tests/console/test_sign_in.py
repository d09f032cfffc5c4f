import html
import io
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select

from tests.support import act
from trufas.console.app import create_app
from trufas.console.gate import SESSION_COOKIE
from trufas.console.server import running_console
from trufas.db import accounts
from trufas.db.attempts import CLIENT_FACTOR, NAME_FACTOR, begin_attempt, forget_attempts
from trufas.db.models.accounts import Account, Credential, Role
from trufas.db.review.decisions import list_reviews
from trufas.pipeline.errors import InputError, TrufasError
from trufas.settings.load import load_settings

pytestmark = pytest.mark.slow

PASSWORD = "correct horse é"
CHOSEN = {"password": PASSWORD, "repeat": PASSWORD}


def link(store, name=None, hours=1):
    with store.session() as session:
        return accounts.create_link(session, name, hours)


@pytest.fixture
def ana(store):
    with store.session() as session:
        accounts.add_account(session, "Ana", Role.OPERATOR, PASSWORD)


def test_the_first_link_makes_one_operator_once(store, visitor):
    first, spare, client = link(store), link(store), visitor()
    assert "Make the first account" in client.get("/sign-in", params={"link": first}).text
    assert client.sign_in(link=first, name="ana", password="short", repeat="short").status_code == 422
    assert client.sign_in(link=first, name="ana", password=PASSWORD, repeat="another one").status_code == 422
    assert client.sign_in(link=first, name="ana", **CHOSEN).status_code == 303
    assert client.get("/api/me").json() == {"name": "ana", "role": "operator"}
    for spent in (first, spare, "made up"):
        assert visitor().sign_in(link=spent, name="eve", **CHOSEN).status_code == 403
    with store.session() as session:
        assert [each.name for each in accounts.list_accounts(session)] == ["ana"]


def test_two_visitors_at_once_do_not_both_become_the_first(store):
    def use(secret, name):
        with store.session() as session:
            return accounts.use_link(session, secret, name, PASSWORD)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(use, [link(store), link(store)], ["ana", "ben"])).count(None) == 1


def test_a_named_link_sets_that_password_and_ends_old_sessions(store, operator, visitor):
    assert visitor().sign_in(link=link(store, "ana", hours=1e-9), **CHOSEN).status_code == 403
    secret, client = link(store, "ana"), visitor()
    assert client.sign_in(link=secret, name="someone else", **CHOSEN).status_code == 303
    assert client.get("/api/me").json()["name"] == "ana"
    assert operator.get("/api/me").status_code == 401
    assert visitor().sign_in(link=secret, **CHOSEN).status_code == 403


def test_signing_in_and_out(store, ana, visitor):
    client = visitor()
    assert client.get("/runs?page=2").headers["location"] == "/sign-in?next=%2Fruns%3Fpage%3D2"
    assert client.sign_in(name="ana", password="").status_code == 401
    assert client.sign_in(name="no\0body", password=PASSWORD).status_code == 401
    response = client.sign_in(name="ANA ", password=PASSWORD, next="/runs?page=2")
    assert response.headers["location"] == "/runs?page=2"
    assert "HttpOnly" in response.headers["set-cookie"]
    cookie = client.cookies[SESSION_COOKIE]
    with store.session() as session:
        assert session.scalar(select(Account.password_hash)).startswith("$argon2id$")
        assert cookie.encode() not in session.scalar(select(Credential.digest))
    client.submit("/sign-out")
    assert visitor().get("/api/me", headers={"cookie": f"{SESSION_COOKIE}={cookie}"}).status_code == 401


def test_a_form_never_returns_to_another_site(field, operator):
    for target in ("https://example.org", "//example.org", "/\\example.org", "/\t/example.org", "/a\r\nb: c"):
        response = operator.submit("/windows/marks", field="F", star_id="A", mark="clear", back=target)
        assert response.headers["location"] == "/"


def test_after_five_wrong_passwords_even_the_right_one_must_wait(ana, visitor):
    client = visitor()
    assert [client.sign_in(name="ana", password="wrong").status_code for _ in range(6)] == [401] * 5 + [429]
    refused = client.sign_in(name="Ana", password=PASSWORD)
    assert refused.status_code == 429
    assert 0 < int(refused.headers["retry-after"]) <= 300


def test_attempts_are_limited_by_client_and_by_name_and_expire(store):
    def begin(client, name, window_s=600):
        return act(store, begin_attempt, client, name, 2, window_s) > 500

    assert [begin("here", f"name {n}") for n in range(2 * CLIENT_FACTOR + 1)][-2:] == [False, True]
    assert [begin(f"client {n}", "ana") for n in range(2 * NAME_FACTOR + 1)][-2:] == [False, True]
    assert act(store, begin_attempt, "here", "ana", 2, 1e-6) == 0
    for _ in range(5):
        assert not begin("here", "ana")
        act(store, forget_attempts, "here", "ana")


def test_a_restart_forgets_no_failed_sign_in(store, ana, visitor):
    for _ in range(5):
        assert visitor().sign_in(name="ana", password="wrong \0 one").status_code == 401
    restarted = type(visitor())(create_app(store, load_settings), headers={"accept": "text/html"})
    assert restarted.sign_in(name="ana", password=PASSWORD).status_code == 429


def test_an_expired_sign_in_keeps_the_decision_and_asks_before_it_is_sent(store, field, ana, visitor):
    client = visitor()
    form = {"decision": "reject", "comment": 'a <b>"V"</b> & more é', "back": "/alarms/2"}
    asked = client.post("/alarms/1?view=new", data=form | {"csrf": "of the old session"})
    assert (asked.status_code, "has expired" in asked.text) == (401, True)
    assert (
        client.post("/sign-in", data=hidden(asked) | {"name": "ana", "password": "wrong"}).status_code == 401
    )
    shown = client.post("/sign-in", data=hidden(asked) | {"name": "ana", "password": PASSWORD})
    assert 'action="/alarms/1?view=new"' in shown.text
    assert "<b>" not in shown.text
    assert act(store, list_reviews) == []
    assert client.post("/alarms/1?view=new", data=hidden(shown)).headers["location"] == "/alarms/2"
    assert [(each.actor, each.comment) for each in act(store, list_reviews)] == [("ana", form["comment"])]
    for path, headers in (("/account/password", {}), ("/alarms/1", {"sec-fetch-site": "cross-site"})):
        assert visitor().post(path, data={"csrf": "x", "password": "y"}, headers=headers).status_code == 303


def hidden(page):
    return {
        name: html.unescape(value)
        for name, value in re.findall(r'"hidden" name="(\w+)" value="([^"]*)"', page.text)
    }


def test_a_link_names_the_port_of_the_running_console(store, ana, cli):
    with running_console(store, load_settings(console={"port": 0}), print) as url:
        assert cli("users", "link", "ana").out.splitlines()[-1].startswith(f"{url}/sign-in?link=")
    assert cli("users", "link", "ana").out.startswith("http://127.0.0.1:8000/")


def test_an_operator_changes_their_password_and_manages_only_their_own_tokens(store, ana, visitor, api):
    client = visitor()
    client.sign_in(name="ana", password=PASSWORD)
    secret = re.search(
        r'id="secret">([\w-]+)<', client.submit("/account/tokens", label="cron", days="").text
    )[1]
    header = {"authorization": f"Bearer {secret}"}
    assert visitor().get("/api/me", headers=header).json()["name"] == "ana"
    assert secret not in client.get("/account").text
    assert visitor().post("/account/tokens", headers=header).status_code == 403
    with store.session() as session:
        ids = {each.user: each.id for each in accounts.list_tokens(session)}
    assert client.submit(f"/account/tokens/{ids['robot']}/revoke").status_code == 404
    client.submit(f"/account/tokens/{ids['ana']}/revoke")
    assert visitor().get("/api/me", headers=header).status_code == 401
    new = {"password": "another password", "repeat": "another password"}
    assert client.submit("/account/password", current="wrong", **new).status_code == 401
    assert client.submit("/account/password", current=PASSWORD, **new).status_code == 303
    assert client.get("/api/me").status_code == 200
    assert visitor().sign_in(name="ana", password="another password").status_code == 303


def test_accounts_from_a_script(cli, visitor, monkeypatch):
    assert cli("users", "link", "--port", 9000).out.startswith("http://127.0.0.1:9000/sign-in?link=")
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\r\n"))
    assert cli("users", "add", "ana", "--password-stdin").status == 0
    assert visitor().sign_in(name="ana", password=PASSWORD).status_code == 303
    header = {"authorization": "Bearer " + cli("tokens", "create", "ana", "--label", "cron").out.strip()}
    cli("users", "role", "ana", "operator")
    assert visitor().get("/api/me", headers=header).json() == {"name": "ana", "role": "operator"}
    (token,) = cli("tokens", "list", "--json").json
    assert (token["label"], token["active"], bool(token["last_used_at"])) == ("cron", True, True)
    cli("users", "disable", "ana")
    assert visitor().sign_in(name="ana", password=PASSWORD).status_code == 401
    cli("users", "enable", "ana")
    assert visitor().get("/api/me", headers=header).status_code == 401
    expired = cli("tokens", "create", "ana", "--days", "1e-10").out.strip()
    assert visitor().get("/api/me", headers={"authorization": f"Bearer {expired}"}).status_code == 401
    assert "expired" in cli("tokens", "list").out
    assert "Choose a password" in visitor().get(cli("users", "add", "ben").out.strip()).text
    assert [(each["name"], each["has_password"]) for each in cli("users", "list", "--json").json] == [
        ("ana", True),
        ("ben", False),
    ]
    for words in (("add", "ANA"), ("add", "a b"), ("add", "trufas"), ("link",), ("role", "nobody", "viewer")):
        assert cli("users", *words).status == 1
    assert "no token 99" in cli("tokens", "revoke", 99).err


def test_a_port_in_use_is_a_clear_error(store):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = load_settings(console={"port": taken.getsockname()[1]})
        with pytest.raises(TrufasError, match="is in use"), running_console(store, settings, print):
            pass


def test_behind_https_links_name_the_public_address_and_cookies_are_secure(monkeypatch, request):
    with pytest.raises(InputError, match="no path"):
        load_settings(console={"public_url": "https://example.org/trufas"})
    monkeypatch.setenv("TRUFAS_CONSOLE__PUBLIC_URL", "https://trufas.example.org/")
    assert load_settings().console.link("x") == "https://trufas.example.org/sign-in?link=x"
    assert "Secure" in request.getfixturevalue("visitor")().get("/sign-in").headers["set-cookie"]
