"""Which column holds what."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.headers import header_properties, header_star
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.tables import cells, names
from trufas.pipeline.readers.tables.names import key
from trufas.pipeline.readers.tables.table import Kind, Table
from trufas.pipeline.readers.times import TimeFormat, is_julian_date, stated_format

_NOT_THE_STAR = re.compile(
    r"err|unc|sig|dev|bkg|background|sky|model|flag|qual|limit|lim$|zp|^e[fm]|red|green|blue"
)
_SCALED = re.compile(r"(?<![a-z])(ppm|ppt|percent|mmag|mag)(?![a-z])|%")
_JULIAN_ORDER = ("bjdtdb", "btjd", "bkjd", "bjd", "bmjd", "hjd")
_SAMPLE_ROWS = 2000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How a table becomes light curves. Columns are given by number.

    Attributes:
        time: The time column.
        clock: The column of times of day, where `time` holds only dates.
        time_format: What the file says of its times.
        flux: The flux column, or the colours that add up to it.
        flux_kind: flux, mag, mmag, fraction, ppm, ppt or percent; auto where only the values can tell,
            and named where only the column's name says flux.
        star: The star, unless a column names several.
        star_id: The column of star ids.
        band: The column of filter names.
        spoilt: Further columns of flags, as `Product` has them.
        centroids: The two columns of the light's place on the detector.
        doubtful_errors: The error column has no name, so it must match the scatter to be used.
        exposure_shift: Days from each time stamp to mid-exposure, given the stamps.
        mission: The mission's name, for people.
    """

    time: int
    time_format: TimeFormat
    flux: tuple[int, ...]
    flux_kind: str
    star: StarInfo
    clock: int | None = None
    flux_err: int | None = None
    status: int | None = None
    colours: tuple[int, ...] = ()
    centroids: tuple[int, ...] = ()
    star_id: int | None = None
    band: int | None = None
    spoilt: Mapping[int, int | tuple[int, ...]] = field(default_factory=dict)
    doubtful_errors: bool = False
    exposure_shift: Callable[[Floats], Floats | float] | None = None
    mission: str = ""
    instrument: str = "auto"
    notes: tuple[str, ...] = ()


def plan_columns(
    table: Table, options: ReadOptions, stem: str, time: int | None = None, flux: int | None = None
) -> Plan:
    """The plan by the usual names, or by position where there are none.

    The user's choice of columns comes first, and then a mission's, `time` and `flux`.
    """
    if len(table.names) < 2:
        raise InputError("expected a table with columns of time and flux; found a single column")
    time = _chosen(table, options.time_column, "--time-column", time)
    flux = _chosen(table, options.flux_column, "--flux-column", flux)
    star = header_star(table, stem)
    if not any(table.names):
        plan = _plan_unnamed(table, time, flux, star)
    else:
        times, fluxes = _candidates(table.names)
        if time is None:
            time = _first_filled(table, [c for c in times if c != flux], Kind.TIME, "time")
        if flux is None:
            flux = _first_filled(table, [c for c in fluxes if c != time], Kind.NUMBER, "flux")
        plan = _plan_named(table, time, flux, star)
    if plan.time in plan.flux or plan.clock in plan.flux:
        raise InputError(f"expected two columns for time and flux; got {table.title(plan.flux[0])} for both")
    properties, notes = header_properties(table, plan.flux[0]).checked()
    star, notes = replace(plan.star, properties=properties), [*plan.notes, *notes]
    if key(table.names[plan.time]) == names.UNFOLDED_TIME:
        notes.append(f"the table is folded, so the times are taken from {table.title(plan.time)}")
    pairs = ([table.find(name) for name in pair] for pair in names.CENTROIDS)
    found = (tuple(column for column in pair if column is not None) for pair in pairs)
    centroids = next((pair for pair in found if len(pair) == 2 and _holds_numbers(table, pair[0])), ())
    plan = replace(plan, star=star, notes=tuple(notes), centroids=centroids)
    return plan if options.flux_kind == "auto" else replace(plan, flux_kind=options.flux_kind)


def _chosen(table: Table, choice: str | None, option: str, default: int | None) -> int | None:
    if choice is None:
        return default
    for spelling in (str.strip, lambda name: name.strip().lower(), key):
        spelled = [spelling(name) for name in table.names]
        if spelling(choice) and spelling(choice) in spelled:
            return spelled.index(spelling(choice))
    if choice.isdecimal() and 1 <= int(choice) <= len(table.names):
        return int(choice) - 1
    raise InputError(f"{option} {choice} is none of the columns: {_listed(table)}")


