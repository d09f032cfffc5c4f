"""A file's bytes, unpacked if need be, and what kind of file they are."""

import bz2
import gzip
import io
import lzma
import re
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits

BLOCK_BYTES = 4 * limits.MIB
_HEAD_BYTES = 4096
_PACKINGS: tuple[tuple[re.Pattern[bytes], str, Callable[[IO[bytes]], io.BufferedIOBase]], ...] = (
    (re.compile(rb"\x1f\x8b"), "gzip", lambda raw: gzip.GzipFile(fileobj=raw)),
    (re.compile(rb"BZh[1-9]1AY"), "bzip2", bz2.BZ2File),
    (re.compile(rb"\xfd7zXZ"), "xz", lzma.LZMAFile),
)
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_MOST_DEFLATE_PACKS = 1032


@dataclass(frozen=True)
class Source:
    """An open file.

    Attributes:
        path: Where it is.
        raw: Its bytes as they are.
        stream: Its unpacked bytes, seekable.
        size: Their number.
        head: The first of them.
        packing: The compression that was undone, if any.
    """

    path: Path
    raw: IO[bytes]
    stream: IO[bytes]
    size: int
    head: bytes
    packing: str = ""

    @property
    def name(self) -> Path:
        """The file's name without the suffix of its compression."""
        return self.path.with_suffix("") if self.path.suffix.lower() in _PACKED_SUFFIXES else self.path

    def rewound(self) -> IO[bytes]:
        """The stream, at its start."""
        self.stream.seek(0)
        return self.stream


@dataclass
class Tally:
    """The bytes unpacked from an archive's members, also from those that were then refused."""

    size: int = 0


@contextmanager
def open_source(path: Path, member: IO[bytes] | None = None, tally: Tally | None = None) -> Iterator[Source]:
    """Open a file, or copy an archive's `member`, within the limits. Errors are reported under `path`."""
    tally = tally or Tally()
    try:
        with ExitStack() as stack:
            if member is None:
                stream = _open(path, stack)
            else:
                with damage_reported("archive"):
                    stream = _unpack(member, None, "archive's", stack, Tally())
            yield _unpacked(path, stream, stack, tally)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: too large for the memory that is free") from None


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Report a library's failure to parse as damage: each has its own wide range of exceptions for that."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"the {what} is truncated or damaged ({cause})") from None


def _open(path: Path, stack: ExitStack) -> IO[bytes]:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        next(path.iterdir(), None)  # A folder that we may not list says so here.
        raise InputError("expected a file; got a folder")
    # Opening a named pipe would wait for ever.
    if not stat.S_ISREG(status.st_mode):
        raise InputError("expected a regular file; got a pipe or a device")
    limits.check_size(status.st_size, "the file")
    return stack.enter_context(path.open("rb"))


def _unpacked(path: Path, raw: IO[bytes], stack: ExitStack, tally: Tally) -> Source:
    stream, size, packing = raw, raw.seek(0, io.SEEK_END), ""
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    for magic, name, unpacker in _PACKINGS:
        if magic.match(head):
            if name == "gzip":
                _check_declared_size(stream, size)
            stream.seek(0)
            packed, packing = unpacker(stream), name
            stream = _unpack(packed, stream, name, stack, tally)
            size = stream.tell()
            stream.seek(0)
            head = stream.read(_HEAD_BYTES)
            break
    else:
        tally.size += size
    if size == 0:
        raise InputError("the file is empty")
    return Source(path, raw, stream, size, head, packing)


def _check_declared_size(stream: IO[bytes], size: int) -> None:
    """Spare the unpacking where gzip's last four bytes already give a size past the limit."""
    stream.seek(max(size - 4, 0))
    declared = int.from_bytes(stream.read(4), "little")
    if limits.MAX_FILE_BYTES < declared <= _MOST_DEFLATE_PACKS * size:
        raise InputError(
            f"too large, or else truncated: it says that it unpacks to {declared // limits.MIB:,} MiB, "
            f"and the limit is {limits.MAX_FILE_BYTES // limits.MIB:,} MiB"
        )


def _unpack(
    packed: io.BufferedIOBase | IO[bytes], raw: IO[bytes] | None, packing: str, stack: ExitStack, tally: Tally
) -> IO[bytes]:
    unpacked: IO[bytes] = io.BytesIO()
    while True:
        try:
            # Unlike `read`, this hands over what lies before any damage, so that it is counted.
            block = cast(io.BufferedIOBase, packed).read1(BLOCK_BYTES)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the {packing} data are truncated or damaged ({error})") from None
        if not block:
            return unpacked
        size = unpacked.tell() + len(block)
        tally.size += len(block)
        limits.check_unpacked(size, raw.tell() if raw else size, limits.MAX_FILE_BYTES)
        if isinstance(unpacked, io.BytesIO) and unpacked.tell() >= 2 * BLOCK_BYTES:
            held, unpacked = unpacked.getvalue(), stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            unpacked.write(held)
        unpacked.write(block)
