"""A small survey, run as a user's script would: through the command line and the HTTP API alone.

It leaves a row of every kind in the store. It imports nothing that may move.
"""

import io
import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import httpx

from trufas.cli import main

FIELD = "LRc01"
PASSWORD = "a password of the fixture"
SECRET = "a secret of the fixture"
START = 2454300.0
QUERIES = {  # of the routes that need one
    "/api/alarms/{alarm_id}/refold": {"period_days": 4.2},
    "/api/star": {"field": FIELD, "star_id": "P1"},
    "/api/quality": {"field": FIELD},
    "/api/missing": {"field": FIELD},
}
# For each star, its series of dips: first centre and period in days, and depth.
DIPS = {
    "P1": [(1.0, 2.1, 0.006)],
    "P2": [(0.6, 1.7, 0.005)],
    "P3": [(1.4, 2.6, 0.005)],
    "=P4 é": [(0.3, 1.3, 0.004)],
    "EB": [(1.2, 9.0, 0.03), (5.7, 9.0, 0.008)],
    "LONE": [(9.9, 99.0, 0.012)],
    "QUIET": [],
}
LISTINGS = [
    "alarms --all",
    "alarms --to-review",
    "alarms --track 1",
    "review 1",
    "reviews",
    "requests",
    "requests --log 1",
    "windows",
    "windows --marks",
    "outbox",
    "outbox --log 1",
    "follow-ups",
    "transits 1 --start data --days 5 --site teide",
    "runs",
    "runs --problems 2",
    "deliveries",
    "fields",
    "corrections",
    f"star P1 --field {FIELD}",
    f"quality --field {FIELD}",
    f"history SHORT --field {FIELD} --all-versions",
    "users list",
    "tokens list",
]


def trufas(*words, status=0, **variables):
    """One command in this process, with `TRUFAS_*` variables of its own. Returns its stdout."""
    out, err, handler = (
        io.TextIOWrapper(io.BytesIO(), "utf-8"),
        io.StringIO(),
        signal.getsignal(signal.SIGTERM),
    )
    named = {f"TRUFAS_{name.upper()}": str(value) for name, value in variables.items()}
    with mock.patch.dict(os.environ, named), redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(word) for word in words])
        except SystemExit as ended:
            if status is not None and (ended.code or 0) != status:
                raise AssertionError(f"trufas {words} gave status {ended.code}: {err.getvalue()}") from None
        finally:
            signal.signal(signal.SIGTERM, handler)
    out.seek(0)
    return out.read()


def listings():
    """What each command that only reads prints of the store."""
    return {line: json.loads(trufas(*line.split(), "--json")) for line in LISTINGS}


