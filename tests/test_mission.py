"""Random weeks of a mission, with every mistake that we know of, against a model of the mission centre.

`MISSION_STEPS=10000 make test ARGS=tests/test_mission.py` makes the long run.
"""

import csv
import json
import os
import random
import threading
from collections import Counter
from contextlib import ExitStack, closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.flows.sending.receivers import SECRET, serving
from tests.support import act, candidate, catalogue, ingest, write_week
from trufas.db import survey
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.admission import accept
from trufas.db.deliveries.histories import load_histories
from trufas.db.deliveries.listing import list_deliveries
from trufas.db.deliveries.withdrawal import withdraw
from trufas.db.engine.backup import restore_backup, write_backup
from trufas.db.engine.store import Clash, Store
from trufas.db.models.fields import Field
from trufas.db.models.runs import Outcome
from trufas.db.outbox import tending
from trufas.db.outbox.listing import list_messages
from trufas.db.outbox.reconcile import reconcile
from trufas.db.publish import publish
from trufas.db.requests import approval
from trufas.db.requests.centre import GivingUp, acknowledge, cancel
from trufas.db.requests.destinations import destination_of
from trufas.db.requests.listing import list_requests
from trufas.db.review.decisions import decide
from trufas.db.review.marks import list_marks, mark_star
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.searches import StarSearch, pending_stars, stage
from trufas.db.status.commands import command_findings
from trufas.flows.sending.dispatch import dispatch_due
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.settings import SearchSettings
from trufas.settings.load import load_settings

STEPS_A_SEED = 200
SEEDS = int(os.environ.get("MISSION_STEPS", 2 * STEPS_A_SEED)) // STEPS_A_SEED
CCDS = {f"S{n}": ccd for n, ccd in enumerate(["E1R", "E1L", "E1", "E1R", "E1L", "E2R", "E2L", "E2L"])}
WEIGHTS = {
    "week": 12, "review": 8, "mark": 5, "approve": 18, "cancel": 5, "acknowledge": 2, "send": 14,
    "tend_outbox": 12, "tend_quarantine": 3, "weather": 8, "change_settings": 6, "close_or_reopen": 1,
    "back_up": 2, "restore": 1, "reconcile": 5,
}  # fmt: skip


