"""Each act through the command line, the HTTP API and the pages leaves the same rows, or is refused alike."""

import html
import re
from contextlib import closing
from dataclasses import dataclass, field

import pytest
from sqlalchemy import DateTime, select

from tests.console.conftest import Client
from tests.searched import Field
from tests.support import START, act, ingest, write_week
from trufas.console.app import create_app
from trufas.console.gate import SESSION_COOKIE, csrf_token
from trufas.db import accounts
from trufas.db.engine.store import Store
from trufas.db.models.accounts import Role
from trufas.db.models.base import Base
from trufas.flows.sending.dispatch import dispatch_due
from trufas.operations import Operations
from trufas.settings.load import load_settings

# The acts of whoever runs the server, which only the command line offers.
OF_THE_SERVER = {"add_known", "close_field", "reopen_field", "rename_field", "reconcile"}
# The command line makes its runs itself.
OF_THE_CONSOLE = {"ask_for_run"}
# These read, or choose the rows of another act as a page does by showing them.
HELPERS = {"preview_join", "cancel_doubt", "arrival_doubt", "new_destination", "undo_refit", "approve_all"}


@dataclass
class Act:
    """`route` is the API's and, unless `page` says otherwise, the page's. `form` overrules `values` there."""

    name: str
    words: str
    route: str
    values: dict = field(default_factory=dict)
    page: str | None = None
    form: dict = field(default_factory=dict)
    refusal: str | None = None
    centre: tuple = ()


