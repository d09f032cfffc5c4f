"""Text tables. Arrow reads each clean block of rows; any other block is read line by line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain

import pyarrow as pa
from pyarrow import csv as arrow_csv

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import cells, limits
from trufas.pipeline.readers.tables.arrow import add_arrow
from trufas.pipeline.readers.tables.layout import (
    FORMATS,
    SPACES,
    Layout,
    find_layout,
    is_blank,
    is_comment,
    join_dates,
    split,
)
from trufas.pipeline.readers.tables.source import BLOCK_BYTES, Source
from trufas.pipeline.readers.tables.table import SHORT_ROW, Kind, Rows, Table, Wanted
from trufas.pipeline.readers.tables.text import decode_blocks

_KEYWORD = re.compile(r"(?:^\W*|[;,]\s*)([A-Za-z][\w-]{0,30})\s*[=:]\s*([^;,]*)")
_TOTALS = re.compile(r"\W*(grand )?(totals?|sum|summe|mean|average|median|count)\b\W*", re.IGNORECASE)
_REMARK = re.compile(r"\W*([^\W\d]+:? \w|\d+ (rows?|records?|lines?)|end\W*$)", re.IGNORECASE)
_FOOTER_LINES = 5
_MOST_LINES_IN_A_CELL = 20
Blocks = Callable[[], Iterator[str]]


def text_blocks(source: Source, encoding: str | None) -> tuple[Blocks, int]:
    """The file's text in blocks of whole lines, as often as it is needed, and the number of its lines."""
    if source.size < BLOCK_BYTES:
        whole = list(decode_blocks(source.rewound(), source.size + 1, encoding))
        return lambda: iter(whole), whole[0].count("\n") + 1

    def blocks() -> Iterator[str]:
        return decode_blocks(source.rewound(), BLOCK_BYTES, encoding)

    lines = 1
    for block in blocks():
        lines += block.count("\n")
        if lines > limits.MAX_ROWS:
            raise InputError(f"too many rows: the limit is {limits.MAX_ROWS:,}")
    return blocks, lines


def delimited_table(blocks: Blocks, lines: int, layout: Layout | None = None) -> Table:
    """A table of cells that commas, semicolons, tabs, bars or spaces separate."""
    found = layout or find_layout(next(blocks()))
    pairs = (pair for line in found.preamble for pair in _KEYWORD.findall(line[:1000]))
    return Table(
        format=FORMATS[found.delimiter],
        names=found.names,
        units=found.units,
        most_rows=max(lines - found.first_row, 0),
        batches=lambda wanted: _batches(blocks(), found, wanted),
        keywords={name.upper(): value.strip(" '\"") for name, value in pairs},
        comments="\n".join(found.preamble),
    )


def _batches(blocks: Iterator[str], layout: Layout, wanted: Wanted) -> Iterator[Rows]:
    first = next(blocks).split("\n", layout.first_row)
    text, line = first[-1] if len(first) > layout.first_row else "", layout.first_row + 1
    for following in chain(blocks, [None]):
        footer = 0
        if following is None:
            text, footer = _without_footer(text, layout)
            _check_whole(text, line, layout, wanted)
        rows = _read_clean(text, layout, wanted) or _read_lines(text, line, layout, wanted)
        if footer:
            rows.skipped["totals or remarks below the table"] += footer
        yield rows
        if following is not None:
            text, line = following, line + text.count("\n")


def _without_footer(text: str, layout: Layout) -> tuple[str, int]:
    """The text without the totals and remarks that end it, and the number of those lines."""
    end = kept = len(text)
    count = 0
    while end > 0 and count <= _FOOTER_LINES:
        start = text.rfind("\n", 0, end) + 1
        line, end = text[start:end], start - 1
        if is_blank(line) or layout.is_comment(line):
            continue
        whole = split(line, layout.delimiter)
        row = [cell for cell in whole if cell.strip()] or [""]
        # A spreadsheet pads a remark to the table's width, but it fills one cell.
        is_remark = len(whole if len(row) > 1 else row) != len(layout.names) and _REMARK.match(line)
        if not (any(map(_TOTALS.fullmatch, row)) or (is_remark and not any(map(cells.is_value, row[1:2])))):
            return text[:kept], count
        kept, count = start, count + 1
    return text, 0


