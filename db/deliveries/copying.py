"""Telling whole files from those that are still being copied in."""

import fcntl
import os
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path


def unfinished(files: Sequence[Path], settle_s: float) -> tuple[set[Path], bool]:
    """The files that are still being written, and whether any was so young that it had to be watched.

    A file is whole when nobody has it open for writing and it has not changed for `settle_s`. This takes at
    most that long. A `settle_s` of 0 takes every file as it is.
    """
    if not settle_s:
        return set(), False
    now = time.time()
    states = {path: state for path in files if (state := _state(path))}
    young = {path: state for path, state in states.items() if now - state[0] < settle_s}
    if young:
        # A file server's clock may be ahead of ours.
        time.sleep(min(max(changed for changed, _ in young.values()) - now, 0) + settle_s)
    growing = {path for path, state in young.items() if _state(path) != state}
    growing.update(path for path in states if _open_for_writing(path))
    return growing, bool(young or growing)


def _state(path: Path) -> tuple[float, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Copying tools set the mtime to the original's, but cannot set the ctime.
    return status.st_ctime, status.st_size


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file, even if its copy has stalled. Only the owner may ask."""
    if sys.platform != "linux":
        return False
    try:
        with path.open("rb", buffering=0) as file:
            # A writer that opens it just now would otherwise end this process, by SIGIO.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS and SMB also refuse whenever their server has granted no lease, so there it proves nothing.
        return _is_local(path)
    except OSError:
        return False
    return False


def _is_local(path: Path) -> bool:
    device = path.stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    kinds = [line.partition(" - ")[2] for line in mounts if line.split()[2] == number]
    return not any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)
