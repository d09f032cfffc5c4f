"""A table's rows become each star's light curve: finite, in time order and counted once."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, median
from trufas.pipeline.errors import InputError
from trufas.pipeline.instruments import instrument_for
from trufas.pipeline.lightcurve import BJD_TDB, OWN_TIME_SYSTEM, LightCurve
from trufas.pipeline.pixels import Stamp
from trufas.pipeline.readers import brightness
from trufas.pipeline.readers.columns import Plan
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import Reading, StarInfo, checked_star_id
from trufas.pipeline.readers.tables import cells, limits
from trufas.pipeline.readers.tables.table import SHORT_ROW, Kind, Labels, Rows, Table
from trufas.pipeline.readers.times import (
    TimeFormat,
    clock_of,
    is_julian_date,
    settle_format,
    time_question,
    to_bjd_tdb,
)

# Histories keep flux in single precision.
_LARGEST_FLUX = 1e38
# Two exports of one curve give each time twice. Many more repeats mean that something was lost.
_FEWEST_DISTINCT_TIMES = 0.4
# TESS's bit for a sample that was excluded by hand. The profiles without bits of their own mask it too.
_EXCLUDED = 128
Selection = slice | Ints


def read_stars(table: Table, plan: Plan, options: ReadOptions, path: Path) -> list[Reading]:
    """One reading for each star of the table."""
    wanted = dict.fromkeys((*plan.centroids, *plan.colours, *plan.flux), Kind.NUMBER) | {plan.time: Kind.TIME}
    optional = {"flux_err": Kind.NUMBER, "status": Kind.FLAG, "star_id": Kind.LABEL, "band": Kind.LABEL}
    titles = {"time": table.title(plan.time), "flux": " + ".join(map(table.title, plan.flux))}
    for role, kind in optional.items():
        if (column := getattr(plan, role)) is not None:
            wanted[column], titles[role] = kind, table.title(column)
    wanted |= dict.fromkeys(plan.spoilt, Kind.FLAG)
    if flags := dict.fromkeys(each for each in (plan.status, *plan.spoilt) if each is not None):
        titles["status"] = ", ".join(map(table.title, flags))
    if plan.colours:
        titles["colours"] = ", ".join(map(table.title, plan.colours))
    if plan.centroids:
        titles["centroids"] = ", ".join(map(table.title, plan.centroids))
    if plan.clock is None:
        rows = table.read(wanted)
    else:
        rows = table.read(wanted | {plan.clock: Kind.LABEL})
        rows.numbers[plan.time] += _day_fractions(rows.labels[plan.clock], table.title(plan.clock))
        titles["time"] += f" + {table.title(plan.clock)}"
    if len(rows) == 0 or rows.skipped[SHORT_ROW] > len(rows):
        cause = "".join(f"; {count} with {reason}" for reason, count in rows.skipped.items())
        raise InputError(f"the table holds {len(rows) or 'no'} rows of data{cause}")
    readings: list[Reading] = []
    for star, selection in _stars(rows, plan):
        try:
            # Absurd values overflow on their way to being dropped or refused.
            with np.errstate(all="ignore"):
                reading = _read_star(rows, selection, star, plan, options, titles, path, table.stamp)
        except InputError as error:
            raise InputError(
                f"star {star.star_id}: {error}" if plan.star_id is not None else str(error)
            ) from None
        # Rows that belong to no star are counted with the first.
        dropped = dict(rows.skipped + Counter(reading.dropped)) if not readings else reading.dropped
        readings.append(
            replace(
                reading,
                format=f"{plan.mission} {table.format}".strip(),
                dropped=dropped,
                notes=table.notes + reading.notes,
            )
        )
    return readings


def _day_fractions(clock: Labels, title: str) -> Floats:
    try:
        days = cells.julian_dates(
            ["" if cells.is_missing(each) else f"1970-01-01 {each}" for each in clock.names]
        )
    except cells.BadCell as bad:
        raise InputError(f"expected a time of day in {title}; got {clock.names[bad.index][:40]!r}") from None
    return (days - cells.UNIX_EPOCH_JD)[clock.codes]


def _stars(rows: Rows, plan: Plan) -> Iterator[tuple[StarInfo, Selection]]:
    """Each star and its rows: a slice where they lie together, which spares a copy of a large table."""
    labels = None if plan.star_id is None else rows.labels[plan.star_id]
    if labels is None or not any(labels.names):
        yield plan.star, slice(None)
        return
    codes = labels.codes
    starts = np.flatnonzero(codes[1:] != codes[:-1]) + 1 if _changes(codes) < len(labels.names) else None
    selections: dict[int, Selection] = {}
    if starts is not None and np.unique(codes[np.r_[0, starts]]).size > starts.size:
        for start, end in zip([0, *starts], [*starts, codes.size], strict=True):
            selections[int(codes[start])] = slice(int(start), int(end))
    else:
        order = np.argsort(codes.astype(np.uint16) if len(labels.names) < 2**16 else codes, kind="stable")
        counts = np.bincount(codes)
        parts = [part for part in np.split(order, np.cumsum(counts)[:-1]) if part.size]
        selections = {int(codes[part[0]]): part for part in sorted(parts, key=lambda part: int(part[0]))}
    if "" in labels.names and (unnamed := selections.pop(labels.names.index(""), None)) is not None:
        rows.skipped["no star id"] += codes[unnamed].size
    if not selections:
        raise InputError("no row has a star id")
    for code, selection in selections.items():
        star_id = checked_star_id(labels.names[code])
        # A header's position describes one star.
        yield replace(plan.star, star_id=star_id) if len(selections) == 1 else StarInfo(star_id), selection


def _changes(codes: np.ndarray) -> int:
    return int(np.count_nonzero(codes[1:] != codes[:-1]))


def _read_star(
    rows: Rows,
    selection: Selection,
    star: StarInfo,
    plan: Plan,
    options: ReadOptions,
    titles: dict[str, str],
    path: Path,
    stamp: Stamp | None,
) -> Reading:
    def column(index: int) -> Floats:
        return rows.numbers[index][selection]

    time = column(plan.time)
    limits.check(time.size, limits.MAX_STAR_ROWS, "rows for one star")
    finite = time[np.isfinite(time)]
    typical = median(finite) if finite.size else float("nan")
    form = settle_format(plan.time_format, options.time_format, typical, plan.time in rows.dated)
    if plan.exposure_shift:
        time = time + plan.exposure_shift(time) / form.unit_days
    curve = LightCurve(
        time=time,
        flux=column(plan.flux[0]) if len(plan.flux) == 1 else np.sum([column(c) for c in plan.flux], axis=0),
        flux_err=None if plan.flux_err is None else column(plan.flux_err),
        status=_status(plan, column),
        colours=np.stack([column(c) for c in plan.colours], axis=1) if plan.colours else None,
        star_id=star.star_id,
        instrument=plan.instrument,
        time_system=OWN_TIME_SYSTEM if form.offset is None else BJD_TDB,
        centroids=np.stack([column(c) for c in plan.centroids], axis=1) if plan.centroids else None,
        star=star.properties,
    )
    notes, dropped = list(plan.notes), Counter[str]()
    curve = _with_usable_errors(curve, plan, titles, notes)
    kept = _in_time_order(curve, _usable(curve, plan.flux_kind, typical, dropped), dropped, notes)
    curve = curve if kept is None else curve.select(kept)
    kind, kind_note = plan.flux_kind, ""
    if kind in ("auto", "named"):
        guess = brightness.guess_kind if kind == "auto" else brightness.check_flux
        kind, kind_note = guess(curve.flux, titles["flux"])
    flux, flux_err = brightness.as_flux(curve.flux, curve.flux_err, kind)
    days, time_note = to_bjd_tdb(curve.time, form, star)
    check_baseline(days, form)
    clock = clock_of(form, star)
    clock_time = form.days(curve.time) if clock else None
    curve = replace(curve, time=days, flux=flux, flux_err=flux_err, colours=_whole_colours(curve.colours))
    if stamp is not None and len(curve):
        curve = replace(curve, pixels=_kept_pixels(stamp if kept is None else stamp.select(kept), curve))
    if plan.band is not None:
        bands = rows.labels[plan.band]
        codes = bands.codes[selection]
        curve = _level_bands(curve, Labels(codes if kept is None else codes[kept], bands.names), notes)
    unused = [role for role in ("flux_err", "colours") if getattr(curve, role) is None]
    columns = {role: title for role, title in titles.items() if role not in unused}
    if kind != "flux":
        columns["flux"] += f", in {kind}"
    asks = form.offset is None and options.time_format is None
    return Reading(
        path=path,
        format="",
        star=star,
        curve=curve,
        columns=columns,
        time_format=str(form),
        dropped=dict(dropped),
        notes=tuple(filter(None, (*notes, kind_note, time_note, _phase_note(curve, titles["time"])))),
        time_question=time_question(titles["time"], typical, form) if asks else "",
        clock=clock,
        clock_time=clock_time,
    )


def _kept_pixels(stamp: Stamp, curve: LightCurve) -> tuple[Stamp, ...]:
    """The frames of the curve's unflagged samples."""
    mask = instrument_for(curve.instrument, curve.time).status_mask
    good = np.ones(len(curve), bool) if curve.status is None else curve.status & mask == 0
    return (replace(stamp, time=curve.time).select(good).cleaned().averaged(),) if good.any() else ()


