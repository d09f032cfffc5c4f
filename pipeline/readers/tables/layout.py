"""Where a text table's header and rows are, and what separates their cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import cells, limits
from trufas.pipeline.readers.tables.names import LIKELY_STAR_IDS, STAR_IDS, is_known, key

SPACES = " "
FORMATS = {"\t": "TSV", ";": "CSV with semicolons", "|": "text with bars", ",": "CSV", SPACES: "text"}
_SAMPLE_LINES = 1200
_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 500_000
_MARKS = ("#", "%", "!", "//", "\\", ";;")
_RULE = re.compile(r"[-=+|:~*_\s,;\"]*|```\w*\s*")
_PROSE = frozenset(
    {"and", "of", "in", "is", "are", "the", "vs", "vs.", "versus", "from", "for", "with", "by"}
)
_DATE_THEN_TIME = re.compile(r"(\d{4}-\d\d-\d\d) +(?=\d\d?:\d\d)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# In a header, a bracket or an offset belongs to the name before it.
_NAME = re.compile(r"[^\s(\[]+(?: ?- ?24\d{5}\S*)?(?: ?[(\[][^)\]]*[)\]])*")
_NUMBERED = re.compile(r"\W*(?:col(?:umn)?\.? *)?(\d{1,3})\s*[-:=.)]?\s+([A-Za-z]\S*)(.*)", re.IGNORECASE)
_DECIMAL = re.compile(r"\d[.,]\d")
_NUMBERED_STAR = re.compile(r'[ "]*#\d[\w.+-]*"?(\s*[,;|\t]|\s+[-+]?\d)')
_SIMPLE_ROW = re.compile(r"[\w.+:\-]*(?:,[\w.+:\-]*)+")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a text table is laid out.

    Attributes:
        delimiter: What separates cells; `SPACES` is any run of spaces and tabs.
        names: The column names; empty strings where there are none.
        units: The row of units, or each column's description.
        first_row: The number of lines above the first row.
        decimals: Each column's decimal mark.
        preamble: The lines above the first row.
        comment_marks: What starts a comment among the rows.
        numbered_stars: A row that starts with `#1` is that star's, and no comment.
    """

    delimiter: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    first_row: int
    decimals: tuple[str, ...]
    preamble: tuple[str, ...] = ()
    comment_marks: tuple[str, ...] = ("#",)
    numbered_stars: bool = False

    def is_comment(self, line: str) -> bool:
        """Whether this line among the rows is a comment."""
        return is_comment(line, self.comment_marks) and not (
            self.numbered_stars and _NUMBERED_STAR.match(line)
        )


def join_dates(text: str) -> str:
    """Keep a date and its time of day in one cell of a table that spaces separate."""
    return _DATE_THEN_TIME.sub(r"\1T", text) if ":" in text else text


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells."""
    if delimiter == SPACES:
        line = join_dates(line)
        return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def is_comment(line: str, marks: tuple[str, ...] = _MARKS) -> bool:
    """Whether the line is a comment, and not a row that starts with a spreadsheet's error value."""
    start = line.lstrip(' \t"')
    return start.startswith(marks) and not start.lower().startswith(cells.SHEET_ERRORS)


def is_blank(line: str) -> bool:
    """Whether the line holds nothing but separators, a rule or a code fence."""
    return _RULE.fullmatch(line) is not None


