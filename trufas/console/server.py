"""Serving the console from a thread of the calling process."""

import errno
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import uvicorn

from trufas.console.app import create_app
from trufas.db.accounts import create_link, has_accounts
from trufas.db.engine.store import Store
from trufas.pipeline.errors import TrufasError
from trufas.settings.console import ConsoleSettings
from trufas.settings.load import Settings

SHUTDOWN_S = 5


@contextmanager
def running_console(
    store: Store,
    settings: Settings,
    announce: Callable[[str], None],
    current: Callable[[], Settings] | None = None,
) -> Iterator[str]:
    """Serve the console for the length of the block, and yield its address.

    `current` gives the settings in force, where they can change while it serves.

    Raises:
        TrufasError: The address cannot be listened on.
    """
    with _listening(settings.console) as listener:
        port = listener.getsockname()[1]
        url = settings.console.url(port)
        config = uvicorn.Config(
            create_app(store, current or (lambda: settings)),
            log_config=None,
            # The one-time link's secret is in its address.
            access_log=False,
            server_header=False,
            ws="none",
            timeout_graceful_shutdown=SHUTDOWN_S,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="console", daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise TrufasError("the console did not start; `trufas --verbose ...` shows why")
                time.sleep(0.01)
            with suppress(OSError):
                settings.console_port_file.parent.mkdir(parents=True, exist_ok=True)
                settings.console_port_file.write_text(str(port))
            announce(f"The console is at {url}")
            _invite(store, settings.console, port, announce)
            yield url
        finally:
            server.should_exit = True
            with suppress(OSError):
                settings.console_port_file.unlink()
            thread.join(2 * SHUTDOWN_S)


def _invite(store: Store, settings: ConsoleSettings, port: int, announce: Callable[[str], None]) -> None:
    with store.session() as session:
        secret = None if has_accounts(session) else create_link(session, None, settings.link_hours)
    if secret:
        announce(f"Make the first account with this one-time link: {settings.link(secret, port)}")


def _listening(settings: ConsoleSettings) -> socket.socket:
    """A bound socket. Left to uvicorn, a port in use would end the thread with only a log line."""
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise TrufasError(
                f"port {settings.port} of {settings.host} is in use; choose another with --port"
            ) from error
        raise TrufasError(f"cannot listen on {settings.host}:{settings.port}: {error.strerror}") from error
    # Connections inherit this. Without it, each small answer waits 40 ms for the client's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
