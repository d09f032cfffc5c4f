"""What people type into a form, read as they mean it, and what they are told when it cannot be."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

_UNIT = re.compile(r"(?<=[\d.,])(d|days?|h|hours?|min)$", re.IGNORECASE)
# Each box as its label names it.
_BOXES = {
    "period_days": "the period, in days,",
    "epoch_bjd": "the epoch",
    "duration_hours": "the duration, in hours,",
    "first_bjd": "the mask's start",
    "last_bjd": "the mask's end",
    "transit_bjd": "the time of mid-transit",
    "transit_err_minutes": "its error, in minutes,",
    "min_snr": "the least S/N",
    "days": "the number of days",
    "start": "the first day",
    "star_id": "the star",
    "ids": "the list of what is chosen",
    "chosen": "a ticked alarm",
}
# By the first word of pydantic's name for the mistake.
_MUST_BE = {
    "float": "a number",
    "finite": "a number",
    "int": "a whole number",
    "date": "a date, as 2027-03-31",
}


def plain_number(typed: object) -> object:
    """A number without its spaces or unit, and with a point for its decimal comma. None for an empty box."""
    if not isinstance(typed, str):
        return typed
    text = _UNIT.sub("", "".join(typed.split())).replace("−", "-")
    if "," in text and "." in text:
        text = text.replace(min(",.", key=text.rfind), "")
    return text.replace(",", "." if text.count(",") == 1 else "") or None


def in_bjd(time: float, origin_bjd: float | None) -> float:
    """A time that may have been read off a plot, whose days count from this origin."""
    return time + origin_bjd if origin_bjd and abs(time) < origin_bjd / 2 else time


def in_the_forms_words(mistakes: Sequence[Mapping[str, Any]]) -> str:
    """What a validator found, for the person who filled in the form."""
    return "; ".join(dict.fromkeys(map(_mistake, mistakes)))


def _mistake(found: Mapping[str, Any]) -> str:
    place, *path = found["loc"]
    name = next((each for each in path if isinstance(each, str)), "value")
    box = _BOXES.get(name, f"the {name.removesuffix('_id').replace('_', ' ')}")
    if place == "path":
        return "no page has this address"
    if found["type"] == "missing" or found["input"] is None:
        return f"{box} is missing"
    if kind := _MUST_BE.get(found["type"].split("_")[0]):
        return f"{box} must be {kind}, and “{str(found['input'])[:40]}” is not"
    return f"{box} cannot be “{str(found['input'])[:40]}”"
