"""A mission centre and a mail server on loopback, and a store that has something to send them."""

import email
import email.policy
import hashlib
import hmac
import json
import socketserver
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

from tests.support import act, candidate, publish_run
from trufas.db.requests.listing import list_requests
from trufas.settings.load import load_settings

SECRET, TOKEN = "a-secret-of-some-length", "token-in-the-path"
FOUND = {"B": [candidate(score=0.4)], "=A1": [candidate(score=0.9)]}


class Centre(BaseHTTPRequestHandler):
    """A mission centre that checks signatures, applies each key once, and misbehaves as its script says."""

    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        signed = f"{self.headers['Trufas-Timestamp']}.".encode() + body
        if (
            self.headers["Trufas-Signature"]
            != f"sha256={hmac.new(SECRET.encode(), signed, hashlib.sha256).hexdigest()}"
        ):
            return self.answer(401)
        server.posts.append((self.headers["Idempotency-Key"], body))
        step = server.script.pop(0) if server.script else "ok"
        if isinstance(step, int) and step >= 300:
            return self.answer(step)
        if isinstance(step, bytes):
            return self.answer(200, step)
        entries = json.loads(body).get("requests", [])
        refused = {entries.pop()["key"]: "off the CCD"} if step == "refuse" else {}
        server.applied.update({each["key"]: (each["kind"], each["star_id"]) for each in entries})
        with suppress(OSError):
            if step == "hang":
                server.closing.wait(30)
            while step == "drip" and not server.closing.wait(0.05):
                self.wfile.write(b"H")
            for _ in range({"drop": 0, "twice": 2}.get(step, 1)):
                self.answer(202 if step == 202 else 200, json.dumps({"refused": refused}).encode())

    def answer(self, status, body=b""):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if status == 429:
            self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Postman(socketserver.StreamRequestHandler):
    """Enough of SMTP to take a letter, with no encryption on offer."""

    def handle(self):
        self.wfile.write(b"220 mock\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                letter = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.letters.append(email.message_from_bytes(letter, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


def requested(store, **requests):
    """The settings under which a run has just put two switches in the outbox."""
    flags = {"automatic": True, "backoff_s": 0} | requests
    publish_run(store, 3, FOUND, requests=flags)
    return load_settings(requests=flags)


def states(store):
    return [each.state for each in act(store, list_requests)]
