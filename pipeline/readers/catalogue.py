"""The target catalogue: each star's position, magnitude and CCD."""

import csv
import os
from pathlib import Path

from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.text import decode


def read_catalogue(path: str | os.PathLike[str]) -> list[StarInfo]:
    """The stars of a table with columns star_id, ra_deg, dec_deg, magnitude and ccd."""
    stars = []
    for row in csv.DictReader(decode(Path(path).read_bytes()).splitlines()):
        ra, dec, magnitude = (
            float(row[k]) if row.get(k) else None for k in ("ra_deg", "dec_deg", "magnitude")
        )
        stars.append(StarInfo(row["star_id"], ra, dec, magnitude, row.get("ccd") or None))
    return stars