def _listed(table: Table) -> str:
    titles = [table.title(column)[:40] for column in range(len(table.names))]
    return ", ".join(titles[:30]) + (", ..." if len(titles) > 30 else "")


@lru_cache(maxsize=64)
def _candidates(columns: tuple[str, ...]) -> tuple[list[int], list[int]]:
    """The columns that may hold times, and fluxes, best first. Columns of unknown rank count only alone."""
    keys = [key(name) for name in columns]

    def ranked(order: Sequence[str]) -> list[int]:
        return [column for name in order for column, each in enumerate(keys) if each == name]

    def alone(found: list[int]) -> list[int]:
        return found if len(found) == 1 else []

    def julian_rank(column: int) -> int:
        return next((n for n, name in enumerate(_JULIAN_ORDER) if name in keys[column]), len(_JULIAN_ORDER))

    julian = sorted((c for c, name in enumerate(columns) if names.is_julian(name)), key=julian_rank)
    barycentric = [column for column in julian if julian_rank(column) < len(_JULIAN_ORDER)]
    times = list(dict.fromkeys(barycentric + ranked(names.TIMES[:2]) + julian + ranked(names.TIMES)))
    times = times or alone([c for c, name in enumerate(keys) if re.search("^time|time$|jd|julian", name)])
    fluxes = ranked(names.FLUXES + names.MAGNITUDES + names.BRIGHTNESSES)
    like = [
        c for c, name in enumerate(keys) if re.search("flux|mag", name) and not _NOT_THE_STAR.search(name)
    ]
    if keys[1:2] == ["y"] and keys[2:] in ([], ["yerr"], ["dy"]):  # As model fitters name them.
        times, like = times or [0] * (keys[0] == "x"), [1]
    return times, fluxes or alone(like)


def _first_filled(table: Table, candidates: Sequence[int], kind: Kind, what: str) -> int:
    if not candidates:
        raise InputError(
            f"cannot tell the {what} column among {_listed(table)}; name it with --{what}-column"
        )
    best = candidates[0]
    if len(candidates) > 1:
        # Times of day are no times by themselves; `_plan_named` adds them to their dates.
        if kind is Kind.TIME and table.find("date", "fecha") is not None and _holds_clock_times(table, best):
            return best
        best = next((column for column in candidates if table.has_values(column, kind)), best)
        if table.names.count(table.names[best]) > 1:
            raise InputError(f"several columns are named {table.title(best)}; give --{what}-column a number")
    return best


def _flux_kind(name: str, unit: str) -> str:
    # A long "unit" is a description, in which any word may turn up.
    if found := _SCALED.search(f"{unit if len(unit) < 20 else ''} {name}".lower()):
        return found[1] or "percent"
    if key(name) in names.FLUXES or "flux" in key(name):
        return "flux"
    return "mag" if key(name) in names.MAGNITUDES or "mag" in key(name) else "auto"


def _plan_named(table: Table, time: int, flux: int, star: StarInfo) -> Plan:
    kind = _flux_kind(table.names[flux], table.units[flux])
    bare = table.names[flux].strip().lower() == "flux" and not table.units[flux]
    kind = "named" if bare and table.find(*names.MAGNITUDES) is None else kind
    error, status, star_id, band, colours = _companions(table.names, time, flux, "mag" in kind)
    if star_id is not None and key(table.names[star_id]) not in names.STAR_IDS:
        labels = next(table.batches({star_id: Kind.LABEL})).labels[star_id]
        if len(labels.codes) > 1 and _numbers_the_rows(table, time, len(labels.names), len(labels.codes)):
            star_id = None
    date, clock = table.find("date", "fecha"), table.find("time", "ut", "utc", "hora")
    if date is not None and clock is not None and time in (date, clock) and _holds_clock_times(table, clock):
        time = date
    else:
        clock = None
    return Plan(
        time=time,
        clock=clock,
        time_format=stated_format(table, time),
        flux=(flux,),
        flux_kind=kind,
        star=star,
        flux_err=error,
        status=status,
        star_id=star_id,
        band=band,
        colours=colours,
    )


def _holds_clock_times(table: Table, column: int) -> bool:
    labels = next(table.batches({column: Kind.LABEL})).labels[column]
    return any(re.match(r"\s*\d\d?:\d\d", name) for name in labels.names[:10])


