import socket
import threading

import httpx
import uvicorn
from starlette.responses import PlainTextResponse

from tests.support import wait_for
from trufas.servers import web


def test_a_server_that_is_told_to_stop_does_not_wait_for_its_tick(monkeypatch):
    monkeypatch.setattr(web, "_TICK_S", 3600)
    server = web.WebServer(uvicorn.Config(PlainTextResponse("up"), lifespan="off", log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        wait_for(lambda: server.started)
        answer = httpx.get(f"http://127.0.0.1:{listener.getsockname()[1]}", trust_env=False)
        server.stop()
        thread.join(30)
    assert (answer.text, "date" in answer.headers, thread.is_alive()) == ("up", True, False)
    server.stop()
