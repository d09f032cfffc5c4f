"""Light curves from files. Names load on first use, so that reading the settings stays quick."""

from importlib import import_module
from typing import TYPE_CHECKING

from trufas.pipeline.readers.files import find_files
from trufas.pipeline.readers.options import ReadOptions

if TYPE_CHECKING:
    from trufas.pipeline.readers.formats import read_file
    from trufas.pipeline.readers.reading import Reading, StarInfo

__all__ = ["ReadOptions", "Reading", "StarInfo", "find_files", "read_file"]

_HOMES = {"read_file": "formats", "Reading": "reading", "StarInfo": "reading"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
