"""Finding the files that a user means."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

# Files that editors, browsers and copying tools leave behind or have not finished.
_TEMPORARY_ENDS = ("~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".bak")
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "__pycache__"}


def find_files(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The files named and those under the folders named, each once, with each folder in sorted order.

    Hidden and temporary files in folders are skipped. A path that does not exist or cannot be listed is
    kept, so that reading it gives the error.
    """
    found: dict[str, Path] = {}
    seen_folders: set[str] = set()
    for path in map(Path, paths):
        for file in _walk(path, seen_folders) if os.path.isdir(path) else [path]:  # noqa: PTH112
            found.setdefault(os.path.abspath(file), file)  # noqa: PTH100
    return list(found.values())


def _walk(folder: Path, seen: set[str]) -> Iterator[Path]:
    # Links are followed, so a folder can be reached twice or contain itself.
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError:
        yield folder
        return
    for entry in entries:
        name = entry.name.lower()
        if name.startswith((".", "~$")) or name.endswith(_TEMPORARY_ENDS) or name in _SYSTEM_NAMES:
            continue
        try:
            is_folder, is_file = entry.is_dir(), entry.is_file() or entry.is_symlink()
        except OSError:
            is_folder, is_file = False, True
        if is_folder:
            yield from _walk(folder / entry.name, seen)
        elif is_file:
            yield folder / entry.name
