"""Telling a file's format from its content, and reading it."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.columns import Plan, plan_columns
from trufas.pipeline.readers.missions import corot, entries, hat
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Reading
from trufas.pipeline.readers.samples import read_stars
from trufas.pipeline.readers.tables import archives, limits, names
from trufas.pipeline.readers.tables.delimited import delimited_table, text_blocks
from trufas.pipeline.readers.tables.ipac import ipac_table, is_ipac
from trufas.pipeline.readers.tables.npy import npy_table
from trufas.pipeline.readers.tables.parquet import parquet_table
from trufas.pipeline.readers.tables.source import Source, Tally, open_source
from trufas.pipeline.readers.tables.table import Table

_DEFAULTS = ReadOptions()
_BLANK_LINES_ALLOWED = 100_000
_FOREIGN = (
    (rb"(?s)PK\x03\x04|.{257}ustar", "an archive within an archive, or in a table's place; unpack it"),
    (rb"FEA1", "a Feather file of version 1; save it as version 2"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook; save it as .xlsx or CSV"),
    (rb"\x80[\x02-\x05]", "a pickle, which is never loaded; save a table instead"),
    (rb"\x89HDF", "an HDF5 file; save a table instead"),
    (rb"\x89PNG|\xff\xd8\xff|%PDF", "a picture or a document"),
    (rb"\x1f\x8b", "a file that was packed twice; unpack it once"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"),
    (
        rb"(?i)\W{0,20}<(!doctype|html|head|body|\?xml|error|h1|title)",
        "a web page, perhaps a failed download",
    ),
    (rb'\s*\[?\s*\{\s*"', "JSON, perhaps a server's error message"),
)
_IS_FOREIGN = tuple((re.compile(pattern), what) for pattern, what in _FOREIGN)
_BINARY_SUFFIXES = {".fits": "FITS", ".fit": "FITS", ".fts": "FITS", ".npy": "NumPy", ".parquet": "Parquet"}


@dataclass(frozen=True)
class Part:
    """A file, or one member of an archive: its readings, or else why it has none.

    A member's `path` is a label below its archive's, and its `digest` is that of its name and bytes.
    """

    path: Path
    readings: list[Reading]
    problem: str = ""
    digest: bytes | None = None


def read_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[Reading]:
    """One reading for each star in the file, or in each member of an archive, in their order.

    Raises:
        InputError: The file or a member cannot be read, or is ambiguous. The message names it and the cause.
    """
    readings = []
    for part in read_parts(Path(path), options or _DEFAULTS):
        if part.problem:
            raise InputError(part.problem)
        readings += part.readings
    return readings


def read_parts(path: Path, options: ReadOptions) -> Iterator[Part]:
    """The file, or each of its members. One member that cannot be read does not stop the others.

    Raises:
        InputError: The file itself cannot be read, or passes a limit.
    """
    with open_source(path) as source:
        if not archives.is_archive(source):
            yield Part(path, _read_source(source, options))
            return
        label, unpacked = None, Tally()
        for name, stream in archives.members(source):
            label = Path(f"{path}/{name}")
            try:
                with open_source(label, stream, unpacked) as member:
                    part = Part(
                        label, _read_source(member, options), digest=file_digest(label.name, member.raw)
                    )
            except InputError as error:
                if "too large: it unpacks" in str(error):
                    raise InputError(str(error).removeprefix(f"{path}/")) from None
                part = Part(label, [], str(error))
            limits.check_unpacked(unpacked.size, source.size)
            yield part
        if label is None:
            raise InputError("the archive holds no file that could be a light curve")


def file_digest(name: str, stream: IO[bytes]) -> bytes:
    """SHA-256 of a file's name and bytes: the name can be the star's."""
    digest = hashlib.sha256(os.fsencode(name) + b"\0")
    stream.seek(0)
    while block := stream.read(limits.MIB):
        digest.update(block)
    return digest.digest()


def _read_source(source: Source, options: ReadOptions) -> list[Reading]:
    table = open_table(source, options)
    if source.packing:
        table = replace(table, format=f"{table.format} ({source.packing})")
    plan = plan_table(table, options, unicodedata.normalize("NFC", source.name.stem))
    return read_stars(table, plan, options, source.path)


def plan_table(table: Table, options: ReadOptions, stem: str = "") -> Plan:
    """What each column means, by the rules of the mission that made the table, or else by its names."""
    many = table.most_rows > limits.MAX_STAR_ROWS + _BLANK_LINES_ALLOWED
    if many and table.find(*names.STAR_IDS, *names.LIKELY_STAR_IDS) is None:
        limits.check(table.most_rows, limits.MAX_STAR_ROWS, "rows for one star")
    for mission in (corot, hat, entries):
        if plan := mission.plan(table, options, stem):
            return plan
    return plan_columns(table, options, stem)


def open_table(source: Source, options: ReadOptions) -> Table:
    """The file's table. astropy is imported only for the formats that need it."""
    head = source.head
    if head.startswith(b"SIMPLE  ="):
        from trufas.pipeline.readers.tables.fits import fits_table

        return fits_table(source, ("LIGHTCURVE", options.corot_table))
    if head.startswith(b"PAR1"):
        return parquet_table(source)
    if head.startswith(b"ARROW1"):
        from trufas.pipeline.readers.tables.feather import feather_table

        return feather_table(source)
    if archives.is_workbook(source):
        from trufas.pipeline.readers.tables.workbook import workbook_table

        return workbook_table(source)
    if head.startswith(b"\x93NUMPY"):
        return npy_table(source)
    if b"<" in head[:20] and re.search(rb"<(\w+:)?VOTABLE", head.replace(b"\0", b"")):
        from trufas.pipeline.readers.tables.votable import votable_table

        return votable_table(source)
    expected = _BINARY_SUFFIXES.get(source.name.suffix.lower())
    for pattern, what in _IS_FOREIGN:
        if pattern.match(head):
            raise InputError(f"expected {f'a {expected} file' if expected else 'a table'}; got {what}")
    if expected:
        raise InputError(
            f"expected a {expected} file; got one that starts with {head[:40].decode('latin-1')!a}"
        )
    blocks, lines = text_blocks(source, options.encoding)
    text = next(blocks())
    if text.startswith("# %ECSV"):
        from trufas.pipeline.readers.tables.ecsv import ecsv_table

        return ecsv_table(blocks, lines)
    return ipac_table(blocks, lines) if is_ipac(text) else delimited_table(blocks, lines)
