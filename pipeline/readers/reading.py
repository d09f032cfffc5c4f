"""What a reader returns for each star in a file."""

from dataclasses import dataclass, field
from pathlib import Path

from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve


@dataclass(frozen=True)
class StarInfo:
    """What a header or a catalogue says of a star. What it does not say is None.

    Attributes:
        star_id: The star's name, as text.
        ra_deg: Right ascension, ICRS.
        dec_deg: Declination, ICRS.
        magnitude: Brightness in the survey's own band.
        ccd: The detector that holds it.
    """

    star_id: str
    ra_deg: float | None = None
    dec_deg: float | None = None
    magnitude: float | None = None
    ccd: str | None = None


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

    def require_absolute_time(self) -> None:
        """Refuse times whose offset is unknown, unless the user chose to keep them.

        Raises:
            InputError: The message asks for `--time-format`.
        """
        if self.time_question:
            raise InputError(f"{self.path}: {self.time_question}")