class Centre:
    """It reads a folder, takes posts, and applies each key once, as the protocol asks. It keeps `wrongs`."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self.mood = folder, rng, "well"
        self.windows, self.answers, self.filed, self.wrongs = set(), {}, set(), []
        # A list never changes, so it may use the highest budget since its approval, however late it comes.
        self.budget, self.budget_of = 0, {}
        # The stars of which a request was given up unanswered. Their release may find no window.
        self.doubted = set()
        self.lock = threading.RLock()

    def read_folder(self):
        with self.lock:
            for path in sorted(self.folder.glob("*/week*.csv"), key=lambda each: each.stat().st_mtime_ns):
                entries = list(csv.DictReader(path.read_text().splitlines()))
                self.wrongs += [
                    f"{each['key']} was filed twice" for each in entries if each["key"] in self.filed
                ]
                self.filed.update(each["key"] for each in entries)
                self.take(entries, may_refuse=False)
                path.unlink()

    def take(self, entries, may_refuse):
        for each in (each for each in entries if each["key"] not in self.answers):
            star, switch = each["star_id"], each["kind"] == "switch"
            self.answers[each["key"]] = applied = not (may_refuse and self.rng.random() < 0.4)
            if not applied:
                continue
            if (star in self.windows) == switch and (switch or star not in self.doubted):
                self.wrongs.append(f"the {each['kind']} of {star} came twice")
            (self.windows.add if switch else self.windows.discard)(star)
            used = sum(CCDS[other][:2] == CCDS[star][:2] for other in self.windows)
            if switch and used > self.budget_of.get(each["key"].split("/")[0], self.budget):
                self.wrongs.append(f"the switch of {star} exceeds the budget")
        return {each["key"]: "no" for each in entries if not self.answers[each["key"]]}


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        centre, body = self.server.centre, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, refused = {"down": 503, "forbidding": 403}.get(centre.mood, 200), {}
        if status == 200 and centre.mood != "behind a sign-in page":
            centre.read_folder()
            refused = centre.take(body["requests"], may_refuse=centre.mood == "refusing")
        if centre.mood != "losing its answers":
            self.send_response(status)
            self.end_headers()
            garbage = {
                "behind a sign-in page": b"<html><form>Sign in</form></html>",
                "cut off": b'{"refused": {"',
            }
            self.wfile.write(garbage.get(centre.mood) or json.dumps({"refused": refused}).encode())

    def log_message(self, *_):
        pass


class Mission:
    """Each method of `WEIGHTS` is one thing that can happen."""

    def __init__(self, rng, store, new_store, folder, server):
        self.rng, self.store, self.new_store, self.folder = rng, store, new_store, folder
        self.share, self.backups, self.weeks, self.restored = folder / "share", [], 0, False
        self.centre = server.centre = Centre(self.share, random.Random(rng.random()))
        hook = {"webhook_url": f"http://127.0.0.1:{server.server_port}/", "webhook_secret": SECRET}
        self.destinations = [hook, {"folder": self.share}]
        self.change_settings()
        self.scores = {star: rng.random() for star in CCDS}
        catalogue(store, [StarInfo(star, ccd=ccd) for star, ccd in CCDS.items()])
        self.week()

    def settings(self, shell=0.3):
        """The service's, or at times those of a shell that lacks its destination."""
        return self.bare if self.rng.random() < shell else self.whole

    def change_settings(self):
        rng, self.centre.budget = self.rng, self.rng.choice([0, 1, 2, 2, 3, 4])
        rules = {
            "windows_per_ccd": self.centre.budget,
            "automatic": rng.random() < 0.4,
            "attempts": 3,
            "backoff_s": 0,
        }
        self.bare, self.whole = (
            load_settings(requests=rules | each) for each in ({}, rng.choice(self.destinations))
        )

    def week(self):
        rng, inbox = self.rng, self.folder / "inbox"
        if act(self.store, survey.list_fields)[0].closed:
            return
        self.weeks += 1
        mistakes = [{"late_days": 365.0 * self.weeks}, {"gain": 100.0}] if self.weeks > 2 else []
        stars = rng.sample(list(CCDS), 3 if mistakes and rng.random() < 0.15 else len(CCDS))
        write_week(inbox, self.weeks, stars[1:], step=0.2)
        write_week(inbox, self.weeks, stars[:1], step=0.2, **rng.choice([{}, {}, *mistakes]))
        ingest(self.store, inbox)
        self.scores = {
            star: rng.random() if rng.random() < 0.3 else score for star, score in self.scores.items()
        }
        with self.store.session() as session:
            destination_of(session, field := session.get_one(Field, 1), self.whole.requests, "trufas")
            run_id = start_run(
                session, 1, self.whole.model_copy(update={"search": SearchSettings(vetting=False)})
            )
            pin = pin_deliveries(session, run_id)
            histories = load_histories(session, pending_stars(session, run_id), pin)
            stage(session, run_id, [self._search(*each) for each in histories])
            publish(session, run_id)
            assert field.week == self.weeks
        self.send(shell=0)

    def _search(self, star_pk, history):
        score = self.scores[history.star_id]
        found = (candidate(score=score).to_dict(),) if score > 0.25 else ()
        return StarSearch(
            star_pk, Outcome.SEARCHED, "", len(history), *map(float, history.time[[0, -1]]), 0.0, found
        )

    def review(self):
        for alarm in self._any(list_alarms):
            decision = self.rng.choice(["accept", "reject", "binary", "defer", "defer"])
            self._do(decide, self.settings().requests, alarm.id, decision, replaces=alarm.review_id)

    def mark(self):
        star, mark = self.rng.choice(list(CCDS)), self.rng.choice(["pin", "veto", "clear", "clear"])
        self._do(mark_star, self.settings().requests, "F", star, mark)

    def approve(self):
        if self.rng.random() < 0.5:
            self._do(approval.approve_all, self.settings().requests, "F")
        for request in self._any(list_requests, state="proposed"):
            self._do(approval.approve, self.settings().requests, [request.id])
        self.send()

    def cancel(self):
        for request in self._any(list_requests, state=self.rng.choice(["proposed", "sent", "acknowledged"])):
            window = self.rng.choice([None, *GivingUp])
            done = self._do(cancel, self.settings().requests, request.id, window)
            if done and window is GivingUp.NOT_CARRIED_OUT and request.state != "proposed":
                self.centre.windows.discard(request.star_id)

    def acknowledge(self):
        for message in self._any(list_messages, state="sent"):
            self._do(tending.acknowledge_list, self.settings().requests, message.id)
        for request in self._any(list_requests, kind="switch", state="failed"):
            self._resolve(request)

    def send(self, shell=0.3):
        self._note_budgets()
        before = len(self.centre.answers)
        dispatch_due(self.store, self.settings(shell))
        self.centre.read_folder()
        assert not self.restored or len(self.centre.answers) == before

    def tend_outbox(self):
        unsent = [each for each in act(self.store, list_messages) if each.state in ("pending", "dead")]
        for message in self.rng.sample(unsent, min(len(unsent), 1)):
            had = any(key.startswith(message.key) for key in self.centre.answers)
            choice = self.rng.choice(["retry", "redirect", "discard"])
            if choice == "redirect" and self.centre.folder == self.share:
                self._do(tending.redirect, self.settings(), message.id)
            elif choice == "discard":
                # The operator does not ask the centre, or else reports truly what it says.
                window = self.rng.choice([None, GivingUp.RELEASE if had else GivingUp.NOT_CARRIED_OUT])
                if window is not GivingUp.NOT_CARRIED_OUT and act(
                    self.store, tending.arrival_doubt, message.id
                ):
                    self.centre.doubted.update(message.star_ids)
                self._do(tending.discard, self.settings().requests, message.id, window)
            else:
                self._do(tending.retry, message.id)
        self.send()

    def tend_quarantine(self):
        for file in self._any(list_deliveries, quarantined=True):
            if "dates" in file.quarantine_reason or self.rng.random() < 0.7:
                act(self.store, withdraw, "F", [str(file.id)], "ana", "wrong")
            else:
                act(self.store, accept, [file.id], "ana")

    def weather(self):
        """The centre's moods, and its share going away and coming back."""
        self.centre.mood = self.rng.choice(
            ["well"] * 5
            + [
                "down",
                "forbidding",
                "refusing",
                "refusing",
                "losing its answers",
                "behind a sign-in page",
                "cut off",
            ]
        )
        self._move_share(away=self.rng.random() < 0.3)

    def close_or_reopen(self):
        self._do(survey.close_field, self.whole.requests, "F")
        self.approve()
        self._do(survey.reopen_field, self.whole.requests, "F")

    def back_up(self):
        self.backups.append(self.folder / f"{len(self.backups)}.zip")
        write_backup(self.store.engine, self.backups[-1])

    def restore(self):
        if self.backups:
            self.store, self.restored = self.new_store(), True
            restore_backup(self.store.engine, self.rng.choice(self.backups[-2:]))

    def reconcile(self):
        if self.restored:
            act(self.store, reconcile, self.whole.requests, {"F": self.centre.windows}, actor="ana")
            self.restored = False

    def check(self):
        self._note_budgets()
        assert self.centre.wrongs == []
        sent = [each for each in act(self.store, list_messages) if each.state == "sent"]
        assert {f"{each.key}/{number}" for each in sent for number in each.request_ids} <= set(
            self.centre.answers
        )
        if self.restored:
            return
        said = {each.code: each.problem for each in act(self.store, command_findings, "F")}
        for each in act(self.store, list_marks):
            if (each.star_id in self.centre.windows) != (each.mark == "pin"):
                codes = ("pin_waiting", "request_in_doubt") if each.mark == "pin" else ("release_waiting",)
                assert any(
                    word in said.get(code, "") for code in codes for word in (each.star_id, " more")
                ), each

    def settle(self):
        """With every fault mended, the store and the centre come to agree."""
        self.centre.mood = "well"
        self._move_share(away=False)
        # A restored store makes no folder, even one that was never used.
        self.share.mkdir(exist_ok=True)
        self.reconcile()
        for destination in self.destinations * 3:
            self.whole = load_settings(
                requests=self.bare.requests.model_dump(exclude={"folder"}) | destination
            )
            for message in act(self.store, list_messages):
                self._do(tending.retry, message.id)
            self.send(shell=0)
        # Cooldowns run out, and the centre says which of the windows in doubt it holds.
        for _ in range(3):
            self.week()
            for request in act(self.store, list_requests, kind="switch"):
                self._resolve(request)
            for _ in range(3):
                self._do(approval.approve_all, self.whole.requests, "F")
                self.send(shell=0)
        marks = act(self.store, list_marks)
        assert not self.centre.windows & {each.star_id for each in marks if each.mark == "veto"}
        for ccd in ("E1", "E2"):
            pinned = [each.star_id for each in marks if each.mark == "pin" and CCDS[each.star_id][:2] == ccd]
            assert set(pinned[: self.centre.budget]) <= self.centre.windows
            assert sum(CCDS[star][:2] == ccd for star in self.centre.windows) <= self.centre.budget
        switches = act(self.store, list_requests, kind="switch")
        assert {
            each.star_id for each in switches if each.state in ("sent", "acknowledged")
        } == self.centre.windows

    def _resolve(self, switch):
        if switch.in_doubt and switch.star_id in self.centre.windows:
            self._do(acknowledge, self.whole.requests, switch.id)
        elif switch.in_doubt:
            self._do(cancel, self.whole.requests, switch.id, GivingUp.NOT_CARRIED_OUT)

    def _note_budgets(self):
        for message in act(self.store, list_messages):
            self.centre.budget_of[message.key] = max(
                self.centre.budget_of.get(message.key, 0), self.centre.budget
            )

    def _move_share(self, away):
        place = self.folder / "elsewhere" if away else self.share
        if self.centre.folder.exists() and place != self.centre.folder:
            self.centre.folder = self.centre.folder.rename(place)

    def _any(self, listing, **filters):
        rows = act(self.store, listing, **filters)
        return self.rng.sample(rows, min(len(rows), 1))

    def _do(self, operation, *arguments, **options):
        with suppress(Clash):
            return act(self.store, operation, *arguments, actor="ana", **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_centre_keeps_its_budget_and_gets_each_command_once(
    seed, store, new_database, tmp_path, record_property
):
    rng, done = random.Random(seed), Counter()
    with ExitStack() as stack:

        def new_store():
            return stack.enter_context(closing(Store(stack.enter_context(new_database()))))

        server = stack.enter_context(serving(HTTPServer(("127.0.0.1", 0), Hook)))
        mission = Mission(rng, store, new_store, tmp_path, server)
        for step in rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS_A_SEED):
            getattr(mission, step)()
            mission.check()
            done[step] += 1
        mission.settle()
        mission.check()
    assert len(mission.centre.answers) > 3
    record_property("steps", dict(done, commands=len(mission.centre.answers)))
