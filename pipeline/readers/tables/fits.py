"""The table of a FITS file."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from astropy.io import fits

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.names import is_known
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Table, array_table

_MOST_EXTENSIONS, _BLOCK = 1000, 2880
# The standard's own limit for the axes of an image and the columns of a table.
_MOST_FIELDS = 999
_SIZE_CARD = re.compile(rb"(?i)(?:HIERARCH)? *(BITPIX|Z?NAXIS\d*|[PG]COUNT|TFIELDS) *= *([-+]?\d+)")


def fits_table(source: Source, preferred: Sequence[str] = ()) -> Table:
    """The first table of a preferred name, or else the first that has columns we know."""
    _check_headers(source)
    # Archives' headers are often slightly off the standard, and astropy warns of each such card.
    with damage_reported("FITS file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stream = source.rewound()
        opened = stream if isinstance(stream, io.BufferedReader | io.BytesIO) else io.BytesIO(stream.read())
        units = list(fits.open(opened, memmap=False, ignore_missing_end=False))
        tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            cut = " or is truncated" if units[0].header.get("NEXTEND") or not units[0].size else ""
            raise InputError(f"expected a table; the FITS file holds none{cut}")
        named = [unit for name in preferred for unit in tables if unit.name.upper() == name]
        known = [unit for unit in tables if any(map(is_known, filter(None, unit.columns.names)))]
        unit = (named or known or tables)[0]
        keywords = _keywords(units[0].header) | _keywords(unit.header)
        columns = list(unit.columns)
        if isinstance(unit, fits.BinTableHDU) and unit.columns.dtype.itemsize > unit.header["NAXIS1"]:
            raise InputError("the FITS file is damaged: its columns are declared wider than its rows")
        if any((each.name or "").upper() == "FLUX" and "," in (each.dim or "") for each in columns):
            from trufas.pipeline.readers.tables.pixels import pixel_table

            masks = (each for each in units if each.name == "APERTURE" and each.is_image)
            return pixel_table(unit, next(masks, None), keywords)

    def column(index: int) -> np.ndarray:
        with damage_reported("FITS file"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if re.match(r"\d*[PQ]", columns[index].format):
                # Rows may share their place in the heap, and astropy copies it for each.
                counts = np.asarray(unit.data)[unit.data.dtype.names[index]][:, 0]
                hint = f"the cells of {columns[index].name} are arrays"
                limits.check_unpacked(8 * int(np.abs(counts).sum(dtype=float)), source.size, hint=hint)
            values = np.asarray(unit.data.field(index))
        # The standard lets a time be split into two doubles, and astropy writes it so.
        if values.shape[1:] == (2,) and "TIMESYS" in keywords and values.dtype.kind == "f":
            return np.asarray(values.sum(axis=1))
        if values.ndim > 2:
            raise InputError(f"expected a light curve; {columns[index].name} holds an image in each row")
        null = columns[index].null
        return (
            np.ma.masked_equal(values, null) if isinstance(null, int) and values.dtype.kind == "i" else values
        )

    for index, each in enumerate(columns, 1):
        if each.coord_type and not keywords.get("TIMESYS") == each.coord_type == keywords.get(
            f"TCTYP{index}"
        ):
            keywords["TIMESYS"] = each.coord_type
    names, unit_names = [each.name or "" for each in columns], [str(each.unit or "") for each in columns]
    return array_table("FITS", names, unit.header["NAXIS2"], column, unit_names, keywords)


def _check_headers(source: Source) -> None:
    """Follow the headers through the file before astropy does, which builds whatever they declare."""
    stream, start, count = source.stream, 0, 0
    while start < source.size:
        stream.seek(start)
        if count and not b"XTENSION".startswith(stream.read(8)):
            return
        stream.seek(start)
        said = _structure(stream)
        for name, what in (("NAXIS", "axes"), ("ZNAXIS", "axes"), ("TFIELDS", "columns")):
            limits.check(said.get(name, 0), _MOST_FIELDS, f"{what} in a FITS header")
        axes = [said.get(f"NAXIS{n + 1}", 0) for n in range(said.get("NAXIS", 0))]
        values = math.prod(axes) + said.get("PCOUNT", 0) if axes else 0
        size = abs(said.get("BITPIX", 8)) // 8 * said.get("GCOUNT", 1) * values
        if size < 0 or stream.tell() + size > source.size:
            raise InputError(
                f"the file is truncated: it has {source.size:,} bytes, "
                f"and its headers need {stream.tell() + size:,}"
            )
        start = stream.tell() + size + -size % _BLOCK
        limits.check(count := count + 1, _MOST_EXTENSIONS, "FITS extensions")


def _structure(stream: IO[bytes]) -> dict[str, int]:
    """The sizes that the header here declares. The stream is left at the header's end."""
    said: dict[str, int] = {}
    for _ in range(limits.MAX_HEADER_BYTES // _BLOCK):
        if len(block := stream.read(_BLOCK)) < _BLOCK:
            raise InputError("the file is truncated: it ends within a header")
        for card in (block[at : at + 80] for at in range(0, _BLOCK, 80)):
            if card.startswith(b"END") and not card[3:8].strip(b" \0"):
                return said
            if (found := _SIZE_CARD.match(card)) and said.setdefault(
                name := found[1].decode().upper(), int(found[2])
            ) != int(found[2]):
                raise InputError(f"the FITS file is damaged: a header gives two values of {name}")
    raise InputError(f"too large: a FITS header is longer than {limits.MAX_HEADER_BYTES // limits.MIB} MiB")


def _keywords(header: fits.Header) -> dict[str, Any]:
    keywords = {}
    for card in header.cards:
        try:
            value = card.value
        except fits.VerifyError:
            value = card.image[10:].split("/")[0].strip(" '")
        if isinstance(value, str | int | float) and value != "":
            keywords[card.keyword.upper()] = value
    return keywords
