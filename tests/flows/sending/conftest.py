import socketserver

import pytest

from tests.flows.sending.receivers import Postman, serving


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
