"""Finding the files that a user means."""

import os
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path

# Files that editors, browsers and copying tools leave behind or have not finished.
_TEMPORARY_ENDS = ("~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".bak")
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "__pycache__"}


def find_files(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The files named and those under the folders named, each once, with each folder in sorted order.

    Hidden and temporary files in folders are skipped. A path that does not exist or cannot be listed is
    kept, so that reading it gives the error.
    """
    return list(map(Path, walk_files(paths)))


def walk_files(paths: Iterable[str | os.PathLike[str]]) -> Iterator[str]:
    """The same files one by one, as plain text: an inbox can hold millions."""
    given = [(str(Path(path)), os.path.isdir(path)) for path in paths]  # noqa: PTH112
    # Only a file that is named can come twice.
    named = {os.path.abspath(path) for path, is_folder in given if not is_folder}  # noqa: PTH100
    seen_files: set[str] = set()
    seen_folders: set[str] = set()
    for path, is_folder in given:
        for file in _walk(path, seen_folders) if is_folder else [path]:
            if named and (whole := os.path.abspath(file)) in named:  # noqa: PTH100
                if whole in seen_files:
                    continue
                seen_files.add(whole)
            yield file


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, temporary or the system's own."""
    name = name.lower()
    return name.startswith((".", "~$")) or name.endswith(_TEMPORARY_ENDS) or name in _SYSTEM_NAMES


def _walk(folder: str, seen: set[str]) -> Iterator[str]:
    # Links are followed, so a folder can be reached twice or contain itself.
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=attrgetter("name"))
    except OSError:
        yield folder
        return
    for entry in entries:
        if is_clutter(entry.name):
            continue
        try:
            is_folder, is_file = entry.is_dir(), entry.is_file() or entry.is_symlink()
        except OSError:
            is_folder, is_file = False, True
        if is_folder:
            yield from _walk(entry.path, seen)
        elif is_file:
            yield entry.path
