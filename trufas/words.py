"""Telling people how much: counts and figures in sentences, and the progress of long work."""

import math
from collections.abc import Callable

# Told of a stage's name, the work done and the work in all.
Progress = Callable[[str, int, int], None]


def count(number: int, noun: str) -> str:
    """A number with its noun: 1 star, 2,000 stars."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of work that nobody watches."""


def error_digits(error: float | None, digits: int) -> int:
    """At least `digits` decimals, and enough to show the error."""
    return max(digits, min(-math.floor(math.log10(error)), 10)) if error and error > 0 else digits


def with_error(value: float | None, error: float | None, digits: int, unit: str = "") -> str:
    """A figure that may be unknown, with its error."""
    if value is None:
        return "-"
    digits = error_digits(error, digits)
    return f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "") + f" {unit}".rstrip()
