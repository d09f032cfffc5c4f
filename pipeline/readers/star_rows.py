"""Tables in which each row names a star: catalogues, and lists of known objects."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.reading import checked_star_id
from trufas.pipeline.readers.tables import cells, limits, names
from trufas.pipeline.readers.tables.table import SHORT_ROW, Kind, Table

Warn = Callable[[str], None]
# One row in this many may be faulty. More suggest that the table was misunderstood.
_ROWS_A_FAULT = 20
_CELLS_AT_ONCE = 256
# Of a star's or a planet's rows, the one that sorts last by this column is the archive's choice.
_PREFERENCES = ("defaultflag", "stdelivname")
_CATALOGUE_OF = {column: name for name, columns in names.CATALOGUE_IDS.items() for column in columns}
_SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3}) ?([:hd° ]) ?(\d\d?(?:[.,]\d*)?)(?: ?[:m'′ ] ?(\d\d?(?:[.,]\d*)?))? ?[ms'\"″]?",
    re.ASCII,
)
_WHOLE = re.compile(r"(\d+|\d{1,3}(?:[,. '’]\d{3})+)(?:[.,]0)?")
# A space always groups. A point or a comma does if another mark follows.
_GROUPED = re.compile(r"-?\d{1,3}(?:([ '’\u202f])\d{3}|([.,])\d{3}(?=[.,]))[\d ,.'’\u202f]*")
_DEGREES_PER_HOUR = 15.0


def star_column(table: Table, order: Sequence[str]) -> tuple[int | None, str]:
    """The column that names the stars, and the catalogue of its bare numbers."""
    column = table.find(*names.STAR_IDS, "epichostname", *order, *_CATALOGUE_OF, "hostname")
    name = "" if column is None else names.key(table.names[column])
    # The TIC's own exports have its numbers in `ID`, beside a row number and those of other catalogues.
    if name in ("objid", "kic", "id") and None not in (own := table.find("id"), table.find("tmag")):
        return own, "TIC"
    return column, _CATALOGUE_OF.get(name, "")


def position_columns(table: Table) -> tuple[int | None, int | None]:
    """Those of right ascension and declination."""
    return table.find(*names.RIGHT_ASCENSIONS), table.find(*names.DECLINATIONS)


class StarRows:
    """Some columns of such a table. A column that is None has only empty cells.

    Attributes:
        ids: Each row's star, with its catalogue; empty where the row names none.
        faults: What could not be read.
        preferred: The rows' numbers, the archive's own choices first.
    """

    def __init__(self, table: Table, star_id: int, catalogue: str, columns: Iterable[int | None]) -> None:
        limits.check(table.most_rows, limits.MAX_LISTED_ROWS, "rows in a list of stars")
        host = table.find("hostname") if catalogue == "EPIC" else None
        preference = table.find(*_PREFERENCES)
        wanted = {each: Kind.LABEL for each in (star_id, host, preference, *columns) if each is not None}
        rows = table.read(wanted, limits.MAX_LISTED_ROWS)
        if rows.skipped[SHORT_ROW]:
            raise InputError(f"some rows have {SHORT_ROW}; write nan in empty cells")
        self.table, self.catalogue, self.labels, self.length = table, catalogue, rows.labels, len(rows)
        self.faults: list[str] = []
        for line in (each for each in rows.skipped if each.startswith("line ")):
            self.fault(line, "the row is skipped")
        own = rows.labels[star_id]
        ids = [_with_catalogue(checked_star_id(name), catalogue) for name in own.names]
        self.ids = [ids[code] or name or "" for code, name in zip(own.codes, self.words(host), strict=True)]
        choices = self.words(preference)
        self.preferred = sorted(range(self.length), key=lambda n: choices[n] or "", reverse=True)

    def fault(self, cause: str, outcome: str) -> None:
        """Note a fault.

        Raises:
            InputError: It is one too many.
        """
        if len(self.faults) >= self.length // _ROWS_A_FAULT:
            more = f"; {len(self.faults):,} more rows are faulty too" if self.faults else ""
            raise InputError(cause + more)
        self.faults.append(f"{cause}; {outcome}")

    def words(self, column: int | None) -> list[str | None]:
        """The cells as text."""
        if column is None:
            return [None] * self.length
        words = [None if cells.is_missing(cell) else cell for cell in self.labels[column].names]
        return [words[code] for code in self.labels[column].codes]

    def numbers(
        self, column: int | None, limit: float = np.inf, right_ascension: bool = False
    ) -> list[float | None]:
        """The cells as numbers within a limit either side of zero. Any other is a fault, and is left out."""
        if column is None:
            return [None] * self.length
        table, codes, text = self.table, self.labels[column].codes, list(self.labels[column].names)
        title = f"{table.names[column]} {table.units[column]}"
        unit = _DEGREES_PER_HOUR if right_ascension and re.search(r"hour|[(\[ ]h\b", title) else 1.0
        numbers, start = np.full(len(text), np.nan), 0
        while start < len(text):
            try:
                some = numbers[start : start + _CELLS_AT_ONCE]
                some[:] = _numbers(text[start : start + some.size], right_ascension, unit)
                if (wrong := np.flatnonzero(np.abs(some) > limit)).size:
                    index = int(wrong[0])
                    raise cells.BadCell(index, f"a value from {-limit:g} to {limit:g}", text[start + index])
                start += some.size
            except cells.BadCell as bad:
                text[start + bad.index] = ""
                for row in np.flatnonzero(codes == start + bad.index):
                    self.fault(f"star {self.ids[row]}, {table.title(column)}: {bad}", "it is left out")
        return [None if number != number else number for number in numbers[codes].tolist()]

    def positions(self, ra: int | None, dec: int | None) -> list[tuple[float, float] | tuple[None, None]]:
        """Each row's right ascension and declination, in degrees."""
        pairs = zip(self.numbers(ra, 360, right_ascension=True), self.numbers(dec, 90), strict=True)
        return [
            (None, None) if east is None or north is None else (east % 360, north) for east, north in pairs
        ]


def _with_catalogue(star_id: str, catalogue: str) -> str:
    number = _WHOLE.fullmatch(star_id) if catalogue else None
    return f"{catalogue} {re.sub('[^0-9]', '', number[1])}" if number else star_id


def with_point(cell: str) -> str:
    """A number with a decimal point and no groups of thousands. A comma by itself is a decimal mark."""
    if found := _GROUPED.fullmatch(cell):
        cell = cell.replace(found[1] or found[2], "")
    return cell.replace(",", ".")


def _numbers(column: list[str], right_ascension: bool, unit: float) -> np.ndarray:
    """Decimal values times `unit`, and sexagesimal ones in degrees."""
    angles = {n: found for n, cell in enumerate(column) if (found := _SEXAGESIMAL.fullmatch(cell))}
    plain = ["" if n in angles else cell.removesuffix("°") for n, cell in enumerate(column)]
    numbers = unit * cells.numbers(list(map(with_point, plain)))
    for n, found in angles.items():
        sign, whole, mark, minutes, seconds = (part.replace(",", ".") for part in found.groups(default="0"))
        if float(minutes) >= 60 or float(seconds) > 60:
            raise cells.BadCell(n, "minutes and seconds below 60", column[n])
        angle = (float(whole) + float(minutes) / 60 + float(seconds) / 3600) * (
            -1 if sign in ("-", "−") else 1
        )
        numbers[n] = angle * (_DEGREES_PER_HOUR if right_ascension and mark not in "d°" else 1)
    return numbers
