"""The target catalogue: each star's position, magnitude, CCD and properties."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.brightness import is_magnitude
from trufas.pipeline.readers.formats import open_table
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.star_rows import StarRows, Warn, position_columns, star_column, with_point
from trufas.pipeline.readers.tables import names
from trufas.pipeline.readers.tables.source import open_source
from trufas.pipeline.readers.tables.table import Table
from trufas.pipeline.star import StarProperties, mass_from_gravity

_OF_A_PLANET = re.compile(r"earth|jup|planet|⊕", re.IGNORECASE)
# No star is as cool as 5.2 K, so the mark in such a temperature groups thousands.
_THOUSANDS = re.compile(r"^(\d\d?)[.,](\d{3})$")
_PROPERTIES = (
    *(names.STAR_RADII, names.STAR_MASSES, names.STAR_TEFFS, names.DILUTIONS),
    *(names.STAR_GRAVITIES, names.CONTAMINATION_RATIOS),
)


def read_catalogue(
    path: str | os.PathLike[str], options: ReadOptions | None = None, warn: Warn | None = None
) -> list[StarInfo]:
    """The stars of a table in any format that a light curve may have. Only the star's id is required.

    Their properties are as the table has them: `StarProperties.checked` says which cannot be used.
    `warn` is told of each row or value that is left out.

    Raises:
        InputError: More than one row in 20 has a value that cannot be read, or contradicts another row.
    """
    with open_source(Path(path)) as source:
        stars, faults = _read_stars(open_table(source, options or ReadOptions()))
    if warn:
        for fault in faults:
            warn(f"{path}: {fault}")
    return stars


def _read_stars(table: Table) -> tuple[list[StarInfo], list[str]]:
    (star_id, catalogue), (ra, dec) = star_column(table, names.LIKELY_STAR_IDS), position_columns(table)
    if star_id is None or (ra is None) != (dec is None):
        raise InputError(
            "expected a header with star_id and any of ra_deg with dec_deg, magnitude and ccd; "
            f"got {', '.join(filter(None, table.names[:30])) or 'no header'}"
        )
    bands = (*names.STAR_MAGNITUDES[:2], *names.MISSION_MAGNITUDES.get(catalogue, ()), *names.STAR_MAGNITUDES)
    ccd, physical = table.find(*names.CCDS), [_of_the_star(table, role) for role in _PROPERTIES]
    magnitudes = list(dict.fromkeys(column for name in bands if (column := table.find(name)) is not None))
    rows = StarRows(table, star_id, catalogue, [ra, dec, ccd, *magnitudes, *physical])
    magnitude = next((column for column in magnitudes if any(rows.words(column))), None)
    columns = (rows.ids, rows.positions(ra, dec), rows.numbers(magnitude, 10_000), rows.words(ccd))
    words = dict(zip(_PROPERTIES, map(rows.words, physical), strict=True))
    words[names.STAR_TEFFS] = [each and _THOUSANDS.sub(r"\1\2", each) for each in words[names.STAR_TEFFS]]
    values = zip(*(map(_lenient, column) for column in words.values()), strict=True)
    listed = [
        StarInfo(name, east, north, brightness if is_magnitude(brightness) else None, detector, properties)
        for name, (east, north), brightness, detector, properties in zip(
            *columns, starmap(_properties, values), strict=True
        )
    ]
    repeats = table.find(*names.PLANET_NAMES, "stdelivname") is not None
    stars: dict[str, StarInfo] = {}
    for n in rows.preferred:
        if not (star := listed[n]).star_id:
            if replace(star, properties=StarProperties()) != StarInfo(""):
                row = f"the row after star {rows.ids[n - 1]}" if n else "the first row"
                rows.fault(f"{row} has no star id", "it is skipped")
        elif (first := stars.setdefault(star.star_id, star)) != star:
            if repeats:
                filled = {name: value for name, value in vars(first).items() if value is not None}
                filled["properties"] = first.properties.over(star.properties)
                stars[star.star_id] = replace(star, **filled)
            else:
                rows.fault(
                    f"star {star.star_id} is listed twice, with different values", "the first row stands"
                )
    if not stars:
        raise InputError("the catalogue lists no stars")
    return [stars[name] for name in dict.fromkeys(rows.ids) if name], rows.faults


def _of_the_star(table: Table, role: Sequence[str]) -> int | None:
    """ExoFOP's `Mass (M_Earth)` is the planet's."""
    columns = (column for name in role if (column := table.find(name)) is not None)
    return next((c for c in columns if not _OF_A_PLANET.search(table.names[c] + table.units[c])), None)


def _properties(
    radius: float | None,
    mass: float | None,
    teff: float | None,
    dilution: float | None,
    gravity: float | None,
    ratio: float | None,
) -> StarProperties:
    if dilution is None and ratio is not None:
        dilution = 1 - 1 / (1 + ratio) if ratio >= 0 else ratio
    return StarProperties(
        radius, mass_from_gravity(radius, gravity) if mass is None else mass, teff, dilution
    )


def _lenient(cell: str | None) -> float | None:
    """A property is no reason to refuse a catalogue: one that is no number counts as absurd."""
    try:
        return None if cell is None else float(with_point(cell))
    except ValueError:
        return math.inf
