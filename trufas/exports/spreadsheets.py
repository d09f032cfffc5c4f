"""CSV that a spreadsheet shows and never runs."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# The apostrophe is here so that dropping one leading apostrophe always gives the text back.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r]")
# Where lists are split at semicolons, a formula could start a cell in the middle of ours.
_AFTER_SEMICOLON = re.compile(r"(?<=[;\t])(?=[\s\"]*[=+\-@])")


def as_text(cell: object) -> object:
    """A cell, with an apostrophe before text that would be taken for a formula. Numbers are left alone."""
    if not isinstance(cell, str):
        return cell
    return ("'" if _FORMULA.match(cell) else "") + _AFTER_SEMICOLON.sub("'", cell)


def csv_bytes(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A table as UTF-8 CSV, with an empty cell for None."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_text(cell) for cell in row] for row in rows)
    return text.getvalue().encode()
