"""What a reader returns for each star in a file."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from trufas.pipeline.arrays import Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.tables.limits import MAX_STAR_ID_LENGTH
from trufas.pipeline.readers.tables.text import UNREADABLE
from trufas.pipeline.star import UNKNOWN_STAR, StarProperties


def checked_star_id(star_id: str) -> str:
    """The id from a table's cell, unless it is garbled or no name at all."""
    if len(star_id) > MAX_STAR_ID_LENGTH or "\0" in star_id:
        raise InputError(f"expected a star id of up to {MAX_STAR_ID_LENGTH} letters; got {star_id[:40]!r}")
    if UNREADABLE in star_id:
        raise InputError(
            f"the star id {star_id!r} is in an unknown code page; save the file as UTF-8, "
            "or name the code page, as in TRUFAS_READ__ENCODING=cp1251"
        )
    return star_id


# The years 1886 to 2132. No photometry is older, and a wrong offset mostly lands outside.
FIRST_JD, LAST_JD = 2410000.0, 2500000.0


class Place(StrEnum):
    """Where the light's arrival is timed."""

    BARYCENTRE = "BJD"
    SUN = "HJD"
    EARTH = "JD"


@dataclass(frozen=True)
class StarInfo:
    """What a header or a catalogue says of a star. What it does not say is None.

    Attributes:
        star_id: The star's name, as text.
        ra_deg: Right ascension, ICRS.
        dec_deg: Declination, ICRS.
        magnitude: Brightness in the survey's own band.
        ccd: The detector that holds it.
        properties: Its radius, mass, temperature and dilution.
    """

    star_id: str
    ra_deg: float | None = None
    dec_deg: float | None = None
    magnitude: float | None = None
    ccd: str | None = None
    properties: StarProperties = UNKNOWN_STAR


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading:
    """One star of one file, and how it was understood.

    Attributes:
        path: The file.
        format: The file's format, for people.
        star: The star.
        curve: Every finite sample in time order, flagged ones included. It may be empty.
        columns: The column behind each of time, flux, flux_err, status, colours and star_id.
        time_format: What the file's times count, for people.
        dropped: The number of rows left out, for each reason.
        notes: What was assumed or converted.
        time_question: Why the times cannot be placed on the calendar; empty when they can, or need not be.
        clock: The times' place and scale, if only the star's position is lacking to make them BJD(TDB).
        clock_time: Those times as Julian dates, with no correction.
    """

    path: Path
    format: str
    star: StarInfo
    curve: LightCurve
    columns: dict[str, str] = field(default_factory=dict)
    time_format: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    time_question: str = ""
    clock: str | None = None
    clock_time: Floats | None = None

    def require_absolute_time(self) -> None:
        """Refuse times whose offset is unknown, unless the user chose to keep them.

        Raises:
            InputError: The message asks for `--time-format`.
        """
        if self.time_question:
            raise InputError(f"{self.path}: {self.time_question}")
