"""TRUFAS: a weekly transit-alarm service for photometric surveys.

The names below are the whole public API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trufas.api import read, search
    from trufas.pipeline.errors import InputError
    from trufas.pipeline.lightcurve import LightCurve
    from trufas.pipeline.results import Candidate, SearchResult, Verdict
    from trufas.pipeline.star import StarProperties

__all__ = [
    "Candidate",
    "InputError",
    "LightCurve",
    "SearchResult",
    "StarProperties",
    "Verdict",
    "read",
    "search",
]

_HOMES = {
    "Candidate": "pipeline.results",
    "InputError": "pipeline.errors",
    "LightCurve": "pipeline.lightcurve",
    "SearchResult": "pipeline.results",
    "StarProperties": "pipeline.star",
    "Verdict": "pipeline.results",
    "read": "api",
    "search": "api",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
