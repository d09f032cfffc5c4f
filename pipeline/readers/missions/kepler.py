"""Kepler, K2 and TESS light curves, which share one layout."""

import re
from dataclasses import replace

from trufas.pipeline.instruments import K2, KEPLER, TESS
from trufas.pipeline.readers.columns import Plan, plan_columns
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.tables.table import Table

# The instrument, its catalogue, and the keywords of the star's number and magnitude.
_MISSIONS = {
    "Kepler": (KEPLER, "KIC", "KEPLERID", "KEPMAG"),
    "K2": (K2, "EPIC", "KEPLERID", "KEPMAG"),
    "TESS": (TESS, "TIC", "TICID", "TESSMAG"),
}


def plan(table: Table, options: ReadOptions, stem: str) -> Plan | None:
    """The plan for a table of one of these missions; None for any other."""
    mission = _mission(table)
    if mission is None:
        return None
    instrument, catalogue, number, magnitude = _MISSIONS[mission]
    base = plan_columns(table, options, stem)
    detector = [table.text(name) for name in (("CAMERA", "CCD") if mission == "TESS" else ("CHANNEL",))]
    # lightkurve's own files give the bare number as their OBJECT.
    name = table.text(number, "OBJECT") or ""
    star = replace(
        base.star,
        star_id=f"{catalogue} {name}" if name.isdecimal() else base.star.star_id,
        magnitude=table.number(magnitude),
        ccd="-".join(filter(None, detector)) or None,
    )
    return replace(base, star=star, mission=mission, instrument=instrument.name)


def _mission(table: Table) -> str | None:
    if not table.keywords:
        return None
    said = {(table.text(name) or "").upper() for name in ("TELESCOP", "MISSION")}
    if "K2" in said or ("KEPLER" in said and re.match("EPIC", table.text("OBJECT") or "")):
        return "K2"
    return next((name for name in _MISSIONS if name.upper() in said), None)
