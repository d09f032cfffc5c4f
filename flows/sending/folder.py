"""To a folder: a file appears whole, exactly once, and only in the folder that was first used."""

import os
import uuid
from pathlib import Path

from sqlalchemy.orm import Session

from trufas.db.outbox.folders import known_folder, remember_folder, used_folders
from trufas.db.outbox.messages import Receipt
from trufas.db.outbox.reconcile import was_restored
from trufas.db.requests.destinations import HOME_FOLDER
from trufas.flows.sending.attempt import Undelivered, Unreachable
from trufas.servers.disk import sync_folder

MARKER = ".trufas-outbox"


def recognise(session: Session, name: str, folder: Path) -> None:
    """Make sure that this is the folder that was first used, and not what an absent share leaves.

    Raises:
        Unreachable: It is not.
    """
    known = known_folder(session, name)
    try:
        marker = (folder / MARKER).read_text(errors="replace").strip()
    except OSError:
        marker = ""
    # Release 99c20e6 left no marker, but a folder for each field.
    earlier = set() if known or marker else used_folders(session, folder)
    gone = earlier and not any(map(os.path.isdir, earlier))
    # A restored store may have forgotten a folder, and so makes none but the home's own.
    forgotten = name != HOME_FOLDER and not folder.is_dir() and was_restored(session)
    if (known and known.marker not in (None, marker)) or gone or forgotten:
        raise Unreachable(f"the folder {folder} is missing, or is not the one that lists went to before")
    if not marker:
        write_draft(folder / MARKER, (marker := uuid.uuid4().hex).encode())
        reveal_draft(folder / MARKER)
    remember_folder(session, name, marker)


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