def acts(planet, events, glitch):
    """Switches 1 to 3 are proposed at first, and delivery 6 and 7 are in quarantine."""
    first, second = events
    of_planet, star_q = {"page": f"/alarms/{planet}"}, {"field": "F", "star_id": "Q"}
    reviews, marks = f"/alarms/{planet}/reviews", {"page": "/windows/marks"}
    mask = {"field": "F", "star_id": "G", "first_bjd": START + 4.7, "last_bjd": START + 5.3}
    masks = {"page": "/star/masks?field=F&star_id=G"}
    return [
        Act(
            "decide",
            f"review {planet} accept --reason clear_transit --revision 1",
            reviews,
            {"decision": "accept", "reason": "clear_transit", "revision": 1},
            **of_planet,
        ),
        Act(
            "decide",
            f"review {planet} reject",
            reviews,
            {"decision": "reject"},
            **of_planet,
            refusal="ana decided alarm",
        ),
        Act("decide", f"review {planet} undo", reviews, {"decision": "undo"}, **of_planet),
        Act(
            "decide",
            f"decide defer {first} {glitch}",
            "/reviews",
            {"decision": "defer", "alarm_ids": [first, glitch]},
            form={"chosen": [f"{first}:", f"{glitch}:"]},
        ),
        Act("refit", f"refit {planet} --period 3.001", f"/alarms/{planet}/refit", {"period_days": 3.001}),
        Act(
            "refit",
            f"refit {planet} --period -1",
            f"/alarms/{planet}/refit",
            {"period_days": -1},
            refusal="expected a period of",
        ),
        Act(
            "decide",
            f"review {planet} accept --revision 1",
            reviews,
            {"decision": "accept", "revision": 1},
            **of_planet,
            refusal="has changed since you saw it",
        ),
        Act("approve", "approve 1 2", "/requests/approve", {"ids": [1, 2]}, centre=(202,)),
        Act("approve", "approve 1", "/requests/approve", {"ids": [1]}, refusal="only a proposed one"),
        Act("acknowledge", "acknowledge 1", "/requests/1/acknowledge"),
        Act("acknowledge", "acknowledge 3", "/requests/3/acknowledge", refusal="has not been sent"),
        Act("acknowledge_list", "outbox --acknowledge 1", "/outbox/1/acknowledge"),
        Act("approve", "approve 3", "/requests/approve", {"ids": [3]}, centre=("drop",)),
        Act(
            "acknowledge_list",
            "outbox --acknowledge 2",
            "/outbox/2/acknowledge",
            refusal="only a list that was sent",
        ),
        Act("discard", "outbox --discard 1", "/outbox/1/discard", refusal="only a dead letter"),
        Act("retry", "outbox --retry 2", "/outbox/2/retry", centre=(403,)),
        Act("retry", "outbox --retry 1", "/outbox/1/retry", refusal="nothing to retry"),
        Act("redirect", "outbox --redirect 2", "/outbox/2/redirect", form={"sure": 1}, centre=(403,)),
        Act("redirect", "outbox --redirect 1", "/outbox/1/redirect", refusal="nothing to redirect"),
        Act(
            "discard",
            "outbox --discard 2 --not-carried-out",
            "/outbox/2/discard",
            {"window": "not_carried_out"},
        ),
        Act("cancel", "cancel 2 --release", "/requests/2/cancel", {"window": "release"}),
        Act("cancel", "cancel 4", "/requests/4/cancel"),
        Act("cancel", "cancel 2 --not-carried-out", "/requests/2/cancel", {"window": "not_carried_out"}),
        Act("cancel", "cancel 2", "/requests/2/cancel", refusal="can be cancelled"),
        Act(
            "request_follow_up",
            f"follow-up {planet} imaging",
            "/follow-ups",
            {"alarm_id": planet, "technique": "imaging"},
        ),
        Act(
            "request_follow_up",
            f"follow-up {planet} imaging",
            "/follow-ups",
            {"alarm_id": planet, "technique": "imaging"},
            refusal="has asked for imaging",
        ),
        Act(
            "update_follow_up",
            "follow-ups --update 5 --state scheduled",
            "/follow-ups/5",
            {"state": "scheduled"},
        ),
        Act(
            "report_follow_up",
            "follow-ups --update 5 --outcome confirmed",
            "/follow-ups/5/report",
            {"outcome": "confirmed"},
        ),
        Act(
            "report_follow_up",
            "follow-ups --update 5 --transit-bjd 2454301",
            "/follow-ups/5/report",
            {"transit_bjd": 2454301},
            refusal="a transit time with its error",
        ),
        Act(
            "update_follow_up",
            "follow-ups --update 5 --priority low",
            "/follow-ups/5",
            {"priority": "low"},
            refusal="ask for a new one",
        ),
        Act("undo", "undo 2", "/corrections/2/undo"),
        Act("undo", "undo 2", "/corrections/2/undo", refusal="was undone by"),
        Act("mark", "pin Q --field F", "/marks", star_q | {"mark": "pin"}, **marks),
        Act(
            "mark",
            "veto Q --field F --clear",
            "/marks",
            star_q | {"mark": "clear", "clears": "veto"},
            **marks,
            refusal="has no veto to clear",
        ),
        Act(
            "mark", "pin Q --field F --clear", "/marks", star_q | {"mark": "clear", "clears": "pin"}, **marks
        ),
        Act("mark", "veto Q --field F", "/marks", star_q | {"mark": "veto"}, **marks),
        Act("join", f"join {first} {second}", f"/alarms/{first}/join", {"other_id": second}),
        Act(
            "join",
            f"join {planet} {glitch}",
            f"/alarms/{planet}/join",
            {"other_id": glitch},
            refusal="of the same star",
        ),
        Act(
            "raise_alarm",
            "raise Q --field F --period 4",
            "/alarms",
            star_q | {"period_days": 4},
            "/star/alarms?field=F&star_id=Q",
        ),
        Act(
            "raise_alarm",
            "raise P --field F --period 3",
            "/alarms",
            {"field": "F", "star_id": "P", "period_days": 3},
            "/star/alarms?field=F&star_id=P",
            refusal="is this signal",
        ),
        Act("mask", f"mask G {START + 4.7} {START + 5.3} --field F", "/masks", mask, **masks),
        Act(
            "mask",
            f"mask G {START + 4.7} {START + 5.3} --field F",
            "/masks",
            mask,
            **masks,
            refusal="no unmasked sample",
        ),
        Act("accept_deliveries", "deliveries 6 --accept", "/deliveries/accept", {"ids": [6]}),
        Act(
            "accept_deliveries",
            "deliveries 6 --accept",
            "/deliveries/accept",
            {"ids": [6]},
            refusal="is not in quarantine",
        ),
        Act("withdraw", "withdraw 7 --field F", "/deliveries/withdraw", {"field": "F", "ids": [7]}),
        Act(
            "withdraw",
            "withdraw 99 --field F",
            "/deliveries/withdraw",
            {"field": "F", "ids": [99]},
            refusal="no such delivery",
        ),
        Act("undo_delivery", "deliveries 6 --undo", "/deliveries/6/undo"),
        Act("undo_delivery", "deliveries 7 --undo", "/deliveries/7/undo"),
        Act("undo_delivery", "deliveries 7 --undo", "/deliveries/7/undo", refusal="stored again"),
    ]


