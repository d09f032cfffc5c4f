"""A table of any format, whose columns are read only when they are wanted."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trufas.pipeline.arrays import Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.pixels import Stamp
from trufas.pipeline.readers.tables import cells, limits
from trufas.pipeline.readers.tables.names import key


class Kind(Enum):
    """What a column is wanted as. A time is a number or a calendar date; a label stays text."""

    NUMBER = auto()
    TIME = auto()
    FLAG = auto()
    LABEL = auto()


Wanted = Mapping[int, Kind]
BATCH_ROWS = 100_000
SHORT_ROW = "too few cells to tell which is missing"


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of text, as an index into its distinct values."""

    codes: NDArray[np.int32]
    names: list[str]

    @classmethod
    def of(cls, values: Sequence[str]) -> "Labels":
        """Index these values."""
        seen: dict[str, int] = {}
        return cls(np.array([seen.setdefault(value, len(seen)) for value in values], np.int32), list(seen))


@dataclass(eq=False)
class Rows:
    """Some or all rows of the wanted columns, by column number.

    Attributes:
        numbers: Values, with NaN for none. Calendar dates are Julian dates.
        labels: The columns wanted as text.
        dated: The columns that held calendar dates.
        skipped: The number of rows that were no data, for each reason.
    """

    numbers: dict[int, Floats] = field(default_factory=dict)
    labels: dict[int, Labels] = field(default_factory=dict)
    dated: set[int] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        columns: list[np.ndarray] = [*self.numbers.values(), *(each.codes for each in self.labels.values())]
        return len(columns[0]) if columns else 0

    def add_text(self, column: int, kind: Kind, values: Sequence[str], decimal: str = ".") -> None:
        """Parse a column of text."""
        if kind is Kind.LABEL:
            self.labels[column] = Labels.of(values)
        elif kind is Kind.FLAG:
            self.numbers[column] = cells.flags(values, decimal)
        elif kind is Kind.TIME and cells.is_date(next((v for v in values if not cells.is_missing(v)), "")):
            self.numbers[column] = cells.julian_dates(values)
            self.dated.add(column)
        else:
            self.numbers[column] = cells.numbers(values, decimal)

    def add_array(self, column: int, kind: Kind, values: np.ndarray, name: str, rows_above: int = 0) -> None:
        """Copy a column of any type and byte order, masked or not."""
        data, masked = np.asarray(np.ma.getdata(values)), np.ma.getmaskarray(values)
        if data.ndim == 2 and data.shape[1] == 1:
            data, masked = data[:, 0], masked[:, 0]
        if data.ndim != 1:
            raise InputError(f"expected one value a row in {name}; got an array of shape {data.shape}")
        if kind is Kind.LABEL or data.dtype.kind in "OSU":
            text = [
                "" if hidden else _text(value) for value, hidden in zip(data.tolist(), masked, strict=True)
            ]
            try:
                self.add_text(column, kind, text)
            except cells.BadCell as bad:
                raise InputError(f"row {rows_above + bad.index + 1} of {name}: {bad}") from None
            return
        if kind is Kind.TIME and data.dtype.kind in "Mm":
            is_date = data.dtype.kind == "M"
            since = data.astype("datetime64[us]") - np.datetime64(0, "us") if is_date else data
            numbers = since / np.timedelta64(1, "D") + (cells.UNIX_EPOCH_JD if is_date else 0)
            self.dated |= {column} if is_date else set()
        elif data.dtype.kind in "fiub":
            with np.errstate(invalid="ignore", over="ignore"):
                numbers = data.astype(np.float64)
        else:
            raise InputError(f"expected real numbers in {name}; got {data.dtype}")
        numbers[masked] = np.nan
        self.numbers[column] = numbers


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # A column of whole numbers with a gap in it has been through floating point.
    if isinstance(value, float) and (value != value or value.is_integer()):
        return f"{value:.0f}" if value == value else ""
    return "" if value is None else str(value)


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table's header, and the means to read its rows.

    Attributes:
        format: The format, for people.
        names: The column names; empty strings where there are none.
        units: Each column's unit, or whatever else the header says of its values.
        most_rows: No fewer than the rows that it holds.
        batches: Yields the wanted columns, a batch of rows at a time.
        keywords: The header's keywords, in upper case.
        comments: The header's free text.
        stamp: The pixels that its flux was summed from, with a frame for each row.
        notes: What was done to make its columns.
    """

    format: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    most_rows: int
    batches: Callable[[Wanted], Iterator[Rows]]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    comments: str = ""
    stamp: Stamp | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        limits.check(self.most_rows, limits.MAX_ROWS, "rows")
        limits.check(len(self.names), limits.MAX_COLUMNS, "columns")

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has, in any case and punctuation."""
        keys = [key(name) for name in self.names]
        return next((keys.index(key(name)) for name in names if key(name) in keys), None)

    def title(self, column: int) -> str:
        """The column, for people."""
        return self.names[column] or f"column {column + 1}"

    def text(self, *keywords: str) -> str | None:
        """The first of these keywords that has a value."""
        values = (_text(self.keywords.get(name)).strip() for name in keywords)
        return next((value for value in values if not cells.is_missing(value)), None)

    def number(self, *keywords: str) -> float | None:
        """The first of these keywords that has a finite number."""
        for name in keywords:
            try:
                if np.isfinite(value := float((self.text(name) or "").split()[0])):
                    return value
            except (ValueError, IndexError):
                continue
        return None

    def has_values(self, column: int, kind: Kind = Kind.NUMBER) -> bool:
        """Whether the column holds any finite value."""
        return any(np.isfinite(rows.numbers[column]).any() for rows in self.batches({column: kind}))

    def read(self, wanted: Wanted, most_labels: int = limits.MAX_STARS) -> Rows:
        """The wanted columns, whole. Labels are stripped of spaces, and their accents are composed."""
        whole, count = Rows(), 0
        seen: dict[int, dict[str, int]] = {c: {} for c, kind in wanted.items() if kind is Kind.LABEL}
        codes = {column: np.empty(self.most_rows, np.int32) for column in seen}
        numbers = {column: np.empty(self.most_rows) for column in wanted if column not in seen}
        for rows in self.batches(wanted):
            end = count + len(rows)
            if end > self.most_rows:
                raise InputError(
                    "the file holds more rows than it did or said at first; is it being written?"
                )
            for column, values in rows.numbers.items():
                numbers[column][count:end] = values
            for column, labels in rows.labels.items():
                names = (
                    unicodedata.normalize("NFC", name.replace("\xa0", " ").strip()) for name in labels.names
                )
                index = [seen[column].setdefault(name, len(seen[column])) for name in names]
                codes[column][count:end] = np.array(index, np.int32)[labels.codes]
                limits.check(len(seen[column]), most_labels, f"different values in {self.title(column)}")
            whole.dated |= rows.dated
            whole.skipped.update(rows.skipped)
            count = end
        whole.numbers = {column: values[:count] for column, values in numbers.items()}
        whole.labels = {column: Labels(codes[column][:count], list(seen[column])) for column in seen}
        return whole


def array_table(
    format: str,
    names: Sequence[str],
    length: int,
    column: Callable[[int], np.ndarray],
    units: Sequence[str] | None = None,
    keywords: Mapping[str, Any] | None = None,
) -> Table:
    """A table whose columns are arrays, each fetched by its number."""

    def batches(wanted: Wanted) -> Iterator[Rows]:
        arrays = {index: column(index) for index in wanted}
        for start in range(0, max(length, 1), BATCH_ROWS):
            rows = Rows()
            for index, kind in wanted.items():
                title = names[index] or f"column {index + 1}"
                rows.add_array(index, kind, arrays[index][start : start + BATCH_ROWS], title, start)
            yield rows

    return Table(
        format=format,
        names=tuple(names),
        units=tuple(units or [""] * len(names)),
        most_rows=length,
        batches=batches,
        keywords=keywords or {},
    )


def astropy_time_label(form: str, scale: str) -> str:
    """How a header would describe an astropy `Time`. One in TDB is taken to be barycentric."""
    if form in ("jd", "mjd"):
        return f"{'b' if scale == 'tdb' else ''}{form} {scale}"
    return f"{form} {scale}"