def _phase_note(curve: LightCurve, title: str) -> str:
    """A fold runs from minus to plus half a period, or from 0 to 1."""
    if curve.time_system != OWN_TIME_SYSTEM or len(curve) < 100:
        return ""
    first, last = curve.time[0], curve.time[-1]
    if abs(first + last) > 0.01 * (last - first) and max(abs(first), abs(last - 1)) > 0.005:
        return ""
    return (
        f"{title} runs from {first:.4g} to {last:.4g}, as the phase of a folded curve would; "
        "a period can be found only in the unfolded times"
    )


def check_baseline(days: Floats, form: TimeFormat | None = None) -> None:
    """Refuse sorted times that span more than the limit."""
    if days.size and not days[-1] - days[0] <= limits.MAX_BASELINE_DAYS:
        own = form is not None and form.offset is None
        hint = "; if they are not days, give --time-format seconds, minutes, hours or unix"
        raise InputError(
            f"the baseline is too long: the times run from {days[0]:.10g} to {days[-1]:.10g}, "
            f"and the limit is {limits.MAX_BASELINE_DAYS:,.0f} d{hint if own else ''}"
        )


def _status(plan: Plan, column: Callable[[int], Floats]) -> np.ndarray | None:
    status = None if plan.status is None else _flag_bits(column(plan.status))
    for index, rule in plan.spoilt.items():
        bits = _flag_bits(column(index))
        spoilt = (bits & rule != 0) if isinstance(rule, int) else ~np.isin(bits, rule)
        status = (0 if status is None else status) | np.where(spoilt, _EXCLUDED, 0).astype(np.int32)
    return status


