"""The small process that owns an embedded server, for as long as any command uses it.

It restarts a server that dies, and stops it once the last user is gone, however that user ended: users
hold file locks, which the kernel drops. It runs as a script, on the standard library alone, to start at once.
"""

import ctypes
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# Held to start, join or stop the server; by every user, shared; and by the keeper, for its life.
GATE, USERS, KEEPER = "gate.lock", "users.lock", "keeper.lock"
LAUNCH, PID, LOG = "launch.json", "server.pid", "server.log"
POLL_S, SLOWEST_POLL_S = 0.05, 1.0
STOP_TIMEOUT_S = 60.0
# A server that dies again within QUICK_DEATH_S is restarted ever more slowly, but never given up: its disk
# may be full today and have room tomorrow.
QUICK_DEATH_S, RESTART_STEP_S, LONGEST_RESTART_S = 30.0, 0.2, 5.0
DATA_PLACEHOLDER = "{data}"
_PR_SET_PDEATHSIG = 1


@contextmanager
def locked(path: Path, mode: int) -> Iterator[int | None]:
    """Hold a file lock and yield its descriptor; None if `LOCK_NB` is set and another holds it."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            held = None
        else:
            held = descriptor
        yield held
    finally:
        os.close(descriptor)


def is_free(path: Path) -> bool:
    """Whether nobody holds this lock. Ask only while holding the gate, for asking takes it for an instant."""
    with locked(path, fcntl.LOCK_EX | fcntl.LOCK_NB) as held:
        return held is not None


def spawn(launch: dict[str, Any], log: Path) -> "subprocess.Popen[bytes]":
    """Start a program as `Launch` describes it. On Linux it is signalled if its parent is killed."""
    command, descriptors, identity = list(launch["command"]), [], dict[str, Any]()
    if launch["data"]:
        data = launch["data"]
        if launch["user"]:
            # Another user may not walk through a private home, but may use a folder that it is handed open.
            descriptors.append(os.open(data, os.O_RDONLY | os.O_DIRECTORY))
            data = f"/proc/self/fd/{descriptors[0]}"
        command = [data if word == DATA_PLACEHOLDER else word for word in command]
    if launch["user"]:
        identity = {"user": launch["user"][0], "group": launch["user"][1], "extra_groups": []}
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    try:
        with log.open("ab") as output:
            return subprocess.Popen(
                command,
                cwd="/",
                env=launch["environment"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=descriptors,
                preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, launch["stop_signal"])) if prctl else None,
                **identity,
            )
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _start(launch: dict[str, Any], folder: Path) -> "subprocess.Popen[bytes]":
    server = spawn(launch, folder / LOG)
    # A full disk must not end the keeper and leave the server unowned.
    with suppress(OSError):
        (folder / PID).write_text(f"{server.pid} {time.time()}")
    return server


def _stop(server: "subprocess.Popen[bytes]", launch: dict[str, Any], folder: Path) -> None:
    server.send_signal(launch["stop_signal"])
    try:
        server.wait(STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
    if launch["scratch"]:
        shutil.rmtree(launch["scratch"], ignore_errors=True)
    with suppress(OSError):
        (folder / PID).unlink()


def keep(folder: Path, own_lock: int, launch: dict[str, Any]) -> None:
    """Run the server until it has no users, or this process is told to end."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if launch["scratch"]:
        # systemd clears old files out of /tmp, but for those in a locked folder.
        fcntl.flock(os.open(launch["scratch"], os.O_RDONLY), fcntl.LOCK_SH)
    server, started, deaths = _start(launch, folder), time.monotonic(), 0
    # OSError: the home was deleted under us.
    with suppress(KeyboardInterrupt, OSError):
        while True:
            # A brief command must not wait long for its server to stop, nor a service pay for that haste.
            time.sleep(min(max(POLL_S, (time.monotonic() - started) / 100), SLOWEST_POLL_S))
            with locked(folder / GATE, fcntl.LOCK_EX | fcntl.LOCK_NB) as gate:
                if gate is not None and is_free(folder / USERS):
                    _stop(server, launch, folder)
                    (folder / LAUNCH).unlink()
                    # Before the gate opens, so that the next user does not take us for alive.
                    os.close(own_lock)
                    return
            if server.poll() is not None:
                deaths = deaths + 1 if time.monotonic() - started < QUICK_DEATH_S else 1
                time.sleep(min(RESTART_STEP_S * deaths, LONGEST_RESTART_S))
                server, started = _start(launch, folder), time.monotonic()
    _stop(server, launch, folder)


if __name__ == "__main__":
    keep(Path(sys.argv[1]), int(sys.argv[2]), json.load(sys.stdin))