def _check_whole(text: str, first_line: int, layout: Layout, wanted: Wanted) -> None:
    """Refuse a last line that has no line end and looks cut short beside those above it."""
    if text.endswith("\n"):
        return
    *above, last = text[-20_000:].split("\n")[-200:]
    if is_blank(last) or layout.is_comment(last):
        return
    row = split(last, layout.delimiter)
    others = [split(line, layout.delimiter) for line in above[1:] if not is_blank(line)]
    others = [each for each in others if not layout.is_comment(layout.delimiter.join(each))]
    cut = len(row) < min(map(len, others), default=len(layout.names))
    if not cut and len(others) >= 10 and wanted.get(len(row) - 1) in (Kind.NUMBER, Kind.TIME):
        usual = {_decimals(each[-1]) for each in others if cells.is_value(each[-1])} or {-1}
        # Spreadsheets drop final zeros, so a shorter number proves little unless all the others are alike.
        margin = 1 if len(usual) == 1 and len(others) >= 100 else 3
        if cells.is_value(row[-1]):
            cut = _decimals(row[-1]) <= min(usual) - margin
        else:
            cut = not row[-1].strip() and all(each[-1].strip() for each in others)
    if cut:
        raise InputError(
            f"the file is truncated: line {first_line + text.count(chr(10))} stops at {last[-40:]!r} "
            "with no line end; if the row is whole, end the line"
        )


def _decimals(cell: str) -> int:
    """The characters after the decimal mark; a number without one counts as well short of any with."""
    found = re.search(r"[.,]([^.,]*)$", cell.strip())
    return len(found[1]) if found else -2


@lru_cache(maxsize=32)
def _arrow_options(
    width: int, delimiter: str, decimal: str, wanted: tuple[tuple[int, Kind], ...], dated: bool
) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions, arrow_csv.ConvertOptions]:
    types = {
        Kind.LABEL: pa.dictionary(pa.int32(), pa.string()),
        Kind.TIME: pa.timestamp("us") if dated else None,
    }
    return (
        arrow_csv.ReadOptions(
            column_names=[str(column) for column in range(width)],
            use_threads=False,
            block_size=4 * BLOCK_BYTES,
        ),
        arrow_csv.ParseOptions(delimiter=delimiter),
        arrow_csv.ConvertOptions(
            column_types={str(column): types.get(kind) or pa.float64() for column, kind in wanted},
            include_columns=[str(column) for column, _ in wanted],
            decimal_point=decimal,
        ),
    )


def _read_clean(text: str, layout: Layout, wanted: Wanted) -> Rows | None:
    """The rows, if every line is a whole row of plain values."""
    marks = {layout.decimals[column] for column, kind in wanted.items() if kind in (Kind.NUMBER, Kind.TIME)}
    if len(marks) > 1 or any(mark in text for mark in layout.comment_marks):
        return None
    if layout.delimiter == SPACES:
        text = "\n".join(" ".join(line.split()) for line in join_dates(text).split("\n"))
    data = pa.py_buffer(text.encode(errors="replace"))
    decimal = marks.pop() if marks else "."
    for dated in (False, True):
        options = _arrow_options(len(layout.names), layout.delimiter, decimal, tuple(wanted.items()), dated)
        try:
            table = arrow_csv.read_csv(pa.BufferReader(data), *options)
            break
        except pa.ArrowInvalid:
            continue
    else:
        return None
    # A stray quote swallows lines, and Arrow keeps the quotes of a cell that starts with a space.
    if '"' in text and (
        table.num_rows != text.rstrip("\n").count("\n") + 1 or f'{layout.delimiter} "' in text
    ):
        return None
    values = [table.column(str(column)) for column, kind in wanted.items() if kind is not Kind.LABEL]
    if (not values or all(each.null_count for each in values)) and any(
        map(is_blank, filter(None, text.split("\n")))
    ):
        return None
    rows = Rows()
    for (column, kind), array in zip(wanted.items(), table.columns, strict=True):
        add_arrow(rows, column, kind, array, layout.names[column])
    return rows


