"""Room on the disk that holds the home, and writes that last."""

import os
import shutil
from pathlib import Path

from trufas.pipeline.errors import TrufasError

BYTES_A_MB = 1_000_000
FULL_DISK_ADVICE = "Free some space and run again; nothing that was stored is lost"


class DiskFull(TrufasError):
    """There is no room to write. Trying again is useless until somebody frees some."""


def free_bytes(folder: Path) -> int:
    """What can still be written in a folder, which need not exist yet."""
    return shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists())).free


def require_room(folder: Path, least_mb: float) -> None:
    """Refuse to start writing on a disk that is all but full: PostgreSQL halts when its log cannot grow."""
    if (free_mb := free_bytes(folder) / BYTES_A_MB) < least_mb:
        raise DiskFull(
            f"the disk of {folder} is full: {free_mb:,.0f} MB are free, and run.min_free_mb asks for "
            f"{least_mb:,.0f}. {FULL_DISK_ADVICE}"
        )


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a loss of power."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
