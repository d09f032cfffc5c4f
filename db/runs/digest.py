"""The digest of the search's code, which tells whether one run may take over another's results."""

import hashlib
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from trufas import pipeline

# All of `pipeline/` that stands between stored samples and a star's candidates.
_SOURCES = "arrays ephemeris history instruments lightcurve results search settings readers/barycentre"
_FOLDERS = "cleaning detection paper vetting"
# Release 99c20e6 hashed its libraries together with its source, so only the form of its digests tells them.
_FIRST_RELEASE = re.compile(r"0\.1\.0\+[0-9a-f]{16}")
# The source that is known to give that release's candidates. Any edit of the search ends the match.
_LIKE_FIRST_RELEASE = "236c47b423a8"


@cache
def code_digest() -> str:
    """A hash of the search's source, and one of the numerical libraries' versions."""
    root = Path(pipeline.__file__).parent
    paths = [root / f"{name}.py" for name in _SOURCES.split()]
    paths += sorted(path for name in _FOLDERS.split() for path in (root / name).glob("*.py"))
    source = "".join(path.read_text("utf-8") for path in paths)
    libraries = " ".join(map(version, ("numpy", "scipy", "numba", "pywavelets")))
    return "-".join(hashlib.sha256(each.encode()).hexdigest()[:12] for each in (source, libraries))


def same_search(*digests: str | None) -> bool:
    """Whether the runs of these digests find the same in the same data."""
    later = {each for each in digests if not _FIRST_RELEASE.fullmatch(each or "")}
    alike = later == set(digests) or all(str(each).startswith(_LIKE_FIRST_RELEASE) for each in later)
    return len(later) <= 1 and alike
