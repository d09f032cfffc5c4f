"""The target catalogue: each star's position, magnitude and CCD."""

import os
import re
from pathlib import Path

import numpy as np

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import open_table
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo, checked_star_id
from trufas.pipeline.readers.tables import cells, names
from trufas.pipeline.readers.tables.source import open_source
from trufas.pipeline.readers.tables.table import SHORT_ROW, Kind, Table

_SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3}) ?([:hd° ]) ?(\d\d?(?:[.,]\d*)?)(?: ?[:m'′ ] ?(\d\d?(?:[.,]\d*)?))? ?[ms'\"″]?",
    re.ASCII,
)
_DEGREES_PER_HOUR = 15.0


def read_catalogue(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[StarInfo]:
    """The stars of a table in any format that a light curve may have. Only the star's id is required.

    Raises:
        InputError: A value cannot be read or is out of range, or two rows disagree about a star.
    """
    with open_source(Path(path)) as source:
        return _read_stars(open_table(source, options or ReadOptions()))


def _read_stars(table: Table) -> list[StarInfo]:
    roles = (names.RIGHT_ASCENSIONS, names.DECLINATIONS, names.STAR_MAGNITUDES, names.CCDS)
    star_id = table.find(*names.STAR_IDS, *names.LIKELY_STAR_IDS)
    ra, dec, magnitude, ccd = (table.find(*role) for role in roles)
    if star_id is None or (ra is None) != (dec is None):
        raise InputError(
            "expected a header with star_id and any of ra_deg with dec_deg, magnitude and ccd; "
            f"got {', '.join(filter(None, table.names[:30])) or 'no header'}"
        )
    wanted = [column for column in (star_id, ra, dec, magnitude, ccd) if column is not None]
    rows = table.read(dict.fromkeys(wanted, Kind.LABEL))
    if rows.skipped[SHORT_ROW]:
        raise InputError(f"some rows have {SHORT_ROW}; write nan in empty cells")
    text = {column: [each.names[code] for code in each.codes] for column, each in rows.labels.items()}
    ids = [checked_star_id(name) for name in text[star_id]]

    def values(column: int | None, low: float, high: float) -> list[float | None]:
        if column is None:
            return [None] * len(ids)
        hours = column == ra and re.search(r"hour|[(\[ ]h\b", f"{table.names[column]} {table.units[column]}")
        try:
            numbers = _numbers(text[column], column == ra, _DEGREES_PER_HOUR if hours else 1.0)
            if (wrong := np.flatnonzero((numbers < low) | (numbers > high))).size:
                raise cells.BadCell(
                    int(wrong[0]), f"a value from {low:g} to {high:g}", text[column][wrong[0]]
                )
        except cells.BadCell as bad:
            raise InputError(f"star {ids[bad.index]}, {table.title(column)}: {bad}") from None
        return [None if np.isnan(number) else float(number) for number in numbers]

    ccds = [
        None if cells.is_missing(cell) else cell
        for cell in text.get(-1 if ccd is None else ccd, [""] * len(ids))
    ]
    columns = (values(ra, -360, 360), values(dec, -90, 90), values(magnitude, -10_000, 10_000), ccds)
    stars: dict[str, StarInfo] = {}
    for name, east, north, brightness, detector in zip(ids, *columns, strict=True):
        if not name:
            if (east, north, brightness, detector) == (None, None, None, None):
                continue
            row = f"the row after star {next(reversed(stars))}" if stars else "the first row"
            raise InputError(f"{row} has no star id")
        east, north = (None, None) if east is None or north is None else (east % 360, north)
        # Catalogues write 99.99 or -999 for a magnitude that was not measured.
        star = StarInfo(name, east, north, brightness if abs(brightness or 0) < 50 else None, detector)
        if stars.setdefault(name, star) != star:
            raise InputError(f"star {name} is listed twice, with different values")
    if not stars:
        raise InputError("the catalogue lists no stars")
    return list(stars.values())


def _numbers(column: list[str], right_ascension: bool, unit: float) -> np.ndarray:
    """Decimal values times `unit`, and sexagesimal ones in degrees."""
    angles = {n: found for n, cell in enumerate(column) if (found := _SEXAGESIMAL.fullmatch(cell))}
    plain = ["" if n in angles else cell.removesuffix("°") for n, cell in enumerate(column)]
    # No angle or magnitude reaches a thousand, so a comma is a decimal mark.
    numbers = unit * cells.numbers([cell.replace(",", ".") for cell in plain])
    for n, found in angles.items():
        sign, whole, mark, minutes, seconds = (part.replace(",", ".") for part in found.groups(default="0"))
        if float(minutes) >= 60 or float(seconds) > 60:
            raise cells.BadCell(n, "minutes and seconds below 60", column[n])
        angle = (float(whole) + float(minutes) / 60 + float(seconds) / 3600) * (
            -1 if sign in ("-", "−") else 1
        )
        numbers[n] = angle * (_DEGREES_PER_HOUR if right_ascension and mark not in "d°" else 1)
    return numbers
