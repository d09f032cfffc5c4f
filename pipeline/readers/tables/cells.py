"""Cells of text as numbers, dates and flags, in the spellings that people and spreadsheets use."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats

UNIX_EPOCH_JD = 2440587.5
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!", "#na")
MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "<na>", "nat", "null", "none", "nil", "missing", "masked", "indef"}
    | {"-", "--", "---", "–", "—", ".", "...", "?", "\\n", "∞", "-∞", *SHEET_ERRORS}
)
_GOOD_FLAGS = frozenset({"g", "good", "ok", "false", "f", "no", "valid"})
_PLAIN = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)"
_LIMIT = re.compile(r"[<>]=? ?-?[\d.,]+")
_NUMBER = re.compile(_PLAIN, re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark} '’]\d{{3}})+") for mark in ".,"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?P<a>\d{4}|\d\d?|[a-z]{3,9})(?P<mark>[-/. ])(?P<b>\d\d?|[a-z]{3,9}),?[-/. ](?P<c>\d{4}|\d\d?)"
    r"(?:(?:t|,? +|_)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))? ?(?P<half>am|pm)?)?"
    r" ?(?:z|utc|gmt|ut)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?",
    re.ASCII,
)
_LONGEST_VALUE = 400


class BadCell(ValueError):
    """A cell that cannot be read. The caller knows its line and column."""

    def __init__(self, index: int, expected: str, cell: str) -> None:
        super().__init__(f"expected {expected}; got {cell.strip()[:40]!r}")
        self.index = index


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    """Whether the cell says that it has no value, or gives only a limit."""
    return (text := _tidy(cell)) in MISSING or _LIMIT.fullmatch(text) is not None


def is_date(cell: str) -> bool:
    """Whether the cell looks like a calendar date."""
    found = _DATE.fullmatch(_tidy(cell))
    return found is not None and any(len(found[part]) == 4 and found[part].isdigit() for part in "ac")


def is_value(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark, or a date."""
    text = _tidy(cell)
    return _number(text, ".") is not None or _number(text, ",") is not None or is_date(text)


def _number(text: str, decimal: str) -> float | None:
    if len(text) > _LONGEST_VALUE:
        return None
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED["," if decimal == "." else "."].fullmatch(whole):
        whole = re.sub(r"[^-+\d]", "", whole)
    # Fortran writes 1.5D+03.
    text = f"{whole}.{fraction.replace('d', 'e')}" if mark else whole
    return float(text) if _NUMBER.fullmatch(text) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that a column proves; None where every cell, like 1,234, can be read both ways."""
    votes = {".": 0, ",": 0}
    for text in map(_tidy, cells):
        for mark, other in (".,", ",."):
            if mark in text and _number(text, mark) is not None:
                # Where the other reading exists and differs, the mark may be grouping thousands.
                votes[mark] += _number(text, other) in (None, _number(text, mark))
            elif text.count(other) > 1 and _number(text, mark) is not None:
                votes[mark] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def numbers(cells: Sequence[str], decimal: str = ".") -> Floats:
    """The cells' values, with NaN for those that say they have none."""
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        text = _tidy(cell)
        value = float(text) if decimal == "." and _NUMBER.fullmatch(text) else _number(text, decimal)
        if value is None and not is_missing(text):
            raise BadCell(index, "a number", cell)
        values[index] = np.nan if value is None else value
    return values


def flags(cells: Sequence[str], decimal: str = ".") -> Floats:
    """Flag bits. A word such as G or ok is 0, and any other word is 1."""
    known: dict[str, float] = {}
    for cell in set(cells):
        text = _tidy(cell)
        value = int(text, 0) if re.fullmatch(r"0x[\da-f]{1,8}|0b[01]{1,32}", text) else _number(text, decimal)
        known[cell] = float(text not in _GOOD_FLAGS and text not in MISSING) if value is None else value
    return np.array([known[cell] for cell in cells], dtype=np.float64)


def julian_dates(cells: Sequence[str]) -> Floats:
    """Calendar dates as Julian dates on their own scale, with any time zone taken out."""
    matches = [_DATE.fullmatch(_tidy(cell)) for cell in cells]
    slashed = [m for m in matches if m and len(m["a"]) <= 2 and m["b"].isdigit() and m["mark"] != "."]
    day_first = any(int(found["a"]) > 12 for found in slashed)
    if slashed and day_first == any(int(found["b"]) > 12 for found in slashed):
        index = matches.index(slashed[0])
        raise BadCell(index, "a date that tells the day from the month, such as 2024-01-31", cells[index])
    days = np.full(len(cells), np.nan)
    for index, (cell, found) in enumerate(zip(cells, matches, strict=True)):
        try:
            if found:
                days[index] = _julian_date(found, day_first)
            elif not is_missing(cell):
                raise ValueError(cell)
        except ValueError:
            raise BadCell(index, "a date such as 2024-01-31T23:59:00", cell) from None
    return days


def _julian_date(found: re.Match[str], day_first: bool) -> float:
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isdigit() and (day_first or found["mark"] == "." or b.isalpha()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    hour, minute = int(found["h"] or 0), int(found["m"] or 0)
    second = float((found["s"] or "0").replace(",", "."))
    if len(year) != 4 or hour > 24 or minute > 59 or second >= 61:
        raise ValueError(found[0])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    zone = (60 * int(found["zh"] or 0) + int(found["zm"] or 0)) * (-1 if found["sign"] == "-" else 1)
    midnight = date(int(year), int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day))
    seconds = 3600 * hour + 60 * (minute - zone) + second
    return UNIX_EPOCH_JD + (midnight - date(1970, 1, 1)).days + seconds / SECONDS_PER_DAY
