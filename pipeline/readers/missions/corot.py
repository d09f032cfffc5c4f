"""CoRoT's exoplanet channel: the old N2 and the legacy files, and tables exported from them."""

import re
from dataclasses import replace

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.instruments import COROT, whole_ccd
from trufas.pipeline.readers.columns import Plan, plan_columns
from trufas.pipeline.readers.headers import header_magnitude
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Place
from trufas.pipeline.readers.tables import cells
from trufas.pipeline.readers.tables.names import key
from trufas.pipeline.readers.tables.table import Kind, Table
from trufas.pipeline.readers.times import COROT_OFFSET, MJD_OFFSET, REDUCED_OFFSET, TimeFormat

LEGACY_OFFSET = REDUCED_OFFSET
OLD_OFFSET = COROT_OFFSET
COLOURS = ("REDFLUX", "GREENFLUX", "BLUEFLUX")
_TIMES = {
    "datebartt": TimeFormat(LEGACY_OFFSET, Place.BARYCENTRE, "tt"),
    "datehel": TimeFormat(OLD_OFFSET, Place.SUN),
    "datett": TimeFormat(LEGACY_OFFSET, Place.EARTH, "tt"),
    "datejd": TimeFormat(OLD_OFFSET, Place.EARTH),
}
_OLD_TIMES = ("datehel", "datejd")
_WHITE = ("whiteflux", "whitefluximag", "whitefluxfil", "whitefluxsys")
# These tables fill the gaps with invented samples, and mark them with these bits.
_FILLED_TABLES, _FILLED_STATUS, _FILLS = ("BARFILL", "SYSTEMATIC"), ("statusfil", "statussys"), 256 | 512
# An old file stamps each row at the end of its first 32 s exposure.
_FAST_SHIFT_S, _SLOW_SHIFT_S = -16.0, 224.0
_FAST_STEP_DAYS = 100 / SECONDS_PER_DAY
_START_IN_NAME = re.compile(r"EN2_STAR_[A-Z]+_\d+_(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)_")
_START_TOLERANCE_DAYS = 0.05


def old_shift_days(fast: Bools) -> Floats:
    """From an old file's time stamps to mid-exposure."""
    return np.where(fast, _FAST_SHIFT_S, _SLOW_SHIFT_S) / SECONDS_PER_DAY


def plan(table: Table, options: ReadOptions, stem: str) -> Plan | None:
    """The plan for a CoRoT table; None for any other."""
    keys = set(map(key, table.names))
    is_corot = (table.text("TELESCOP") or "").upper() == "COROT"
    if not is_corot and keys.isdisjoint(_WHITE) and keys.isdisjoint(("datebartt", "datehel")):
        return None
    extension = (table.text("EXTNAME") or "").upper()
    if options.corot_table != "BAR" and "datebartt" in keys and extension not in ("", options.corot_table):
        raise InputError(f"the file has no {options.corot_table} table")
    found = [table.find(name, f"{name}_IMAG") for name in COLOURS]
    colours = tuple(column for column in found if column is not None) if None not in found else ()
    white = table.find(*_WHITE)
    summed = bool(colours) and options.flux_column is None and (white is None or not table.has_values(white))
    base = plan_columns(table, options, stem, table.find(*_TIMES), colours[0] if summed else white)
    time_key, ending = key(table.names[base.time]), key(table.names[base.flux[0]])[-3:]
    status = table.find(f"STATUS{ending}", "STATUS", *_FILLED_STATUS)
    filled = extension in _FILLED_TABLES or status == table.find(*_FILLED_STATUS)
    base = replace(
        base,
        flux=colours if summed else base.flux,
        flux_kind="flux" if options.flux_kind == "auto" else base.flux_kind,
        colours=colours,
        status=status,
        spoilt={status: _FILLS} if filled and status is not None else {},
        star=replace(
            base.star,
            star_id=table.text("COROTID") or base.star.star_id,
            magnitude=header_magnitude(table, "MAGNIT_R", "MAGNIT_V", "MAGNIT_I", "MAGNIT_B"),
            ccd=whole_ccd(table.text("HLFCCDID")),
        ),
        instrument=COROT.name,
    )
    if time_key in _OLD_TIMES:
        deviation = table.find(
            *(f"{name}DEV{end}" for name in ("WHITEFLUX", *COLOURS) for end in ("", "_IMAG"))
        )
        scatter = None if deviation is None else table.read({deviation: Kind.NUMBER}).numbers[deviation]
        return replace(
            base,
            mission="CoRoT old N2",
            time_format=_TIMES[time_key],
            exposure_shift=lambda stamps: old_shift_days(_fast_rows(stamps, scatter)),
        )
    if time_key in _TIMES:
        shift = options.corot_legacy_shift_s / SECONDS_PER_DAY
        return replace(
            base, mission="CoRoT legacy", time_format=_TIMES[time_key], exposure_shift=lambda _: shift
        )
    base = replace(base, mission="CoRoT")
    return base if options.time_format or base.time_format.offset else _dated_by_name(table, base, stem)


def _fast_rows(stamps: Floats, scatter: Floats | None) -> Bools:
    """The 32 s rows of an old file, from the step to the next stamp and from the scatter column."""
    order = np.argsort(stamps, kind="stable")
    steps = np.diff(stamps[order])
    steps[steps == 0] = np.nan
    after, before = np.r_[steps, np.inf], np.r_[np.inf, steps]
    whole_slot = np.abs(after * SECONDS_PER_DAY - (COROT.cadence_s or 0)) < 16
    fast = np.empty(stamps.size, bool)
    fast[order] = (after < _FAST_STEP_DAYS) | ((before < _FAST_STEP_DAYS) & ~whole_slot)
    # A row between two gaps has no telling step, but a single exposure has no scatter.
    if scatter is not None and scatter.size == fast.size and np.mean((scatter == 0) == fast) > 0.9:
        return np.asarray(scatter == 0)
    return fast


def _dated_by_name(table: Table, base: Plan, stem: str) -> Plan:
    """Settle an export's times by the start of the run, which the archive's file name gives."""
    found = _START_IN_NAME.search(stem)
    if not found:
        return base
    try:
        start = cells.julian_dates(["{}-{}-{}T{}:{}:{}".format(*found.groups())])[0]
    except cells.BadCell:
        return base
    rows = table.read({base.time: Kind.TIME})
    first = np.fmin.reduce(rows.numbers[base.time], initial=np.inf)
    if base.time in rows.dated:
        late = MJD_OFFSET - LEGACY_OFFSET
        if abs(first - late - start) > _START_TOLERANCE_DAYS:
            return base
        note = "the dates start 12 h after the run in the file's name, as when DATEBARTT is taken for an MJD"
        notes = (*base.notes, f"{note}, so they were moved back by 12 h")
        return replace(base, time_format=_TIMES["datebartt"], exposure_shift=lambda _: -late, notes=notes)
    for name in ("datebartt", "datehel"):
        if abs(first + (_TIMES[name].offset or 0) - start) < _START_TOLERANCE_DAYS:
            note = (
                f"the times are taken as {name.upper()}, by which they start with the run in the file's name"
            )
            return replace(base, time_format=_TIMES[name], notes=(*base.notes, note))
    return base
