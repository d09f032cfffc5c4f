"""Reading a file of any known format."""

import os
from pathlib import Path

import numpy as np
from pyarrow import csv

from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Reading, StarInfo


def read_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[Reading]:
    """One reading for each star in the file."""
    path = Path(path)
    try:
        table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types={"star_id": "string"}))
        time, flux = (table[name].to_numpy().astype(float) for name in ("time", "flux"))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: {error}") from None
    ids = table["star_id"].to_numpy() if "star_id" in table.column_names else np.full(time.size, path.stem)
    status = table["status"].to_numpy().astype(np.int32) if "status" in table.column_names else None
    readings = []
    for star_id in map(str, np.unique(ids)):
        rows = np.flatnonzero((ids == star_id) & np.isfinite(time) & np.isfinite(flux))
        curve = LightCurve(time, flux, status=status, star_id=star_id).select(rows[np.argsort(time[rows])])
        readings.append(Reading(path=path, format="CSV", star=StarInfo(star_id), curve=curve))
    return readings