def rows_of(store):
    """Every row, less times, secrets and the random keys of messages."""
    with store.engine.connect() as connection:
        return {
            name: re.sub(
                r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\d{4}-\d\d-\d\dT[\d:+]+",
                "",
                str([*map(tuple, connection.execute(select(*columns).order_by(*table.primary_key)))]),
            )
            for name, table in Base.metadata.tables.items()
            if name not in ("credentials", "segments")
            and (columns := [each for each in table.columns if not isinstance(each.type, DateTime)])
        }


class Doors:
    """Each of the three does an act on a store of its own, and returns the cause of its refusal."""

    def __init__(self, store, cli, secret, token):
        self.store, self.cli, app = store, cli, create_app(store, load_settings)
        self.script = Client(app, headers={"authorization": f"Bearer {token}"})
        self.browser = Client(app, headers={"accept": "text/html"}, follow_redirects=False)
        self.browser.cookies.set(SESSION_COOKIE, secret, domain="testserver.local")
        self.browser.csrf = csrf_token(secret)

    def command(self, act, comment):
        saying = ["--reason" if act.name == "withdraw" else "-m", comment["comment"]] if comment else []
        result = self.cli(*act.words.split(), "--by", "ana", *saying)
        # A list that the centre turns down makes the status 1 too.
        return result.err if result.status and not act.centre else None

    def api(self, act, comment):
        method = "PATCH" if act.name == "update_follow_up" else "POST"
        response = self.script.request(method, f"/api{act.route}", json=act.values | comment)
        self._send(act, response.is_success)
        return None if response.is_success else response.json()["detail"]

    def page(self, act, comment):
        response = self.browser.submit(act.page or act.route, **act.values | act.form | comment)
        self._send(act, response.status_code == 303)
        return None if response.status_code == 303 else html.unescape(response.text)

    def _send(self, act, is_done):
        """The console's sender runs only under a server."""
        if is_done and act.centre:
            dispatch_due(self.store, load_settings())


@pytest.mark.slow
def test_every_act_does_the_same_through_each_door(
    store, tmp_path, cli, centre, shell, new_database, monkeypatch
):
    searched = Field(store, tmp_path, cli)
    searched.run(2)
    ingest(store, *write_week(tmp_path, 60, "PQ"))
    planet, events, glitch = ([each["id"] for each in searched.alarms(star)] for star in "PLG")
    table = acts(planet[0], events, glitch[0])
    offered = {name for name, each in vars(Operations).items() if callable(each) and not name.startswith("_")}
    assert {each.name for each in table} == offered - OF_THE_SERVER - OF_THE_CONSOLE - HELPERS - {"on_change"}
    act(store, accounts.add_account, "ana", Role.OPERATOR)
    secret, token = act(store, accounts.open_session, "ana", 1), act(store, accounts.create_token, "ana")
    shell(**centre.hook)
    store.close()

    left = {}
    for door in (Doors.command, Doors.api, Doors.page):
        with new_database(store.engine.url.database) as url, closing(Store(url)) as copy:
            monkeypatch.setenv("TRUFAS_DATABASE_URL", url)
            doors, before = Doors(copy, cli, secret, token), rows_of(copy)
            for number, each in enumerate(table):
                centre.script = list(each.centre)
                comment = {} if each.name == "accept_deliveries" else {"comment": f"remark {number}."}
                cause, now = door(doors, each, comment), rows_of(copy)
                place = f"{door.__name__}: {each.words}"
                if each.refusal:
                    assert each.refusal.lower() in " ".join((cause or "").lower().split()), place
                    assert now == before, place
                else:
                    assert (cause, now != before) == (None, True), place
                    assert comment.get("comment", "") in str(now), place
                assert left.setdefault(number, now) == now, place
                before = now
