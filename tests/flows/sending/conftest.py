import socketserver
import threading
from http.server import ThreadingHTTPServer

import pytest

from tests.flows.sending.receivers import SECRET, TOKEN, Centre, Postman, serving


@pytest.fixture
def centre():
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Centre)) as server:
        server.script, server.posts, server.applied, server.closing = [], [], {}, threading.Event()
        server.retry_after = "600"
        server.hook = {
            "webhook_url": f"http://127.0.0.1:{server.server_port}/{TOKEN}",
            "webhook_secret": SECRET,
        }
        yield server
        server.closing.set()


@pytest.fixture
def postman():
    with serving(socketserver.TCPServer(("127.0.0.1", 0), Postman)) as server:
        server.letters = []
        server.notices = {
            "email_to": "a@example.org, b@example.org",
            "smtp_host": "127.0.0.1",
            "smtp_port": server.server_address[1],
        }
        yield server
