"""Rows as CSV, ECSV or VOTable, with the same typed columns in each, however few the rows."""

import io
import re
import typing
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from trufas.exports.spreadsheets import csv_bytes

Columns = dict[str, type]

# What XML cannot hold, and the line breaks that the readers of text tables take for the end of a row.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
# VOTable has no unit for ppm or per cent. The names of those columns say it.
_UNITS = {"_days": "d", "_bjd": "d", "_hours": "h", "_minutes": "min", "_deg": "deg", "magnitude": "mag"}
_UCDS = {
    "star_id": "meta.id;meta.main",
    "ra_deg": "pos.eq.ra;meta.main",
    "dec_deg": "pos.eq.dec;meta.main",
    "magnitude": "phot.mag",
    "period_days": "time.period",
    "epoch_bjd": "time.epoch",
    "duration_hours": "time.duration",
    "snr": "stat.snr",
}


class TableFormat(StrEnum):
    """The formats of a table."""

    CSV = "csv"
    ECSV = "ecsv"
    VOTABLE = "votable"


def one_line(text: object) -> str:
    """Text that any of our formats can hold: line breaks and control characters become spaces."""
    return _UNPRINTABLE.sub(" ", str(text))


def columns_of(row_type: type, *, without: Sequence[str] = ()) -> Columns:
    """A dataclass's fields, each as bool, int, float or str."""
    columns: Columns = {}
    for name, hint in typing.get_type_hints(row_type).items():
        plain = set(typing.get_args(hint) or [hint]) - {type(None)}
        if name not in without:
            columns[name] = next((each for each in (bool, int, float) if plain == {each}), str)
    return columns


def write_table(name: str, columns: Columns, rows: Sequence[Mapping[str, Any]], form: TableFormat) -> bytes:
    """The table's file. What is unknown is an empty or masked cell, and times are ISO 8601 in UTC."""
    cells = [[_cell(row[column], kind) for column, kind in columns.items()] for row in rows]
    if form is TableFormat.CSV:
        return csv_bytes(list(columns), cells)

    import numpy as np
    from astropy.io import votable
    from astropy.table import MaskedColumn, Table

    table = Table(meta={"name": str(name)})
    for index, (column, kind) in enumerate(columns.items()):
        values = [row[index] for row in cells]
        table[column] = MaskedColumn(
            np.array([kind() if each is None else each for each in values], kind),
            mask=[each is None for each in values],
            unit=next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), None),
            meta={"ucd": _UCDS[column]} if column in _UCDS else None,
        )
    if form is TableFormat.ECSV:
        text = io.StringIO()
        table.write(text, format="ascii.ecsv")
        return text.getvalue().encode()
    document, file = votable.from_table(table), io.BytesIO()
    for field in document.get_first_table().fields:
        # Astropy would make these single bits, which have no way to be unknown.
        if field.datatype == "bit":
            field.datatype = "boolean"
    document.to_xml(file)
    return file.getvalue()


def _cell(value: Any, kind: type) -> object:  # noqa: ANN401
    if value is None:
        return None
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    return one_line(value) if kind is str else kind(value)