def _flag_bits(values: Floats) -> np.ndarray:
    """The low 32 bits. A flag that has none of them, such as 0.5, still marks its sample."""
    values = np.where(np.isfinite(values), values, 0)
    bits = values.astype(np.int64).astype(np.int32)
    return np.where((bits == 0) & (values != 0), np.int32(1), bits)


def _with_usable_errors(
    curve: LightCurve, plan: Plan, titles: dict[str, str], notes: list[str]
) -> LightCurve:
    """The curve without an error column that is mostly empty, or unnamed and unlike the scatter."""
    if curve.flux_err is None:
        return curve
    measured = np.isfinite(curve.flux) & np.isfinite(curve.time)
    errors = curve.flux_err[measured]
    positive = errors[np.isfinite(errors) & (errors > 0)]
    if 2 * positive.size <= errors.size:
        if errors.size:
            notes.append(f"{titles['flux_err']} holds few or no errors above zero, and is not used")
        return replace(curve, flux_err=None)
    if plan.doubtful_errors:
        scatter = brightness.point_scatter(curve.flux[measured][np.argsort(curve.time[measured])])
        if (errors <= 0).any() or not scatter / 2.5 < median(positive) < 2.5 * scatter:
            notes.append(f"{titles['flux_err']} does not match the scatter, and is not used as errors")
            return replace(curve, flux_err=None)
    unset = measured & np.isfinite(curve.flux_err) & (curve.flux_err <= 0)
    if unset.any():
        # Pipelines fill the exposures that they lost with a flux of zero and an error of zero.
        lost = unset & (curve.flux == 0)
        if count := int(np.sum(unset & ~lost)):
            notes.append(f"{count} errors of zero or less were set to the median error")
        errors = np.where(unset, median(positive), curve.flux_err)
        return replace(curve, flux=np.where(lost, np.nan, curve.flux), flux_err=errors)
    return curve


