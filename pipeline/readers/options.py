"""What a user can say about a file where it does not say it itself."""

import codecs
import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

FluxKind = Literal["auto", "flux", "mag", "ppm", "ppt", "percent"]
CorotTable = Literal["BAR", "BARFILL", "SYSTEMATIC"]

TIME_FORMATS = (
    *("auto", "bjd", "jd", "hjd", "mjd", "bmjd", "hmjd", "rjd", "bkjd", "btjd", "corot", "iso", "unix"),
    *("own", "years", "hours", "minutes", "seconds"),
)
_FORMAT = re.compile(rf"({'|'.join(TIME_FORMATS)})(_(utc|tai|tt|tdb))?(-\d+(\.\d*)?)?")
TIME_FORMAT_HELP = (
    "What the times count: bjd, jd, hjd, mjd, bmjd, rjd (JD - 2400000), bkjd (Kepler), btjd (TESS), "
    "corot (HJD - 2451545), iso, unix, a scale or an offset as in bjd_utc-2450000, "
    "or own (hours, minutes, seconds) to keep the file's own zero."
)


class ReadOptions(BaseModel):
    """Overrides of what the readers infer."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    time_column: str | None = Field(
        default=None, description="The time column: its name, or its number from 1."
    )
    flux_column: str | None = Field(
        default=None, description="The flux or magnitude column: its name, or its number from 1."
    )
    time_format: str | None = Field(default=None, description=TIME_FORMAT_HELP)
    flux_kind: FluxKind = Field(
        default="auto",
        description="What the flux column holds: flux, mag, or offsets in ppm, ppt or percent.",
    )
    encoding: str | None = Field(default=None, description="The code page of text that is not Unicode.")
    corot_table: CorotTable = Field(default="BAR", description="The table read from a legacy CoRoT file.")
    corot_legacy_shift_s: float = Field(
        default=0.0, description="Seconds from a legacy CoRoT time stamp to mid-exposure."
    )

    @field_validator("time_column", "flux_column", mode="before")
    @classmethod
    def _number_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, int) else value

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        if value is None:
            return None
        name = re.sub(r"-(utc|tai|tt|tdb)", r"_\1", value.lower().replace(" ", "")).replace("isot", "iso")
        if not _FORMAT.fullmatch(name):
            raise ValueError(
                f"expected a time format among {', '.join(TIME_FORMATS)}, "
                f"or one with a scale or an offset, as in bjd_utc-2450000; got {value!r}"
            )
        return None if name.startswith("auto") else name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            if value is not None:
                "".encode(codecs.lookup(value).name)
        except LookupError:
            raise ValueError(f"expected a text encoding such as cp1252; got {value!r}") from None
        return value
