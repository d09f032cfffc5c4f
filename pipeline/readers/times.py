"""What a column's times count, and their conversion to BJD(TDB)."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, SECONDS_PER_DAY, Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.reading import FIRST_JD, LAST_JD, Place, StarInfo
from trufas.pipeline.readers.tables.cells import UNIX_EPOCH_JD
from trufas.pipeline.readers.tables.table import Table

_FIRST_UNIX_S = 1e8
MJD_OFFSET = 2400000.5
REDUCED_OFFSET = 2400000.0
COROT_OFFSET = 2451545.0
BKJD_OFFSET, BTJD_OFFSET = 2454833.0, 2457000.0


@dataclass(frozen=True)
class TimeFormat:
    """How values become Julian dates: `value * unit_days + offset`.

    Attributes:
        offset: None where it is not known.
        place: None where it is not stated.
        scale: utc, tai, tt or tdb; None where it is not stated.
        unit_days: The length of the values' unit.
        calendar: The file has calendar dates, which the parser made Julian ones.
    """

    offset: float | None = None
    place: Place | None = None
    scale: str | None = None
    unit_days: float = 1.0
    calendar: bool = False

    @property
    def timed_at(self) -> Place:
        """The place, or the usual one for the scale."""
        return self.place or (Place.EARTH if self.scale == "utc" else Place.BARYCENTRE)

    def days(self, values: Floats) -> Floats:
        """The values as Julian dates of this place and scale, or as days from their own zero."""
        days = values if self.unit_days == 1 else values * self.unit_days
        return days + self.offset if self.offset else days

    def __str__(self) -> str:
        scale = f"({self.scale.upper()})" if self.scale else ""
        if self.calendar:
            return f"calendar dates {scale}".strip()
        if self.offset is None:
            return "counted from an unknown zero"
        unit = "" if self.unit_days == 1 else f", in units of {self.unit_days * SECONDS_PER_DAY:g} s"
        return f"{self.place or 'Julian date'}{scale}{f' - {self.offset:.10g}' if self.offset else ''}{unit}"


_SECOND = 1 / SECONDS_PER_DAY
_FAMILIES = {
    "bjd": TimeFormat(0.0, Place.BARYCENTRE),
    "hjd": TimeFormat(0.0, Place.SUN, "utc"),
    "jd": TimeFormat(0.0, Place.EARTH),
    "mjd": TimeFormat(MJD_OFFSET, Place.EARTH),
    "bmjd": TimeFormat(MJD_OFFSET, Place.BARYCENTRE),
    "hmjd": TimeFormat(MJD_OFFSET, Place.SUN, "utc"),
    "rjd": TimeFormat(REDUCED_OFFSET, Place.EARTH),
    "bkjd": TimeFormat(BKJD_OFFSET, Place.BARYCENTRE, "tdb"),
    "btjd": TimeFormat(BTJD_OFFSET, Place.BARYCENTRE, "tdb"),
    "corot": TimeFormat(COROT_OFFSET, Place.SUN),
    "iso": TimeFormat(0.0, Place.EARTH, "utc", calendar=True),
    "unix": TimeFormat(UNIX_EPOCH_JD, Place.EARTH, "utc", _SECOND),
    "own": TimeFormat(),
    "years": TimeFormat(unit_days=365.25),
    "hours": TimeFormat(unit_days=1 / HOURS_PER_DAY),
    "minutes": TimeFormat(unit_days=60 * _SECOND),
    "seconds": TimeFormat(unit_days=_SECOND),
}
_FAMILY = re.compile(r"(?<![a-z])(b[mkt]?jd|hm?jd|[mr]?jd|unix)(?:tdb|utc|tt|tai)?(?![a-z])")
_SCALE = re.compile(r"(?:(?<![a-z])|(?<=jd))(tdb|utc|tt|tai)(?![a-z])")
_OFFSET = re.compile(r"(?:[-−–_]|minus|jd)\s*(2,?4\d\d,?\d{3}(?:\.\d+)?)(?!\d)")
_UNITS = tuple(
    (re.compile(rf"(?<![a-z])(?:{words})(?![a-z])"), _FAMILIES[name].unit_days)
    for name, words in (
        ("seconds", "s|secs?|seconds"),
        ("minutes", "min|minutes"),
        ("hours", "h|hrs?|hours"),
        ("years", "yrs?|years|decimalyear|jyear"),
    )
)
_PLACES = {"SOL": Place.BARYCENTRE, "BAR": Place.BARYCENTRE, "HEL": Place.SUN, "GEO": Place.EARTH}
_PLACES |= {"TOP": Place.EARTH, "LOC": Place.EARTH}
_WORDS = {"barycentric": "b", "heliocentric": "h", "modified": "m", "reduced": "r"}


def named_format(name: str) -> TimeFormat:
    """The format of a valid `ReadOptions.time_format`, such as bjd_utc-2450000."""
    name, _, offset = name.partition("-")
    family, _, scale = name.partition("_")
    base = _FAMILIES[family]
    return replace(base, scale=scale or base.scale, offset=float(offset) if offset else base.offset)


@lru_cache(maxsize=256)
def described_format(label: str) -> TimeFormat:
    """The format that a column's name or unit spells out, as in "Time (BJD_TDB - 2457000)"."""
    label = re.sub(
        r"(?:(barycentric|heliocentric|modified|reduced)[ _]?)?julian[ _]?da(?:te|y)s?",
        lambda found: _WORDS.get(found[1], "") + "jd",
        label.lower().replace("j.d.", "jd"),
    )
    label = re.sub(r"^timestamp\s*$", "unix", label)
    family, scale, offset = _FAMILY.search(label), _SCALE.search(label), _OFFSET.search(label)
    base = _FAMILIES[family[1]] if family else TimeFormat()
    if not family:
        # A long label is a description, where "5 min bins" names no unit and "in minutes" does.
        label = label if len(label.split()) <= 3 else " ".join(re.findall(r"(?:\bin |[(\[])([a-z]+)", label))
        base = replace(base, unit_days=next((days for words, days in _UNITS if words.search(label)), 1.0))
    # A column named BJD often holds days from an offset that it does not state.
    zero = float(offset[1].replace(",", "")) if offset else base.offset or None
    return replace(base, offset=zero, scale=scale[1] if scale else base.scale)


