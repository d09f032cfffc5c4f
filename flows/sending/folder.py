"""To a folder: a file appears whole, and exactly once."""

import os
from pathlib import Path

from trufas.db.outbox.messages import Receipt
from trufas.flows.sending.attempt import Undelivered
from trufas.servers.disk import sync_folder


def draft_of(path: Path) -> Path:
    """The hidden file that becomes `path`."""
    return path.with_name(f".{path.name}.part")


def write_draft(path: Path, content: bytes) -> None:
    """Put a file's whole content on disk, under a name that no reader takes."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        sync_folder(path.parent)
    except OSError as error:
        raise Undelivered(f"cannot write in {path.parent}: {error.strerror}") from error


def reveal_draft(path: Path) -> Receipt:
    """Give a draft its name. If it is gone, an earlier attempt did so, and the file may have been taken."""
    try:
        # Listing fails for a folder that is not there, as when its disk is not mounted.
        if draft_of(path) in path.parent.iterdir():
            draft_of(path).replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise Undelivered(f"cannot write in {path.parent}: {error.strerror}") from error
    return Receipt(str(path))
