"""The folders that lists have gone to."""

from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.models.outbox import Folder, Message


def known_folder(session: Session, name: str) -> Folder | None:
    """The record of a folder. While that has no marker, the caller is the only one who may give it one."""
    known = session.get(Folder, name)
    if known is None or known.marker is None:
        hold(session, Lock.FOLDERS)
        known = session.get(Folder, name, populate_existing=True)
    return known


def remember_folder(session: Session, name: str, marker: str) -> None:
    """Record a folder's marker."""
    session.merge(Folder(name=name, marker=storable(marker)))


def used_folders(session: Session, folder: Path) -> set[Path]:
    """The fields' folders within this one that a list has been written to."""
    paths = session.scalars(select(func.coalesce(Message.destination, Message.staged_path)))
    return {Path(each).parent for each in paths if each and Path(each).parent.parent == folder}