def stated_format(table: Table, column: int) -> TimeFormat:
    """What the table says of a column's times: in its name, its unit, the keywords or the comments."""
    stated = described_format(f"{table.names[column]} {table.units[column]}")
    if table.keywords:
        scale = (table.text("TIMESYS") or "").lower()
        place = _PLACES.get((table.text("TIMEREF", "TREFPOS") or "").upper()[:3])
        offset = stated.offset
        for prefix, zero in (("BJD", 0.0), ("JD", 0.0), ("MJD", MJD_OFFSET)):
            whole = table.number(f"{prefix}REFI", f"{prefix}REF")
            if whole is not None and offset is None:
                offset = (
                    zero
                    + whole
                    + (table.number(f"{prefix}REFF") or 0)
                    + (table.number("TIMEZERO") or 0) * _unit(table, stated)
                )
                place = Place.BARYCENTRE if prefix == "BJD" else place
        stated = replace(
            stated,
            offset=offset,
            # astropy writes TOPOCENTER for any time, and nobody keeps topocentric times in TDB.
            place=stated.place or (Place.BARYCENTRE if scale == "tdb" else place),
            scale=stated.scale or (scale if _SCALE.fullmatch(scale) else None),
            unit_days=_unit(table, stated),
        )
    if stated.offset is None and table.comments:
        about = re.compile(rf"\b(times?|{re.escape(table.names[column] or 'time')})\b", re.IGNORECASE)
        hints = {described_format(line[:300]) for line in table.comments.split("\n") if about.search(line)}
        hints = {hint for hint in hints if hint.offset and hint.place and stated.place in (None, hint.place)}
        if len(hints) == 1:
            hint = hints.pop()
            stated = replace(hint, scale=stated.scale or hint.scale)
    return stated


def _unit(table: Table, stated: TimeFormat) -> float:
    if stated.place or stated.unit_days != 1:
        return stated.unit_days
    return described_format(table.text("TIMEUNIT") or "").unit_days


def is_julian_date(value: float) -> bool:
    """Whether a value can only be a full Julian date."""
    return FIRST_JD < value < LAST_JD


