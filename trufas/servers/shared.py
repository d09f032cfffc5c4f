"""One server for all the commands that use a home at once: the first starts it, and it ends with the last."""

import fcntl
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from trufas.pipeline.errors import TrufasError
from trufas.servers import keeper
from trufas.servers.jobs import repeating
from trufas.servers.keeper import GATE, KEEPER, LAUNCH, LOG, PID, POLL_S, USERS, is_free, locked

logger = logging.getLogger(__name__)

START_TIMEOUT_S = 300.0
# A server that is started this often while we wait for it cannot run at all.
MOST_STARTS = 6
MAX_LOG_BYTES = 5_000_000
_WATCH_S = 1.0


class ServerError(TrufasError):
    """An embedded server cannot be started."""


@dataclass(frozen=True, kw_only=True)
class Launch:
    """How to run a server.

    Attributes:
        command: The program and its arguments. `keeper.DATA_PLACEHOLDER` stands for `data`.
        environment: All of its variables.
        address: What users need to connect.
        stop_signal: The signal on which it ends cleanly.
        data: Its data folder.
        user: The user and group ids to run as; None is our own.
        scratch: A temporary folder to remove after it.
    """

    command: list[str]
    environment: dict[str, str]
    address: str = ""
    stop_signal: int = signal.SIGTERM
    data: str | None = None
    user: tuple[int, int] | None = None
    scratch: str | None = None


@dataclass(frozen=True)
class Lease:
    """The use of a server, which may still be starting."""

    name: str
    folder: Path
    address: str

    def wait_until(self, answers: Callable[[], bool]) -> None:
        """Wait for the server to answer.

        Raises:
            ServerError: It died or stayed silent. The message ends with its log.
        """
        deadline = time.monotonic() + START_TIMEOUT_S
        starts = set()
        while not answers():
            with suppress(OSError):
                starts.add((self.folder / PID).read_text())
            with locked(self.folder / GATE, fcntl.LOCK_EX):
                gave_up = is_free(self.folder / KEEPER)
            if gave_up or len(starts - {""}) > MOST_STARTS or time.monotonic() > deadline:
                raise ServerError(f"the embedded {self.name} did not start. {log_tail(self.folder)}")
            time.sleep(POLL_S / 2)


def log_tail(folder: Path) -> str:
    """The end of a server's log, for an error message."""
    lines = (folder / LOG).read_text(errors="replace").strip().splitlines()
    return "\n".join([f"{folder / LOG} ends:", *lines[-6:]])


Prepare = Callable[[str | None], Launch]
"""Says how to run a server. It is given the address to keep, if commands are still using one."""


@contextmanager
def shared_server(name: str, folder: Path, prepare: Prepare) -> Iterator[Lease]:
    """Join the server whose state is in `folder`, or start it as `prepare` says.

    The last user to leave waits until it has stopped.
    """
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    with ExitStack() as stack:
        stack.callback(_wait_if_last, folder)
        with locked(folder / GATE, fcntl.LOCK_EX):
            in_use = None
            # A user whose start has just failed has left no address.
            with suppress(OSError, ValueError):
                in_use = None if is_free(folder / USERS) else _address(folder)
            stack.enter_context(locked(folder / USERS, fcntl.LOCK_SH))
            _ensure_keeper(folder, prepare, in_use)
            lease = Lease(name, folder, _address(folder))
        stack.enter_context(
            repeating(lambda: _watch_keeper(lease, prepare), _WATCH_S, f"watch on the {name}")
        )
        yield lease


def _watch_keeper(lease: Lease, prepare: Prepare) -> None:
    """A keeper that is killed takes its server with it, so its users start another."""
    # Whoever needs the server reports that it is down, so a failure here is only tried again.
    with suppress(OSError, ServerError), locked(lease.folder / GATE, fcntl.LOCK_EX):
        if _ensure_keeper(lease.folder, prepare, lease.address):
            logger.warning("the embedded %s was ended from outside, and is restarted", lease.name)


def _address(folder: Path) -> str:
    return str(json.loads((folder / LAUNCH).read_text())["address"])


def _ensure_keeper(folder: Path, prepare: Prepare, address: str | None) -> bool:
    """Whether a keeper had to be started. The caller holds the gate."""
    with locked(folder / KEEPER, fcntl.LOCK_EX | fcntl.LOCK_NB) as vacant:
        if vacant is not None:
            _clear_remains(folder)
            _start_keeper(folder, vacant, prepare(address))
        return vacant is not None


def _start_keeper(folder: Path, lock: int, launch: Launch) -> None:
    (folder / LAUNCH).write_text(json.dumps({"address": launch.address, "scratch": launch.scratch}))
    with (folder / LOG).open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", keeper.__file__, str(folder), str(lock)],
            cwd="/",
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[lock],
            # Ctrl-C in this terminal must not stop a server that another command is using.
            start_new_session=True,
        )
    assert process.stdin is not None
    with process.stdin:
        process.stdin.write(json.dumps(asdict(launch)).encode())
    threading.Thread(target=process.wait, daemon=True).start()


def _clear_remains(folder: Path) -> None:
    """Clean up after a keeper that was killed, or a machine that lost power."""
    with suppress(OSError, ValueError, psutil.Error):
        server = psutil.Process(int((folder / PID).read_text().partition(" ")[0]))
        # Process ids are reused, and a copy of a live home names the original's server.
        if any(_is_same_file(each.path, folder / LOG) for each in server.open_files()):
            server.send_signal(signal.SIGINT)
            deadline = time.monotonic() + keeper.STOP_TIMEOUT_S
            while server.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(POLL_S)
    with suppress(OSError, ValueError):
        if scratch := json.loads((folder / LAUNCH).read_text())["scratch"]:
            _remove_unless_locked(scratch)
    with suppress(OSError):
        if (folder / LOG).stat().st_size > MAX_LOG_BYTES:
            (folder / LOG).replace(folder / f"{LOG}.1")


def _is_same_file(path: str, other: Path) -> bool:
    with suppress(OSError):
        return other.samefile(path)
    return False


def _remove_unless_locked(scratch: str) -> None:
    """A keeper that lives, such as that of the home which this one is a copy of, holds a lock on it."""
    descriptor = os.open(scratch, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(scratch)
    finally:
        os.close(descriptor)


def _wait_if_last(folder: Path) -> None:
    deadline = time.monotonic() + keeper.STOP_TIMEOUT_S
    with suppress(FileNotFoundError):
        while time.monotonic() < deadline:
            with locked(folder / GATE, fcntl.LOCK_EX):
                if is_free(folder / KEEPER) or not is_free(folder / USERS):
                    return
            time.sleep(POLL_S / 2)