def _usable(curve: LightCurve, kind: str, typical_time: float, dropped: Counter[str]) -> Bools:
    faults = {
        "no finite time": ~np.isfinite(curve.time),
        "no finite flux": ~(np.abs(curve.flux) < _LARGEST_FLUX),
        "no finite error": None
        if curve.flux_err is None
        else ~(curve.flux_err < _LARGEST_FLUX) | np.isinf(curve.flux_err),
        "a placeholder for the time": curve.time <= 0 if is_julian_date(typical_time) else None,
        "a placeholder for the flux": brightness.placeholders(curve.flux, kind),
        "a placeholder for the flux and its error": None
        if curve.flux_err is None
        else brightness.placeholder_rows(curve.flux, curve.flux_err),
    }
    usable = np.ones(len(curve), bool)
    for reason, faulty in faults.items():
        if faulty is not None and (count := int(np.count_nonzero(faulty & usable))):
            dropped[reason] += count
            usable &= ~faulty
    return usable


def _in_time_order(curve: LightCurve, usable: Bools, dropped: Counter[str], notes: list[str]) -> Ints | None:
    """The rows to keep, in an order that does not depend on the file's; None for all, as they are."""
    if usable.all() and (curve.time[1:] > curve.time[:-1]).all():
        return None
    rows = np.flatnonzero(usable)
    time, flux = curve.time[rows], curve.flux[rows]
    if (time[1:] > time[:-1]).all():
        return rows
    ties = [each[rows] for each in (curve.flux_err, curve.status) if each is not None]
    order = np.lexsort((*ties, flux, time))
    rows, time, flux = rows[order], time[order], flux[order]
    same_time = time[1:] == time[:-1]
    repeated = same_time & (flux[1:] == flux[:-1])
    if repeated.any():
        dropped["a repeat of another row"] += int(repeated.sum())
    rows = rows[np.r_[True, ~repeated]]
    if shared := int(np.sum(same_time & ~repeated)):
        if rows.size >= 30 and rows.size - shared < _FEWEST_DISTINCT_TIMES * rows.size:
            raise InputError(
                f"{rows.size:,} rows share {rows.size - shared:,} different times: either a spreadsheet or "
                "single precision rounded the times, or several stars need a star_id column"
            )
        notes.append(f"{shared} rows repeat a time with another flux, and all are kept")
    return rows


def _whole_colours(colours: Floats | None) -> Floats | None:
    """The colours, if the star has them: a table of mixed stars leaves them empty or zero for the others."""
    if colours is None:
        return None
    present = np.abs(colours) < _LARGEST_FLUX
    if 2 * np.sum(present.all(axis=1) & colours.any(axis=1)) <= len(colours):
        return None
    return np.where(present, colours, np.nan)


def _level_bands(curve: LightCurve, bands: Labels, notes: list[str]) -> LightCurve:
    """Bring each filter's samples to the level of the one that has the most."""
    codes, counts = np.unique(bands.codes, return_counts=True)
    if not 1 < codes.size <= 20:
        return curve
    levels = np.array([median(curve.flux[bands.codes == code]) for code in codes])
    if levels.min() <= 3 * brightness.point_scatter(curve.flux[bands.codes == codes[counts.argmax()]]):
        return curve
    factor = (levels[counts.argmax()] / levels)[np.searchsorted(codes, bands.codes)]
    notes.append(
        f"the bands {', '.join(sorted(bands.names[code] for code in codes))} were brought to one level"
    )
    errors = None if curve.flux_err is None else curve.flux_err * factor
    return replace(curve, flux=curve.flux * factor, flux_err=errors)
