"""One line of `trufas status`."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum


class Level(StrEnum):
    """An error means that data is not being searched, or requests are not going out."""

    ERROR = "error"
    WARNING = "warning"
    OK = "ok"


@dataclass(frozen=True)
class Finding:
    """Scripts match on `code`; the sentences may change. `subject_id` is the run or alarm concerned."""

    level: Level
    field: str | None
    code: str
    problem: str
    fix: str = ""
    subject_id: int | None = None


Line = tuple[Level, str, str, str]
"""A finding without its field."""


def at(moment: datetime | None) -> str:
    """A time, as findings give it."""
    return "an unknown time" if moment is None else f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
