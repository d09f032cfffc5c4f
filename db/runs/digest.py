"""Digests of our code, which tell whether one run or machine may take over another's results."""

import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from trufas import pipeline

_ROOT, _DELIVERIES = Path(pipeline.__file__).parent, Path(__file__).parents[1] / "deliveries"
# All of `pipeline/` that stands between stored samples and a star's candidates.
_SOURCES = "arrays ephemeris history instruments lightcurve pixels results search settings star"
_SOURCES += " readers/barycentre"
_FOLDERS = "detrending detection fitting paper vetting"


@cache
def code_digest() -> str:
    """A hash of the search's source, and one of the numerical libraries' versions."""
    paths = [_ROOT / f"{name}.py" for name in _SOURCES.split()]
    paths += sorted(path for name in _FOLDERS.split() for path in (_ROOT / name).glob("*.py"))
    return _digest(paths, ("numpy", "scipy", "numba", "pywavelets"))


@cache
def readers_digest() -> str:
    """The same for all that stands between a file and its stored samples."""
    paths = [*(_ROOT / "readers").rglob("*.py"), *_ROOT.glob("*.py"), *_DELIVERIES.glob("*.py")]
    return _digest(sorted(paths), ("numpy", "astropy", "pyarrow"))


def _digest(paths: Iterable[Path], libraries: Iterable[str]) -> str:
    texts = "".join(path.read_text("utf-8") for path in paths), " ".join(map(version, libraries))
    return "-".join(hashlib.sha256(each.encode()).hexdigest()[:12] for each in texts)