def find_layout(text: str, delimiter: str | None = None) -> Layout:
    """The layout of the table that this text starts."""
    if simple := _simple_layout(text):
        return simple
    lines = text[:_SAMPLE_CHARACTERS].split("\n")
    comments = next((n for n, line in enumerate(lines) if line and not is_comment(line)), 0)
    lines = lines[: -1 if len(text) > _SAMPLE_CHARACTERS and len(lines) > 1 else None][
        : comments + _SAMPLE_LINES
    ]
    first = next((line for line in lines if not is_blank(line)), "")
    marks = tuple(mark for mark in _MARKS if mark == "#" or first.lstrip().startswith(mark))
    filled = [n for n, line in enumerate(lines) if not is_blank(line) and not is_comment(line, marks)]
    if not filled:
        raise InputError("the file holds no rows of data")
    if numbered := _may_number_stars(*(lines[n] for n in filled[:_SAMPLE_ROWS])):
        filled = sorted(
            {*filled, *(n for n in range(filled[0], len(lines)) if _NUMBERED_STAR.match(lines[n]))}
        )
    # Titles come first and totals last, so the lines that follow the middle are the surest rows.
    sample = [lines[n] for n in filled[len(filled) // 2 :][:_SAMPLE_ROWS]]
    if len(filled) < 10:
        sample = [line for line in (lines[n] for n in filled) if re.search(r"\d", line)] or sample
    delimiter = delimiter or _find_delimiter(sample, [lines[n] for n in filled[:_SAMPLE_ROWS]])
    rows = [split(line, delimiter) for line in sample]
    width = _usual_width(rows)
    limits.check(width, limits.MAX_COLUMNS, "columns")
    columns = [[row[c] for row in rows if c < len(row)] for c in range(width)]
    numeric = [c for c, column in enumerate(columns) if _is_numeric(column)]

    def is_row(n: int) -> bool:
        row = split(lines[n], delimiter)
        values = [row[c] if c < len(row) else "absent" for c in numeric]
        return any(map(cells.is_value, values)) and all(
            cells.is_value(v) or cells.is_missing(v) for v in values
        )

    start = next(filter(is_row, filled), len(lines))
    header, names = _find_header(lines, start, set(filled), delimiter, width)
    if delimiter == "\t" and 1 < len(names) == len(sample[0].split()) < width:
        return find_layout(text, SPACES)  # Runs of tabs line the columns up.
    units: list[str] = []
    if header is None:
        names, units = _numbered_columns(lines[:start], width)
        if re.fullmatch(r",?0,1(,\d+)*", lines[filled[0]]) and len(filled) > 1:
            start = filled[1]  # pandas numbers the columns that have no names.
        # A damaged first row must be reported as one, and never taken for a title.
        above = [n for n in filled if n < start and _DECIMAL.search(split(lines[n], delimiter)[0])]
        above = [n for n in above if any(map(cells.is_value, split(lines[n], delimiter)))]
        start = min((n for n in above if len(split(lines[n], delimiter)) == width), default=start)
    else:
        start, units = _below_header(lines, header, start, set(filled), delimiter, len(names), numeric)
    proved = [cells.decimal_mark(column) for column in columns]
    # Where no column proves the mark, the one that the numbers use is a decimal mark, since times need one.
    commas = any("," in cell for c in numeric for cell in columns[c])
    in_use = "," if "," in proved or (commas and "." not in proved) else "."
    return Layout(
        delimiter=delimiter,
        names=tuple(names),
        units=_padded(units, len(names), ""),
        first_row=start,
        decimals=_padded([mark or in_use for mark in proved], len(names), in_use),
        preamble=tuple(lines[:start]),
        comment_marks=marks,
        numbered_stars=numbered,
    )


def _may_number_stars(header: str, *rows: str) -> bool:
    """Whether the first column names stars, and none by a bare number: then `#1` is no row put out of use."""
    name = re.split(r"[,;|\t ]", header.strip(' "'), maxsplit=1)[0]
    return key(name) in (*STAR_IDS, *LIKELY_STAR_IDS) and not any(
        row.lstrip(' "')[:1].isdigit() for row in rows
    )


def _simple_layout(text: str) -> Layout | None:
    """The layout of a plain CSV file, which a weekly delivery has thousands of."""
    header, row, *_ = [*text[:2000].split("\n", 2), ""]
    if not (_SIMPLE_ROW.fullmatch(header) and _SIMPLE_ROW.fullmatch(row)):
        return None
    names, values = tuple(header.split(",")), row.split(",")
    if len(names) != len(values) or sum(map(is_known, names)) < 2 or any(map(is_known, values)):
        return None
    if sum(value.lstrip("-").replace(".", "", 1).isdigit() for value in values) < 2:
        return None
    count = len(names)
    return Layout(
        delimiter=",",
        names=names,
        units=("",) * count,
        first_row=1,
        decimals=(".",) * count,
        numbered_stars=_may_number_stars(header, row),
    )


def _padded(values: Sequence[str], count: int, filler: str) -> tuple[str, ...]:
    return (*values, *[filler] * count)[:count]


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _is_numeric(column: Sequence[str]) -> bool:
    present = [cell for cell in column if not cells.is_missing(cell)]
    return 2 * sum(map(cells.is_value, present)) > len(present)


def _find_delimiter(sample: Sequence[str], top: Sequence[str]) -> str:
    """What splits the rows evenly. Where several marks do, as in ids that hold one, the header decides."""
    shares, merits = {}, {}
    for delimiter in FORMATS:
        rows = [split(line, delimiter) for line in sample]
        width = _usual_width(rows)
        shares[delimiter] = sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0
        headers = (split(line, delimiter) for line in top)
        named = any(len(row) == width and sum(map(is_known, row)) > 1 for row in headers)
        merits[delimiter] = (named, sum(map(cells.is_value, rows[0][:20])))
    if shares[SPACES] and all(
        re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", word, re.I) for word in sample[0].split()
    ):
        shares[","] = 0  # The commas are decimal marks.
    if shares[SPACES] > 0.9 and any(re.search(r"\d +[-+]?\d+\.\d+(\s|$)", line) for line in sample):
        shares["\t"] = 0  # Spaces and tabs both separate.
    if even := [delimiter for delimiter, share in shares.items() if share >= 0.5 and delimiter != SPACES]:
        return max(even, key=merits.__getitem__)
    return max(shares, key=shares.__getitem__) if any(shares.values()) else ","


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    """The line's names, split in whichever way gives one for each column."""
    line = re.sub(r"^[ \t]*(?:[#%!\\]+|//)[ \t]*(?:(?:columns?|fields?) *[:=] *)?", "", line, flags=re.I)
    ways = [split(line, delimiter)]
    ways += [
        [cell for cell in way if cell.strip()] for way in (ways[0], line.split(","), re.split(r"\s\s+", line))
    ]
    if delimiter == SPACES:
        ways.insert(0, _NAME.findall(line) if '"' not in line else ways[0])
    else:
        ways.append(_NAME.findall(line) if delimiter not in line else [])
    return [name.strip().strip("'\",") for name in next((way for way in ways if len(way) == width), ways[0])]


def _find_header(
    lines: Sequence[str], start: int, filled: set[int], delimiter: str, width: int
) -> tuple[int | None, list[str]]:
    """The line above `start` that best names the columns, and its names."""
    best: tuple[tuple[int, ...], int | None, list[str]] = ((), None, [])
    for n in range(start):
        names = _header_cells(lines[n], delimiter, width)
        words = [name for name in names if name]
        if not words or is_blank(lines[n]) or any(cells.is_value(name) for name in words[:1]):
            continue
        known, fits, bare = sum(map(is_known, words)), len(names) == width, n in filled
        if any(name.lower() in _PROSE or name == "=" or name.endswith(":") for name in words):
            continue
        if known < 2 and any(map(cells.is_value, words)):
            continue
        wordy = delimiter == SPACES or not bare
        if (fits and (known or (bare and not wordy and len(words) > 1))) or known >= max(
            2, len(words) if wordy else 0
        ):
            # Of lines that name as much, the first is the header and the next its units.
            rank = (min(known, 2) + (bare and known > 0), fits, known, -n if known else n)
            best = max(best, (rank, n, names), key=lambda each: each[0])
    _, header, names = best
    if header is None:
        return None, []
    if len(names) == width - 1 and header in filled and delimiter != "," and lines[header].startswith('"'):
        return header, ["", *names]  # R leaves its column of row names unnamed.
    if header not in filled or delimiter == SPACES:
        return header, list(_padded(names, max(width, len(names)), ""))
    return header, names


def _below_header(
    lines: Sequence[str],
    header: int,
    start: int,
    filled: set[int],
    delimiter: str,
    count: int,
    numeric: Sequence[int],
) -> tuple[int, list[str]]:
    """The first row, and the units that stand between it and the header."""
    units: list[str] = []
    for n in range(header + 1, start):
        if re.match(r"\W*[^\W\d][\w ]*: ", lines[n]):
            continue  # A remark, such as "Filter: R".
        row = _header_cells(lines[n], delimiter, count)
        is_text = not any(cells.is_value(cell) for cell in row)
        ruled = any(line.count("-") > 2 and is_blank(line) for line in lines[n + 1 : start])
        is_text &= ruled or not all(cells.is_missing(cell) for cell in row[1:])
        # Units stand over numbers. Words in the other columns alone are a row with its numbers missing.
        over_numbers = any(row[c] for c in numeric if c < len(row))
        if n in filled and (units or not is_text or not over_numbers or start == len(lines)):
            return n, units
        if n in filled or (n == header + 1 and is_text and len(row) == count and header not in filled):
            units = row
    return start, units


def _numbered_columns(preamble: Sequence[str], width: int) -> tuple[list[str], list[str]]:
    """Names and descriptions from comments that list the columns, one a line, counting from 0 or 1."""
    names: list[str] = []
    descriptions: list[str] = []
    previous = -2
    for found in filter(None, map(_NUMBERED.fullmatch, preamble)):
        number = int(found[1])
        if number != previous + 1 or len(names) >= width:
            if len(names) == width:
                break
            names, descriptions = [], []
        if names or number <= 1:
            names.append(found[2].rstrip(":,"))
            descriptions.append(found[3].strip(" -:"))
        previous = number
    if len(names) == width and any(map(is_known, names)):
        return names, descriptions
    return [""] * width, []
