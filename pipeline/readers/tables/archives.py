"""The members of zip and tar files. Nothing is written under a member's name, which is only a label."""

import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from typing import IO, TypeVar, cast

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.files import is_clutter
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.source import Source, damage_reported

Entry = TypeVar("Entry")
ZIP, TAR = re.compile(rb"PK(\x03\x04|\x05\x06)"), re.compile(rb"(?s).{257}ustar")
# What archives pack beside their light curves.
_NO_DATA = re.compile(r"(?i)(readme|manifest|licen[cs]e|.*sums?\b).*|.*\.(html?|pdf|png|jpe?g|md|md5|sh|log)")


class _Capped(io.BufferedIOBase):
    """A stream that refuses one long read, which is how either library takes in an archive's index."""

    def __init__(self, source: Source) -> None:
        self._stream = source.rewound()
        self.seek, self.tell, self.seekable = self._stream.seek, self._stream.tell, self._stream.seekable  # type: ignore[method-assign]

    def read(self, size: int | None = -1) -> bytes:
        limits.check_size(size or 0, "its index", limits.MAX_INDEX_BYTES)
        return self._stream.read(-1 if size is None else size)


def checked_zip(source: Source, limit: int = limits.MAX_FILE_BYTES) -> zipfile.ZipFile:
    """The file as a zip archive, if what it declares is within the limits."""
    with damage_reported("zip archive"):
        archive = zipfile.ZipFile(_Capped(source))
    limits.check(len(entries := archive.infolist()), limits.MAX_MEMBERS, "members")
    limits.check_unpacked(sum(each.file_size for each in entries), source.size, limit)
    # Python unpacks the other methods with no bound on memory.
    if any(
        each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or each.flag_bits & 1
        for each in entries
    ):
        raise InputError("the zip archive is encrypted, or packed otherwise than by deflate; unpack it first")
    return archive


def is_workbook(source: Source) -> bool:
    """Whether the file is an `.xlsx` workbook, which is a zip archive too."""
    return bool(ZIP.match(source.head)) and "xl/workbook.xml" in checked_zip(source).namelist()


def is_archive(source: Source) -> bool:
    """Whether the file holds other files."""
    return bool(TAR.match(source.head) or (ZIP.match(source.head) and not is_workbook(source)))


def members(source: Source) -> Iterator[tuple[str, IO[bytes]]]:
    """The label and the bytes of each regular file that may be a light curve, in the archive's order."""
    with damage_reported("archive"):
        if ZIP.match(source.head):
            archive = checked_zip(source)
            listed = [(each.filename, each) for each in archive.infolist() if not each.is_dir()]
            yield from ((name, archive.open(each)) for name, each in _wanted(listed))
            return
        packed, entries = tarfile.TarFile(fileobj=_Capped(source)), []
        for entry in packed:
            entries.append((entry.name, entry))
            limits.check(len(entries), limits.MAX_MEMBERS, "members")
        regular = [(name, each) for name, each in entries if each.isreg()]
        limits.check_unpacked(sum(each.size for _, each in regular), source.size)
        # The library takes the end of a file that was cut between two members for the end of the archive.
        if packed.offset + tarfile.BLOCKSIZE > source.size:
            raise InputError("the tar archive is truncated")
        yield from ((name, cast(IO[bytes], packed.extractfile(each))) for name, each in _wanted(regular))


def _wanted(listed: list[tuple[str, Entry]]) -> Iterator[tuple[str, Entry]]:
    for name, entry in listed:
        parts = [part[:255] for part in re.split(r"[/\\]", name.replace("\0", "")) if part.strip(".")][-20:]
        if parts and not any(map(is_clutter, parts)) and not _NO_DATA.fullmatch(parts[-1]):
            yield "/".join(parts), entry
