"""Reading a file whole for the store, or refusing it and saying why. Workers do this, with no database."""

import hashlib
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from stat import S_ISREG
from typing import Any

from trufas.db.deliveries.packing import pack
from trufas.db.engine.bulk import storable
from trufas.db.fields import check_star_id
from trufas.pipeline.arrays import Floats, median, robust_sigma
from trufas.pipeline.errors import InputError
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.formats import Part, file_digest, read_parts
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Reading, StarInfo

_MOST_NOTES = 20
STILL_CHANGING = "it changed while it was being read"


@dataclass(frozen=True)
class Source:
    """A file as it was found. `Delivery` explains the stamp and the digest."""

    path: Path
    stamp: int
    digest: bytes
    size: int


@dataclass(frozen=True)
class PackedStar:
    """One star of one file: the columns of a `Segment`."""

    star: StarInfo
    first_bjd: float
    last_bjd: float
    samples: int
    cadence_s: float
    instrument: str
    level: float
    scatter: float
    flux_crc: int
    clock: str | None
    packed: bytes


@dataclass(frozen=True)
class PackedFile:
    """A file that is ready to be stored, and how it was understood."""

    source: Source
    stars: tuple[PackedStar, ...]
    reading: dict[str, Any]


@dataclass(frozen=True)
class RefusedFile:
    """A file of which nothing is stored, and why."""

    path: str
    cause: str

    @classmethod
    def of(cls, path: Path, error: Exception) -> "RefusedFile":
        """The refusal for an error, whose message may or may not begin with the path."""
        if isinstance(error, InputError):
            cause = str(error).removeprefix(f"{path}: ")
        elif isinstance(error, OSError) and error.strerror:
            cause = error.strerror
        else:
            cause = f"cannot be read ({type(error).__name__}: {error})"
        return cls(storable(path), storable(cause))

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


def stamp_of(path: Path | str) -> int:
    """A number that changes whenever the file does. No copy can restore a file's ctime."""
    status = os.stat(path)  # noqa: PTH116
    if not S_ISREG(status.st_mode):
        raise InputError("not a regular file")
    facts = b"%b %d %d %d" % (os.fsencode(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return int.from_bytes(hashlib.blake2b(facts, digest_size=8).digest(), signed=True)


def identify(path: Path, stamp: int) -> Source:
    """Hash a file's name and bytes."""
    with path.open("rb", buffering=0) as file:
        return Source(path, stamp, file_digest(path.name, file), file.tell())


def read_files(sources: Sequence[Source], options: ReadOptions) -> list[PackedFile | RefusedFile]:
    """Read each file, or each member of an archive, whole; or refuse it whole."""
    files: list[PackedFile | RefusedFile] = []
    for source in sources:
        try:
            files += _read_file(source, options)
        except Exception as error:  # Whatever is wrong with one file, the others go on.
            files.append(RefusedFile.of(source.path, error))
    return files


def _read_file(source: Source, options: ReadOptions) -> list[PackedFile | RefusedFile]:
    try:
        files = [_pack_part(source, part) for part in read_parts(source.path, options)]
    finally:
        # Also when the reading failed, for half a file often cannot be read.
        if stamp_of(source.path) != source.stamp:
            raise InputError(STILL_CHANGING)
    if all(isinstance(each, PackedFile) for each in files):
        return files
    # Members carry their archive's stamp, by which it is skipped. One with a refused member is read again.
    return [
        replace(each, source=replace(each.source, stamp=0)) if isinstance(each, PackedFile) else each
        for each in files
    ]


def _pack_part(source: Source, part: Part) -> PackedFile | RefusedFile:
    try:
        stars = tuple(_pack_reading(reading) for reading in part.readings if len(reading.curve))
        if not stars:
            raise InputError(part.problem or "it holds no sample with a finite time and flux")
        if len({each.star.star_id for each in stars}) < len(stars):
            raise InputError("it holds two light curves under one star id")
    except InputError as error:
        return RefusedFile.of(part.path, error)
    return PackedFile(
        replace(source, path=part.path, digest=part.digest or source.digest), stars, describe(part.readings)
    )


def describe(readings: Sequence[Reading]) -> dict[str, Any]:
    """What the reader made of a file, and what it assumed."""
    first, notes = readings[0], dict.fromkeys(note for each in readings for note in each.notes)
    return {
        "format": first.format,
        "time_format": first.time_format,
        "columns": {role: storable(title) for role, title in first.columns.items()},
        "rows_dropped": sum(sum(each.dropped.values()) for each in readings),
        "notes": [storable(note) for note in islice(notes, _MOST_NOTES)],
    }


def _pack_reading(reading: Reading) -> PackedStar:
    reading.require_absolute_time()
    check_star_id(reading.star.star_id)
    if not (reading.star.ccd or "").isprintable():
        raise InputError(f"expected a CCD's name in printable characters; got {reading.star.ccd!r}")
    curve = reading.curve if reading.clock_time is None else replace(reading.curve, time=reading.clock_time)
    return pack_star(reading.star, curve, reading.clock)


def pack_star(star: StarInfo, curve: LightCurve, clock: str | None = None) -> PackedStar:
    """A curve of at least one sample, as it is stored."""
    first, last = float(curve.time[0]), float(curve.time[-1])
    cadence_s = measure_cadence_s(curve.time)
    return PackedStar(
        star,
        first,
        last,
        len(curve),
        cadence_s,
        curve.instrument,
        *flux_figures(curve.flux),
        clock,
        pack(curve),
    )


def flux_figures(flux: Floats) -> tuple[float, float, int]:
    """A segment's level, scatter and checksum. The last is the same before and after packing."""
    return median(flux), robust_sigma(flux), zlib.crc32(flux.astype("<f4").tobytes())