def settle_format(stated: TimeFormat, chosen: str | None, typical: float, dated: bool) -> TimeFormat:
    """The format in force, from what the file states, what the user chose and a typical value.

    Raises:
        InputError: The user's choice does not fit the values.
    """
    choice = named_format(chosen) if chosen else None
    if dated:
        if choice and choice.offset and not choice.calendar:
            raise InputError(f"expected numbers for --time-format {chosen}; got calendar dates")
        told = choice if choice and choice.offset is not None else stated
        scale = told.scale or ("tdb" if told.place is Place.BARYCENTRE else "utc")
        place = Place.BARYCENTRE if scale == "tdb" else told.place or Place.EARTH
        return TimeFormat(0.0, place, scale, calendar=True)
    if np.isnan(typical):
        return TimeFormat(0.0)
    if choice:
        if choice.calendar:
            raise InputError(
                f"expected calendar dates for --time-format {chosen}; got numbers near {typical:g}"
            )
        if choice.offset is not None and not is_julian_date(typical * choice.unit_days + choice.offset):
            raise InputError(
                f"times near {typical:.10g} are no dates of our era as --time-format {chosen}; "
                "give their offset, as in bjd-2450000, or keep them as they are with --time-format own"
            )
        return choice
    if stated.unit_days == 1 and is_julian_date(typical):
        return replace(stated, offset=0.0)
    # Any small number is a Unix time, of January 1970.
    if stated.offset == UNIX_EPOCH_JD and typical < _FIRST_UNIX_S:
        return settle_format(TimeFormat(), None, typical, dated)
    if stated.offset is not None and is_julian_date(typical * stated.unit_days + stated.offset):
        return stated
    return TimeFormat(unit_days=stated.unit_days)


def time_question(column: str, typical: float, form: TimeFormat) -> str:
    """The request for the option that places these times on the calendar."""
    own = next(name for name, each in _FAMILIES.items() if each == form)
    likely = "mjd, rjd (JD - 2400000)" if 30_000 < typical < 90_000 else "btjd, bkjd, corot"
    return (
        f"the values of {column}, near {typical:.6g}, are not full Julian dates, and the file does not say "
        f"what they count from; give --time-format {likely} or an offset as in bjd-2450000, or "
        f"--time-format {own} to keep the file's own zero"
    )


def to_bjd_tdb(values: Floats, form: TimeFormat, star: StarInfo) -> tuple[Floats, str]:
    """Finite values as BJD(TDB), or as days from their own zero, and a note of what was assumed."""
    days = form.days(values)
    if form.offset is None or days.size == 0:
        return days, ""
    placed = star.ra_deg is not None and star.dec_deg is not None
    place = form.timed_at
    scale = form.scale or ("utc" if place is Place.EARTH and placed else None)
    note = ""
    if place is Place.EARTH and not placed:
        note = (
            "the times are not barycentric and the star's position is not given, so epochs are good to 10 min"
        )
    elif place is Place.SUN and scale is None:
        note = "the heliocentric times state no time scale and are taken as BJD(TDB), which is good to 75 s"
    # TT stays within 2 ms of TDB.
    if scale is None or (scale in ("tt", "tdb") and (place is Place.BARYCENTRE or not placed)):
        return days, note
    from trufas.pipeline.readers.barycentre import correction_days

    return days + correction_days(days, scale, place, star), note


def clock_of(form: TimeFormat, star: StarInfo) -> str | None:
    """The place and scale of times that a position would correct, where the star has none. Stores keep it."""
    placed = star.ra_deg is not None and star.dec_deg is not None
    correctable = form.timed_at is Place.EARTH or (form.timed_at is Place.SUN and form.scale is not None)
    return (
        f"{form.timed_at} {form.scale or ''}"
        if correctable and form.offset is not None and not placed
        else None
    )


def from_clock(days: Floats, clock: str, star: StarInfo) -> Floats:
    """Julian dates of a `clock_of` as BJD(TDB), as far as the star's position is known."""
    place, _, scale = clock.partition(" ")
    return to_bjd_tdb(days, TimeFormat(0.0, Place(place), scale or None), star)[0]
