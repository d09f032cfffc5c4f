"""Excel workbooks. A sheet is read as the text that it would be saved as."""

import warnings
from dataclasses import replace
from datetime import datetime

import openpyxl

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.archives import checked_zip
from trufas.pipeline.readers.tables.delimited import delimited_table
from trufas.pipeline.readers.tables.names import is_known
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Table

# The rows that Excel allows, and those in which a sheet's header is sought.
_MOST_ROWS, _HEAD_ROWS = 2**20, 50


def workbook_table(source: Source) -> Table:
    """The first sheet that has two columns we know, or else the first. Formulas give their saved values."""
    checked_zip(source, limits.MAX_WORKBOOK_BYTES)
    lines, size = [], 0
    with damage_reported("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sheets = openpyxl.load_workbook(
            source.rewound(), read_only=True, data_only=True, keep_links=False
        ).worksheets
        for each in sheets:
            each.reset_dimensions()
        heads = (
            (each, row) for each in sheets for row in each.iter_rows(max_row=_HEAD_ROWS, values_only=True)
        )
        sheet = next(
            (each for each, row in heads if sum(is_known(str(cell)) for cell in row if cell) > 1), sheets[0]
        )
        for row in sheet.iter_rows(values_only=True):
            limits.check(len(row), limits.MAX_COLUMNS, "columns")
            lines.append("\t".join(map(_cell, row)))
            limits.check(len(lines), _MOST_ROWS, "rows in a sheet")
            limits.check_size(size := size + len(lines[-1]), "the sheet", limits.MAX_WORKBOOK_BYTES)
    if not any(map(str.strip, lines)):
        raise InputError("the workbook holds no rows of data")
    text = "\n".join(lines) + "\n"
    return replace(delimited_table(lambda: iter([text]), len(lines) + 1), format="Excel")


def _cell(value: object) -> str:
    text = "" if value is None else value.isoformat() if isinstance(value, datetime) else str(value)
    return " ".join(text.replace('"', "'").split())
