"""Numba's cache on disk: a place for it on any install, and a key that covers all that a kernel inlines."""

import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(rb"^from ([\w.]+) import", re.MULTILINE)


def with_cache(compiler: Callable[..., Any], function: Callable[..., Any]) -> object:
    """The compiled function, cached in the first folder that can be written to, or else not at all."""
    own = numba.config.CACHE_DIR
    try:
        for folder in _folders(own):
            numba.config.CACHE_DIR = folder
            # Numba's way to say that it has nowhere to write.
            with suppress(RuntimeError):
                return _keyed(compiler(cache=True)(function), function.__module__)
    finally:
        numba.config.CACHE_DIR = own
    return compiler(cache=False)(function)


def _keyed(dispatcher: object, module: str) -> object:
    """Numba watches a kernel's own file alone, though it compiles in the kernels and constants of others.

    It offers no public way to say so. With NUMBA_DISABLE_JIT there is no cache.
    """
    if stored := getattr(dispatcher, "_cache", None):
        stored._cache_file._source_stamp = _source_digest(module)
    return dispatcher


@cache
def _source_digest(module: str) -> str:
    """A hash of a module's source, and of that of the modules of its own package that it imports from."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    names = (name.decode() for name in _IMPORT.findall(source))
    own = (name for name in names if name.partition(".")[0] == module.partition(".")[0])
    return hashlib.sha256(source + "".join(map(_source_digest, own)).encode()).hexdigest()


def _folders(own: str) -> Iterator[str]:
    yield own
    if home := os.environ.get("TRUFAS_HOME"):
        with suppress(OSError):
            Path(home).expanduser().mkdir(mode=0o700, parents=True, exist_ok=True)
            yield str(Path(home).expanduser().absolute() / "kernels")
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir()) / f"trufas-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        # A cache is code, so it must be a folder that nobody else has made or can write to.
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield str(folder)
