"""Reading a table by its entries in `products`."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats, median
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.readers.columns import Plan, plan_columns
from trufas.pipeline.readers.headers import header_magnitude
from trufas.pipeline.readers.missions.products import MISSIONS, PRODUCTS, Product
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.tables.names import UNFOLDED_TIME, key
from trufas.pipeline.readers.tables.table import Kind, Table
from trufas.pipeline.readers.times import TimeFormat, described_format, named_format

_UNSAID = vars(Product(name=""))
# Rows of one star under several ids lie this close together.
_SAME_STAR_DEG = 3 / 3600


def plan(table: Table, options: ReadOptions, stem: str) -> Plan | None:
    """The plan for a table that has an entry; None for any other."""
    lists = ((each for each in entries if _fits(each, table)) for entries in (MISSIONS, PRODUCTS))
    if not (found := [each for fitting in lists if (each := next(fitting, None))]):
        return None
    entry = replace(
        found[0], **{name: value for name, value in vars(found[-1]).items() if value != _UNSAID[name]}
    )
    if entry.names and not any(table.names):
        table = replace(table, names=(*entry.names, *table.names[len(entry.names) :])[: len(table.names)])
    base = plan_columns(
        table, options, stem, _filled(table, entry.time, Kind.TIME), _filled(table, entry.flux)
    )
    flux = table.names[base.flux[0]]

    def find(names: Iterable[str]) -> int | None:
        return table.find(*(name.replace("#", flux[-1:]) for name in names))

    # A column that the user chose beside the entry's may hold something else.
    own = not entry.flux or key(flux) in map(key, entry.flux)
    number = table.text(*entry.star) or ""
    star = replace(
        base.star,
        star_id=f"{entry.catalogue} {number}".strip() if number.isdecimal() else number or base.star.star_id,
        magnitude=header_magnitude(table, *entry.magnitude),
        ccd="-".join(filter(None, map(table.text, entry.ccd))) or None,
    )
    base = replace(
        base,
        star=star,
        time_format=_time_format(entry, table, base),
        flux_kind=entry.flux_kind
        if entry.flux_kind and own and options.flux_kind == "auto"
        else base.flux_kind,
        flux_err=find(entry.errors) if entry.errors and own else base.flux_err,
        status=base.status if entry.flags is None else find(entry.flags),
        spoilt={c: rule for name, rule in entry.spoilt.items() if (c := table.find(name)) is not None},
        band=table.find(entry.band) if entry.band else base.band,
        mission=" ".join(each.name for each in found),
        instrument=entry.instrument,
    )
    if entry.bin_size and (size := table.find(entry.bin_size)) is not None:
        unit_days = described_format(table.units[size] or "s").unit_days
        half = 0.5 * unit_days * table.read({size: Kind.NUMBER}).numbers[size]
        base = replace(base, exposure_shift=lambda stamps: half if half.size == stamps.size else median(half))
    return _placed_by_rows(table, base) if entry.placed_by_rows else base


def _fits(entry: Product, table: Table) -> bool:
    if any(table.find(name) is None for name in entry.columns):
        return False
    for names, pattern in entry.keywords.items():
        if not any(re.fullmatch(pattern, table.text(name) or "", re.IGNORECASE) for name in names.split("|")):
            return False
    if not entry.cadences_s:
        return True
    rows = next(table.batches({table.find(UNFOLDED_TIME, "time") or 0: Kind.TIME}))
    cadence_s = measure_cadence_s(np.sort(_finite(*rows.numbers.values())))
    return any(abs(cadence_s / each - 1) < 0.008 for each in entry.cadences_s)


def _finite(values: Floats) -> Floats:
    return values[np.abs(values) < 1e30]


def _filled(table: Table, names: Iterable[str], kind: Kind = Kind.NUMBER) -> int | None:
    columns = [column for name in names if (column := table.find(name)) is not None]
    if len(columns) < 2:
        return next(iter(columns), None)
    return next((column for column in columns if table.has_values(column, kind)), columns[0])


def _time_format(entry: Product, table: Table, base: Plan) -> TimeFormat:
    name, stated = key(table.names[base.time]), base.time_format
    usual = next((form for column, form in entry.time.items() if key(column) == name), None)
    if name == "tmid" and (zero := table.number("JD_REF")) is not None:
        return replace(named_format("hjd"), offset=zero, unit_days=1 / SECONDS_PER_DAY)
    if (said := described_format(table.text(entry.time_keyword) or "")).place:
        return replace(said, scale=said.scale or ("tdb" if said.place == "BJD" else "utc"))
    return stated if usual is None or stated.offset else named_format(usual)


def _placed_by_rows(table: Table, base: Plan) -> Plan:
    """A search by position gives one star under an id for each filter and field."""
    columns = [column for name in ("ra", "dec") if (column := table.find(name)) is not None]
    places = [_finite(each) for each in table.read(dict.fromkeys(columns, Kind.NUMBER)).numbers.values()]
    if len(places) < 2 or not all(each.size for each in places):
        return base
    ra, dec = map(median, places)
    apart = max(np.ptp(places[0]) * np.cos(np.radians(dec)), np.ptp(places[1])) > _SAME_STAR_DEG
    if abs(dec) > 90 or (apart and base.star_id is not None):
        return base
    star = replace(base.star, ra_deg=ra % 360, dec_deg=dec)
    if base.star_id is None:
        return replace(base, star=star)
    star_id = min(
        filter(None, table.read({base.star_id: Kind.LABEL}).labels[base.star_id].names),
        default=base.star.star_id,
    )
    return replace(base, star=replace(star, star_id=star_id), star_id=None, band=base.star_id)
