"""Telling people how much: counts in sentences, and the progress of long work."""

from collections.abc import Callable

# Told of a stage's name, the work done and the work in all.
Progress = Callable[[str, int, int], None]


def count(number: int, noun: str) -> str:
    """A number with its noun: 1 star, 2,000 stars."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of work that nobody watches."""
