"""HATNet and HATSouth light curves, in the data server's layout and the older one."""

import re
from dataclasses import replace

import numpy as np

from trufas.pipeline.instruments import GROUND
from trufas.pipeline.readers.brightness import point_scatter
from trufas.pipeline.readers.columns import Plan, plan_columns
from trufas.pipeline.readers.headers import header_magnitude
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Place
from trufas.pipeline.readers.tables.names import key
from trufas.pipeline.readers.tables.table import Kind, Table
from trufas.pipeline.readers.times import REDUCED_OFFSET, TimeFormat

# Magnitudes by the stage of their detrending, last stage first, and then the aperture's number.
_MAGNITUDE = re.compile(r"(atf|aep|arm|aim)(\d{3})|(tf|ep|rm|im)(\d)")
_STAGES = ("tf", "ep", "rm", "im")
_TIMES = {
    "bjd": TimeFormat(0.0, Place.BARYCENTRE, "utc"),
    "rjd": TimeFormat(REDUCED_OFFSET, Place.EARTH, "utc"),
}


def plan(table: Table, options: ReadOptions, stem: str) -> Plan | None:
    """The plan for a HAT light curve; None for any other table."""
    magnitudes = {
        c: found for c, name in enumerate(table.names) if (found := _MAGNITUDE.fullmatch(key(name)))
    }
    if not magnitudes or table.find(*_TIMES) is None:
        return None
    times = [column for name in _TIMES if (column := table.find(name)) is not None]
    values = table.read(dict.fromkeys([*times, *magnitudes], Kind.NUMBER)).numbers
    # Some files leave the barycentric dates empty, in part or in whole.
    time = max(times, key=lambda column: int(np.isfinite(values[column]).sum()))
    counts = {column: int(np.isfinite(values[column]).sum()) for column in magnitudes}
    full = [column for column in magnitudes if 2 * counts[column] >= max(counts.values())]
    best = re.search(r'lcbestaperture.*?"ap": \["(\d+)"', table.comments)

    def rank(column: int) -> tuple[int, bool, float]:
        stage, aperture = filter(None, magnitudes[column].groups())
        scatter = point_scatter(values[column][np.isfinite(values[column])])
        return _STAGES.index(stage[-2:]), best is None or aperture != best[1], scatter

    base = plan_columns(table, options, stem, time, min(full, key=rank))
    if found := magnitudes.get(base.flux[0]):
        aperture = found[2] or found[4]
        base = replace(
            base,
            flux_kind="mag",
            flux_err=table.find(f"aie{aperture}", f"ie{aperture}"),
            status=table.find(f"aiq{aperture}", f"iq{aperture}"),
        )
    name = re.search(r"HAT-\d{3}-\d{7}", table.comments)
    star = replace(
        base.star,
        star_id=table.text("HATID", "OBJECTID") or (name[0] if name else stem),
        magnitude=header_magnitude(table, "VMAG", "V", "SDSSR", "R"),
    )
    time_format = _TIMES.get(key(table.names[base.time]), base.time_format)
    return replace(base, time_format=time_format, star=star, mission="HAT", instrument=GROUND.name)
