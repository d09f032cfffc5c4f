"""The Prefect server: the user's own if `PREFECT_API_URL` is set, or else one embedded in the home.

Prefect reads its settings when it is imported, so this module imports it only after setting them.
"""

import gc
import os
import secrets
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from urllib.parse import urlsplit

from trufas.servers.shared import Launch, ServerError, shared_server

_HOST = "127.0.0.1"
_DRAIN_TIMEOUT_S = 10
_CHORES_POLL_S = 5
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
_CHORES = (
    "CANCELLATION_CLEANUP",
    "CLEANUP_RECONCILER",
    "FOREMAN",
    "LATE_RUNS",
    "PAUSE_EXPIRATIONS",
    "REPOSSESSOR",
)
_SERVER = {
    "PREFECT_LOGGING_LEVEL": "WARNING",
    # These two add seconds to each start, and no flow of ours needs them.
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    # Left alone, it records 20 task states a second, and a run would end long before its record. The interval
    # is cut to whole seconds, so one under 1 makes the server spin.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_READ_BATCH_SIZE": "200",
    # These chores come every few seconds unless told otherwise, and no flow of ours waits for them.
    "PREFECT_SERVER_EVENTS_PROACTIVE_GRANULARITY": "PT120S",
    **{f"PREFECT_SERVER_SERVICES_{each}_LOOP_SECONDS": "120" for each in _CHORES},
}


@contextmanager
def prefect_server(home: Path) -> Iterator[Callable[[], None]]:
    """Point this process and its children at a Prefect server, starting the embedded one if need be.

    Yields at once, with a function to call before the first flow. It waits until the server answers, so other
    start-up work can go in between.
    """
    folder = home / "prefect"
    client = _NO_TELEMETRY | {"PREFECT_SERVER_EPHEMERAL_ENABLED": "false"}
    if not os.environ.get("TRUFAS_VERBOSE"):
        client["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        client["PREFECT_LOGGING_HANDLERS_WORKER_CONSOLE_LEVEL"] = "CRITICAL"
    client = {name: os.environ.get(name, value) for name, value in client.items()}
    with ExitStack() as stack:
        if outside := os.environ.get("PREFECT_API_URL"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            client |= {
                "PREFECT_HOME": os.environ.get("PREFECT_HOME", str(folder)),
                "PREFECT_API_URL": outside,
            }
            lease = None
        else:
            lease = stack.enter_context(shared_server("Prefect server", folder, partial(_prepare, folder)))
            address = urlsplit(lease.address)
            client |= {
                "PREFECT_HOME": str(folder),
                "PREFECT_API_URL": f"http://{_HOST}:{address.port}/api",
                "PREFECT_API_AUTH_STRING": f"{address.username}:{address.password}",
                "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
            }
            for name in ("no_proxy", "NO_PROXY"):
                listed = os.environ.get(name) or os.environ.get(name.swapcase())
                client[name] = f"{listed},{_HOST}" if listed else _HOST
        stack.enter_context(_variables(client))

        def connect() -> None:
            stack.enter_context(_current_settings())
            stack.callback(_send_records)
            if lease is None:
                _check_outside_server()
            else:
                lease.wait_until(lambda: _answers(urlsplit(lease.address).port))

        yield connect


@contextmanager
def _variables(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _current_settings() -> Iterator[None]:
    """Make Prefect read the variables again, in case this process imported it earlier."""
    from prefect.context import SettingsContext, get_settings_context
    from prefect.settings import Settings

    with SettingsContext(profile=get_settings_context().profile, settings=Settings()):
        yield


def _send_records() -> None:
    """Task states and logs reach the server from background threads, which must finish before it stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=_DRAIN_TIMEOUT_S)


def _check_outside_server() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            place = client.api_url.copy_with(username=None, password=None)
            raise ServerError(
                f"the Prefect server at {place} does not answer ({error}): start it, or unset "
                "PREFECT_API_URL to use the embedded one"
            )


def _answers(port: int | None) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=5)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _prepare(folder: Path, address: str | None) -> Launch:
    if address is None:
        with socket.create_server((_HOST, 0)) as probe:
            # Loopback is open to every user of the machine, and whoever reaches the API can start flows.
            address = f"http://trufas:{secrets.token_hex(16)}@{_HOST}:{probe.getsockname()[1]}"
    parts = urlsplit(address)
    login = f"{parts.username}:{parts.password}"
    own = {"PREFECT_HOME": str(folder), "PREFECT_SERVER_API_AUTH_STRING": login}
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return Launch(
        command=[sys.executable, "-P", "-m", __name__, str(parts.port)],
        environment=inherited | _NO_TELEMETRY | _SERVER | own,
        address=address,
    )


def _serve(port: int) -> None:
    # Starting builds a million objects that all stay; collecting among them takes a fifth of its time.
    gc.disable()
    import uvicorn
    from prefect.server.api import background_workers
    from prefect.server.api.server import create_app

    # No setting reaches the worker of Prefect's chores, which would look for due ones four times a second.
    slow = timedelta(seconds=_CHORES_POLL_S)
    background_workers.Worker = partial(  # type: ignore[assignment,misc]
        background_workers.Worker,
        minimum_check_interval=slow,
        scheduling_resolution=slow,
    )
    app = create_app()
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host=_HOST, port=port, log_level="warning", timeout_graceful_shutdown=2)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