def _numbers_the_rows(table: Table, time: int, distinct: int, rows: int) -> bool:
    """Whether a column such as `id` differs from row to row as the time does, and so names no star."""
    times = next(table.batches({time: Kind.TIME})).numbers[time]
    return distinct > rows / 2 and np.unique(times).size > rows / 2


@lru_cache(maxsize=64)
def _companions(
    columns: tuple[str, ...], time: int, flux: int, magnitudes: bool
) -> tuple[int | None, int | None, int | None, int | None, tuple[int, ...]]:
    """The columns of errors, flags, star ids, bands and colours that go with this flux."""
    keys = {key(name): c for c, name in reversed(list(enumerate(columns))) if c not in (time, flux)}

    def first(order: Sequence[str]) -> int | None:
        return next((keys[name] for name in order if name in keys), None)

    own = key(columns[flux])
    errors = [own + word for word in names.ERROR_WORDS[:-1]] + [word + own for word in names.ERROR_WORDS[:-1]]
    # A bare "error" belongs to the table's main flux, and to no other that the user picks.
    if _candidates(columns)[1][:1] in ([], [flux]):
        errors += [*(names.MAGNITUDE_ERRORS if magnitudes else names.FLUX_ERRORS), *names.ERRORS]
    colours = next(
        (tuple(keys[name] for name in trio) for trio in names.COLOURS if set(trio) <= set(keys)), ()
    )
    return (
        first(errors),
        first(names.FLAGS),
        first(names.STAR_IDS + names.LIKELY_STAR_IDS),
        first(names.BANDS),
        colours,
    )


def _plan_unnamed(table: Table, time: int | None, flux: int | None, star: StarInfo) -> Plan:
    """Time, flux and perhaps errors, after a row number or a star id if the first column is one."""
    free = list(range(len(table.names)))
    sample = next(table.batches({0: Kind.LABEL})) if len(free) > 2 else None
    star_id = None
    if sample is not None and 0 not in (time, flux) and len(sample) > 1:
        first = [sample.labels[0].names[code].strip() for code in sample.labels[0].codes[:_SAMPLE_ROWS]]
        whole = all(cell.isdecimal() and len(cell) < 20 for cell in first)
        whole = whole and not is_julian_date(int(first[0]))
        words = not any(cells.is_value(cell) or cells.is_missing(cell) for cell in first)
        if whole and all(int(cell) == int(first[0]) + n for n, cell in enumerate(first)):
            free.pop(0)
        elif words or (whole and len(set(first)) <= len(first) / 2):
            # One short value throughout is a filter, a sector or an aperture.
            named = len(set(first)) > 1 or re.search(r"\d{5}|[^\W\d]{2}.*\d|\w{2} \w", first[0])
            star_id = free[0] if named else None
            free.pop(0)
    free = [column for column in free if column not in (time, flux)]
    if time is None and flux is None:
        time, flux = _time_then_flux(table, free[0], free[1])
    time = free[0] if time is None else time
    flux = next((c for c in free if c > time), free[0]) if flux is None else flux
    error = flux + 1 if flux + 1 in free and flux + 1 != time else None
    if error is not None and not _holds_numbers(table, error):
        error = None
    return Plan(
        time=time,
        time_format=stated_format(table, time),
        flux=(flux,),
        flux_kind="auto",
        star=star,
        flux_err=error,
        star_id=star_id,
        doubtful_errors=True,
        notes=(
            f"the columns have no names, so time is taken from column {time + 1} and flux from {flux + 1}",
        ),
    )


def _holds_numbers(table: Table, column: int) -> bool:
    try:
        return table.has_values(column)
    except InputError:
        return False


def _time_then_flux(table: Table, first: int, second: int) -> tuple[int, int]:
    rows = next(table.batches({first: Kind.TIME, second: Kind.TIME}))
    both = np.isfinite(rows.numbers[first]) & np.isfinite(rows.numbers[second])
    a, b = rows.numbers[first][both][:_SAMPLE_ROWS], rows.numbers[second][both][:_SAMPLE_ROWS]
    if a.size < 10:
        return first, second
    a_rises, b_rises = (float(np.mean(values[1:] > values[:-1])) > 0.95 for values in (a, b))
    a_dates, b_dates = (is_julian_date(float(np.sort(values)[values.size // 2])) for values in (a, b))
    if b_rises and b_dates and not a_rises and not a_dates:
        return second, first
    if b_rises and (a_rises or not a_dates):
        raise InputError(
            f"the columns have no names, and column {second + 1} rises as a time would; "
            "give their numbers with --time-column and --flux-column"
        )
    return first, second
