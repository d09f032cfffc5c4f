"""The table of a FITS file."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.names import is_known
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Table, array_table

_MOST_EXTENSIONS = 1000


def fits_table(source: Source, preferred: Sequence[str] = ()) -> Table:
    """The first table of a preferred name, or else the first that has columns we know."""
    # Archives' headers are often slightly off the standard, and astropy warns of each such card.
    with damage_reported("FITS file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stream = source.rewound()
        opened = stream if isinstance(stream, io.BufferedReader | io.BytesIO) else io.BytesIO(stream.read())
        units = _whole_units(fits.open(opened, memmap=False, ignore_missing_end=False), source)
        tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            cut = " or is truncated" if units[0].header.get("NEXTEND") or not units[0].size else ""
            raise InputError(f"expected a table; the FITS file holds none{cut}")
        named = [unit for name in preferred for unit in tables if unit.name.upper() == name]
        known = [unit for unit in tables if any(map(is_known, filter(None, unit.columns.names)))]
        unit = (named or known or tables)[0]
        keywords = _keywords(units[0].header) | _keywords(unit.header)
        columns = list(unit.columns)

    def column(index: int) -> np.ndarray:
        with damage_reported("FITS file"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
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


def _whole_units(file: fits.HDUList, source: Source) -> list[Any]:
    """The headers and their data, none of which may reach past the end of the file."""
    units, end = [], 0
    for unit in file:
        place = unit.fileinfo()
        if unit.size < 0 or (needed := place["datLoc"] + unit.size) > source.size:
            raise InputError(
                f"the file is truncated: it has {source.size:,} bytes, "
                f"and its headers need {place['datLoc'] + unit.size:,}"
            )
        units.append(unit)
        end = max(needed, place["datLoc"] + place["datSpan"])
        limits.check(len(units), _MOST_EXTENSIONS, "FITS extensions")
    source.stream.seek(end)
    if (rest := source.stream.read(8)) and b"XTENSION".startswith(rest):
        raise InputError("the file is truncated: it ends within a header")
    return units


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
