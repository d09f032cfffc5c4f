"""The target catalogue: each star's position, magnitude, CCD and properties."""

import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import open_table
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo, checked_star_id
from trufas.pipeline.readers.tables import cells, names
from trufas.pipeline.readers.tables.source import open_source
from trufas.pipeline.readers.tables.table import SHORT_ROW, Kind, Table
from trufas.pipeline.star import StarProperties, mass_from_gravity

_SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3}) ?([:hd° ]) ?(\d\d?(?:[.,]\d*)?)(?: ?[:m'′ ] ?(\d\d?(?:[.,]\d*)?))? ?[ms'\"″]?",
    re.ASCII,
)
_DEGREES_PER_HOUR = 15.0


def read_catalogue(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[StarInfo]:
    """The stars of a table in any format that a light curve may have. Only the star's id is required.

    Their properties are as the table has them: `StarProperties.checked` says which cannot be used.

    Raises:
        InputError: A value cannot be read or is out of range, or two rows disagree about a star.
    """
    with open_source(Path(path)) as source:
        return _read_stars(open_table(source, options or ReadOptions()))


class StarRows:
    """Some columns of a table in which each row names a star. A column that is None has only empty cells."""

    def __init__(self, table: Table, star_id: int, columns: Iterable[int | None]) -> None:
        rows = table.read({column: Kind.LABEL for column in (star_id, *columns) if column is not None})
        if rows.skipped[SHORT_ROW]:
            raise InputError(f"some rows have {SHORT_ROW}; write nan in empty cells")
        self.table = table
        self.text = {
            column: [each.names[code] for code in each.codes] for column, each in rows.labels.items()
        }
        self.ids = [checked_star_id(name) for name in self.text[star_id]]

    def words(self, column: int | None) -> list[str | None]:
        """The cells as text."""
        if column is None:
            return [None] * len(self.ids)
        return [None if cells.is_missing(cell) else cell for cell in self.text[column]]

    def numbers(
        self, column: int | None, limit: float = np.inf, right_ascension: bool = False
    ) -> list[float | None]:
        """The cells as numbers within a limit either side of zero.

        Raises:
            InputError: One is not. The message names its star.
        """
        if column is None:
            return [None] * len(self.ids)
        table, text = self.table, self.text[column]
        hours = right_ascension and re.search(
            r"hour|[(\[ ]h\b", f"{table.names[column]} {table.units[column]}"
        )
        try:
            numbers = _numbers(text, right_ascension, _DEGREES_PER_HOUR if hours else 1.0)
            if (wrong := np.flatnonzero(np.abs(numbers) > limit)).size:
                raise cells.BadCell(int(wrong[0]), f"a value from {-limit:g} to {limit:g}", text[wrong[0]])
        except cells.BadCell as bad:
            raise InputError(f"star {self.ids[bad.index]}, {table.title(column)}: {bad}") from None
        return [None if np.isnan(number) else float(number) for number in numbers]


def _read_stars(table: Table) -> list[StarInfo]:
    roles = (names.RIGHT_ASCENSIONS, names.DECLINATIONS, names.STAR_MAGNITUDES, names.CCDS)
    star_id = table.find(*names.STAR_IDS, *names.LIKELY_STAR_IDS)
    ra, dec, magnitude, ccd = (table.find(*role) for role in roles)
    if star_id is None or (ra is None) != (dec is None):
        raise InputError(
            "expected a header with star_id and any of ra_deg with dec_deg, magnitude and ccd; "
            f"got {', '.join(filter(None, table.names[:30])) or 'no header'}"
        )
    own = (names.STAR_RADII, names.STAR_MASSES, names.STAR_TEFFS, names.DILUTIONS, names.STAR_GRAVITIES)
    physical = [table.find(*role) for role in own]
    rows = StarRows(table, star_id, [ra, dec, magnitude, ccd, *physical])
    properties = [
        StarProperties(radius, mass_from_gravity(radius, gravity) if mass is None else mass, teff, dilution)
        for radius, mass, teff, dilution, gravity in zip(
            *(map(_lenient, rows.words(column)) for column in physical), strict=True
        )
    ]
    columns = (
        rows.numbers(ra, 360, right_ascension=True),
        rows.numbers(dec, 90),
        rows.numbers(magnitude, 10_000),
        rows.words(ccd),
    )
    stars: dict[str, StarInfo] = {}
    for name, east, north, brightness, detector, itself in zip(rows.ids, *columns, properties, strict=True):
        if not name:
            if (east, north, brightness, detector) == (None, None, None, None):
                continue
            row = f"the row after star {next(reversed(stars))}" if stars else "the first row"
            raise InputError(f"{row} has no star id")
        east, north = (None, None) if east is None or north is None else (east % 360, north)
        # Catalogues write 99.99 or -999 for a magnitude that was not measured.
        star = StarInfo(
            name, east, north, brightness if abs(brightness or 0) < 50 else None, detector, itself
        )
        if stars.setdefault(name, star) != star:
            raise InputError(f"star {name} is listed twice, with different values")
    if not stars:
        raise InputError("the catalogue lists no stars")
    return list(stars.values())


def _lenient(cell: str | None) -> float | None:
    """A property is no reason to refuse a catalogue: one that is no number counts as absurd."""
    try:
        return None if cell is None else float(cell.replace(",", "."))
    except ValueError:
        return math.inf


def _numbers(column: list[str], right_ascension: bool, unit: float) -> np.ndarray:
    """Decimal values times `unit`, and sexagesimal ones in degrees."""
    angles = {n: found for n, cell in enumerate(column) if (found := _SEXAGESIMAL.fullmatch(cell))}
    plain = ["" if n in angles else cell.removesuffix("°") for n, cell in enumerate(column)]
    # These tables do not group thousands, so a comma is a decimal mark.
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