def _records(
    text: str, first_line: int, layout: Layout, skipped: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. A quoted cell may run over a few lines."""
    lines = text.split("\n")
    numbered = iter(enumerate(lines, first_line))
    for number, line in numbered:
        if is_blank(line):
            continue
        if layout.is_comment(line):
            # It may be a star whose id starts with the mark, so it must not vanish without a word.
            row = split(line, layout.delimiter)
            if len(row) == len(layout.names) > 2 and all(map(cells.is_value, row[1:3])):
                skipped["a comment mark"] += 1
            continue
        if layout.delimiter == SPACES:
            yield number, split(re.sub(r"\s#(\s.*|[a-z].*|)$", "", line) if "#" in line else line, SPACES)
        elif '"' not in line:
            yield number, line.split(layout.delimiter)
        else:
            ahead = (
                lines[(at := number - first_line) : at + _MOST_LINES_IN_A_CELL]
                if line.count('"') % 2
                else [line]
            )
            reader = csv.reader(
                [f"{each}\n" for each in (*ahead, "")], delimiter=layout.delimiter, skipinitialspace=True
            )
            try:
                row = next(reader)
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from None
            if reader.line_num > len(ahead):
                raise InputError(f"line {number}: a quote is opened and never closed")
            for _ in range(reader.line_num - 1):
                next(numbered)
            yield number, row


def _read_lines(text: str, first_line: int, layout: Layout, wanted: Wanted) -> Rows:
    rows, width = Rows(), len(layout.names)
    header = [name.lower() for name in layout.names]
    line_numbers: list[int] = []
    columns: dict[int, list[str]] = {column: [] for column in wanted}
    for number, row in _records(text, first_line, layout, rows.skipped):
        if "#" in row[-1] and wanted.get(len(row) - 1) is not Kind.LABEL:
            row[-1] = re.sub(r"(?<=\S)\s+#.*", "", row[-1])
        if row[0].strip().lower() == header[0] and [cell.strip().lower() for cell in row] == header:
            continue  # Files were joined end to end.
        if any(cell.strip() for cell in row[width:]) and not is_comment(row[width]):
            hint = ", so a comma may be both the separator and a decimal mark" * (layout.delimiter == ",")
            fault = f"line {number}: expected {width} cells; got {len(row)}{hint}"
            if any(kind is not Kind.LABEL for kind in wanted.values()):
                raise InputError(fault)
            # A list of stars is read as text, and its reader decides how many such lines it can bear.
            rows.skipped[fault] += 1
            continue
        if len(row) < width and layout.delimiter == SPACES:
            rows.skipped[SHORT_ROW] += 1
            continue
        line_numbers.append(number)
        for column, values in columns.items():
            values.append(row[column] if column < len(row) else "")
    for column, kind in wanted.items():
        add_lines(rows, column, kind, columns[column], line_numbers, layout)
    return rows


def add_lines(
    rows: Rows, column: int, kind: Kind, values: Sequence[str], line_numbers: Sequence[int], layout: Layout
) -> None:
    """Parse a column's cells, and name the line of one that cannot be read."""
    try:
        rows.add_text(column, kind, values, layout.decimals[column])
    except cells.BadCell as bad:
        name = layout.names[column] or f"column {column + 1}"
        raise InputError(f"line {line_numbers[bad.index]}, {name}: {bad}") from None