def write_star(path, star, first_day, days, cadence_s=512, gain=1.0):
    noise, step = random.Random(f"{star} {first_day}"), cadence_s / 86400
    lines = ["time,flux,flux_err,status"]
    for index in range(round(first_day / step), round((first_day + days) / step)):
        day = index * step
        dip = sum(depth for at, period, depth in DIPS.get(star, []) if (day - at + 0.06) % period < 0.12)
        flux = gain * 1e4 * (1 - dip + noise.gauss(0, 8e-4))
        lines.append(f"{START + day:.7f},{flux:.1f},8,{4 * (index % 300 == 7)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_week(inbox, week):
    for star in DIPS:
        write_star(inbox / f"week{week:02d}" / f"{star}.csv", star, 7 * (week - 1), 7)


def until(condition):
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


class _Centre(BaseHTTPRequestHandler):
    """Answers with the status that the path names, until it has recovered."""

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        own = {name: value for name, value in self.headers.items() if name.startswith(("Trufas", "Idem"))}
        self.server.posts.append({"headers": own, "body": body})
        self.send_response(status := 200 if self.server.recovered else int(self.path[1:]))
        if status == 503:
            self.send_header("Retry-After", "3000")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving(port=0, recovered=False):
    """A mission centre on loopback, which keeps its `posts`."""
    with ThreadingHTTPServer(("127.0.0.1", port), _Centre) as centre:
        centre.posts, centre.recovered = [], recovered
        threading.Thread(target=centre.serve_forever, daemon=True).start()
        try:
            yield centre
        finally:
            centre.shutdown()


@contextmanager
def _serving(home):
    """`trufas serve`, and its console's address."""
    with (home / "serve.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "trufas", "serve", "--port", "0"], stdout=log, stderr=log
        )
    try:
        until(lambda: "Serving." in (home / "serve.log").read_text() or server.poll() is not None)
        yield re.search(r"http://[\d.:]+", (home / "serve.log").read_text())[0]
    finally:
        server.terminate()
        server.wait()


class Survey:
    """`printed` gathers the JSON of each command, route and webhook, under its name."""

    def __init__(self, home):
        self.home, self.inbox, self.printed = home, home / "inbox" / FIELD, {}

    def play(self, every_kind_of_run=False):
        """Three weeks. Scheduled, failed and killed runs print nothing new, and take a minute more."""
        write_week(self.inbox, 1)
        self._settings("0 6 29 2 *")
        with receiving() as self.centre, _serving(self.home) as url:
            self._weeks()
            self._people()
            self._corrections()
            self._mistakes()
            if every_kind_of_run:
                self._other_runs()
            self._routes(url)
        self._do("backup")
        for post in self.centre.posts:
            self.printed.setdefault(f"webhook {post['body']['type']}", []).append(post)

    def _do(self, *words, **options):
        rows = json.loads(trufas(*words, "--json", **options))
        self.printed.setdefault(words[0], []).extend(rows)
        return rows

    def _settings(self, cron):
        text = f'[run]\nsettle_s = 0\nworkers = 1\n\n[schedule]\ncron = "{cron}"\n\n'
        text += "[requests]\nwindows_per_ccd = 5\n"
        (self.home / "trufas.toml").write_text(text)

    def _hook(self, status, table="requests"):
        url = f"http://127.0.0.1:{self.centre.server_port}/{status}"
        return {f"{table}__webhook_url": url, f"{table}__webhook_secret": SECRET}

    def _proposed(self, star):
        rows = self._do("requests", "--state", "proposed")
        return next(each["id"] for each in rows if each["star_id"] == star)

    def _weeks(self):
        field, targets = ("--field", FIELD), self.home / "targets.csv"
        rows = [f"{star},291.{n},0.5,13.{n},E{1 + n % 2},1\n" for n, star in enumerate([*DIPS, "SHORT"])]
        header = "star_id,ra_deg,dec_deg,magnitude,ccd,radius_rsun\n"
        targets.write_text(header + "".join(rows), encoding="utf-8")
        self._do(
            "ingest", write_star(self.inbox / "SHORT.csv", "SHORT", 0, 0.03), *field, "--catalogue", targets
        )
        self._do("run", *field, **self._hook(200, "notices"))
        self._do("approve", self._proposed("P1"), "--by", "ana")
        (self.home / "share").mkdir()
        self._do("approve", self._proposed("P2"), "--by", "ana", requests__folder=self.home / "share")
        self._do("acknowledge", self.printed["approve"][0]["id"], "--by", "ana")

        write_week(self.inbox, 2)
        self._do("ingest", self.inbox / "week02" / "LONE.csv", *field)
        self._do("run", *field, "--dry-run")
        write_star(self.inbox / "again" / "SHORT.csv", "SHORT", 0, 0.03, gain=1.001)
        (self.inbox / "empty.csv").touch()
        self._do("run", *field, status=1)
        (self.inbox / "empty.csv").unlink()

        write_week(self.inbox, 3)
        write_star(self.inbox / "week03" / "P1.csv", "P1", 14, 6.9)
        write_star(self.inbox / "week03 fast" / "P1.csv", "P1", 20.9, 0.1, cadence_s=32)
        self._do("withdraw", self.inbox / "week02" / "LONE.csv", *field, "--reason", "wrong gain")
        self._do("run", *field)
        self._do("run", *field, "--dry-run", "--snr-threshold", 90)
        self._do("run", *field, "--as-of", "week1")
        self._do("search", self.inbox / "week01" / "P1.csv")
        self._do("inspect", self.inbox / "week01" / "P1.csv")
        self._do("calibrate", *field, "--stars", 3, "--workers", 1, "--plot", self.home / "calibration.png")

    def _people(self):
        field, by = ("--field", FIELD), ("--by", "Zoë", "-m", "a\tb")
        alarms = {each["star_id"]: each["id"] for each in self._do("alarms")[::-1]}
        for star, decision in (("P1", "accept"), ("P2", "reject"), ("EB", "binary"), ("P3", "defer")):
            self._do("review", alarms[star], decision, *by)
        self._do("approve", self._proposed("P2"), *by, **self._hook(200))
        self._do("approve", self._proposed("P3"), *by, **self._hook(400))
        self._do("outbox", "--discard", self._do("outbox")[-1]["id"], *by)
        self._do("approve", self._proposed("=P4 é"), *by, **self._hook(400))
        self._do("pin", "QUIET", *field, *by)
        self._do("approve", self._proposed("QUIET"), *by, **self._hook(503))
        self._do("pin", "SHORT", *field, *by)
        self._do("cancel", self._proposed("SHORT"), *by)
        self._do("pin", "SHORT", *field, "--clear", *by)
        self._do("pin", "EB", *field, *by)
        self._do("approve", self._proposed("EB"), *by, requests__folder="outbox")
        self._do("veto", "EB", *field, *by)
        states = {"photometry": "scheduled", "radial_velocity": "observed", "imaging": "cancelled"}
        for technique, state in states.items():
            (asked,) = self._do("follow-up", alarms["P1"], technique, "--priority", "high", *by)
            self._do("follow-ups", "--update", asked["id"], "--state", state, *by)
        self._do("follow-up", alarms["P3"], *by)
        with mock.patch("sys.stdin", io.StringIO(PASSWORD)):
            trufas("users", "add", "ana", "--role", "operator", "--password-stdin")
        trufas("users", "add", "ben")
        self._do("status", status=None)

    def _corrections(self):
        field, by, known = ("--field", FIELD), ("--by", "ana", "-m", "seen by eye"), self.home / "known.csv"
        known.write_text(f"star_id,kind,name,period_days,epoch_bjd\nP1,planet,P1 b,2.1,{START + 1}\n")
        self._do("ingest", "--known", known, *field)
        alarms = {each["star_id"]: each["id"] for each in self._do("alarms")[::-1]}
        self._do("refit", alarms["P3"], "--period", 2.6, *by)
        self._do("mask", "P2", START + 3, START + 3.2, *field, *by)
        self._do("mask", "P3", START + 5, START + 5.2, *field, *by)
        self._do("undo", self._do("corrections")[-1]["id"], *by)
        observed = self.printed["follow-up"][1]["id"]
        self._do("follow-ups", "--update", observed, "--outcome", "confirmed", *by)
        self._do("star", "P1", *field)
        self._do("quality", *field)

    def _mistakes(self):
        late, twin = self.home / "late", ("--field", "LRc1")
        self._do("ingest", write_star(late / "P1.csv", "P1", 365, 1), "--field", FIELD)
        self._do("ingest", self.inbox / "week01", *twin)
        self._do("ingest", late, *twin)
        self._do("deliveries", "--quarantined", "--accept", *twin, "--by", "ana")
        self._do("fields", "--rename", "LRc1", "twin", "--by", "ana")
        self._do("fields", "--close", "twin", "--by", "ana")

    def _other_runs(self):
        def runs():
            return json.loads(trufas("runs", "--json"))

        for stop in (signal.SIGTERM, signal.SIGKILL):
            before = len(runs())
            run = subprocess.Popen([sys.executable, "-m", "trufas", "run", "--field", FIELD, "--search-all"])
            until(lambda before=before: len(runs()) > before and runs()[-1]["last_delivery_id"])
            run.send_signal(stop)
            run.wait()
        write_star(self.inbox / "late" / "QUIET.csv", "QUIET", 7, 0.03)
        mail = {"notices__email_to": "ops@example.org", "notices__smtp_host": "127.0.0.1"}
        mail |= {
            "notices__smtp_port": self.centre.server_port,
            "requests__timeout_s": 1,
            "requests__attempts": 1,
        }
        trufas("run", "--field", FIELD, run__star_timeout_s=1e-9, **mail)
        self._settings("* * * * *")
        until(lambda: (runs()[-1]["kind"], runs()[-1]["state"]) == ("scheduled", "completed"))
        self._settings("0 6 29 2 *")

    def _routes(self, url):
        self.token = trufas("tokens", "create", "ana", "--label", "script").strip()
        with httpx.Client(base_url=url, trust_env=False) as browser:
            csrf = re.search(r'name="csrf" value="(\w+)"', browser.get("/sign-in").text)[1]
            browser.post("/sign-in", data={"csrf": csrf, "name": "ana", "password": PASSWORD})
        with httpx.Client(base_url=url, trust_env=False) as stranger:
            csrf = re.search(r'name="csrf" value="(\w+)"', stranger.get("/sign-in").text)[1]
            stranger.post("/sign-in", data={"csrf": csrf, "name": "ben", "password": "mistyped"})
        with httpx.Client(
            base_url=url, headers={"Authorization": f"Bearer {self.token}"}, trust_env=False
        ) as api:
            self.openapi = api.get("/openapi.json").json()
            self.printed["/healthz"] = [api.get("/healthz").json()]
            samples = re.findall(r"^(trufas_\w+)(\{.*\})?", api.get("/metrics").text, re.MULTILINE)
            labels = {name: dict(re.findall(r'(\w+)="(.*?)"', labelled)) for name, labelled in samples}
            self.printed["/metrics"] = [labels]
            follow_up = self.printed["follow-up"][0]["id"]
            for route, methods in self.openapi["paths"].items():
                path = re.sub(r"\{\w+_id\}", str(follow_up if "follow-ups" in route else 1), route)
                if "get" in methods and (asked := QUERIES.get(route)):
                    self.printed[route] = [api.get(path, params=asked).raise_for_status().json()]
                elif "get" in methods and "application/json" in methods["get"]["responses"]["200"]["content"]:
                    self.printed[route] = [api.get(path).raise_for_status().json()]
