"""The digest of the search's code, which tells whether one run may take over another's results."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from trufas import pipeline

# All of `pipeline/` that stands between stored samples and a star's candidates.
_SOURCES = "arrays ephemeris history instruments lightcurve results search settings star readers/barycentre"
_FOLDERS = "cleaning detection fitting paper vetting"


@cache
def code_digest() -> str:
    """A hash of the search's source, and one of the numerical libraries' versions."""
    root = Path(pipeline.__file__).parent
    paths = [root / f"{name}.py" for name in _SOURCES.split()]
    paths += sorted(path for name in _FOLDERS.split() for path in (root / name).glob("*.py"))
    source = "".join(path.read_text("utf-8") for path in paths)
    libraries = " ".join(map(version, ("numpy", "scipy", "numba", "pywavelets")))
    return "-".join(hashlib.sha256(each.encode()).hexdigest()[:12] for each in (source, libraries))
