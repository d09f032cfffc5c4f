"""A place for Numba's cache, where the install and the user's home are both read-only."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def with_cache(compiler: Callable[..., Any], function: Callable[..., Any]) -> object:
    """The compiled function, cached in the first folder that can be written to, or else not at all."""
    own = numba.config.CACHE_DIR
    try:
        for folder in _folders(own):
            numba.config.CACHE_DIR = folder
            # Numba's way to say that it has nowhere to write.
            with suppress(RuntimeError):
                return compiler(cache=True)(function)
    finally:
        numba.config.CACHE_DIR = own
    return compiler(cache=False)(function)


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
