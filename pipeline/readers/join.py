"""Several files of one star as one light curve."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce

import numpy as np

from trufas.pipeline.arrays import PPM, SECONDS_PER_DAY, Bools, Floats, median, robust_sigma
from trufas.pipeline.errors import InputError
from trufas.pipeline.instruments import GENERIC, instrument_for, measure_cadence_s
from trufas.pipeline.lightcurve import OWN_TIME_SYSTEM, LightCurve, joined_centroids
from trufas.pipeline.pixels import joined_stamps
from trufas.pipeline.readers.brightness import point_scatter
from trufas.pipeline.readers.reading import Reading
from trufas.pipeline.readers.samples import check_baseline
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.star import StarProperties

# Files that meet within this gap, at fluxes this close in sigmas, were cut from one curve. Levelling each
# by its own median would turn the star's slow variation into steps.
_CONTINUOUS_DAYS, _CONTINUOUS_SIGMA, _EDGE_SAMPLES = 0.5, 2.0, 15


@dataclass(frozen=True, eq=False)
class NotedCurve(LightCurve):
    """A light curve that carries what its reader left out or assumed into the result of a search."""

    notes: tuple[str, ...] = ()


def join_readings(readings: Sequence[Reading]) -> NotedCurve:
    """One star's files, each on its own flux level, with overlaps counted once. Their order does not matter.

    Raises:
        InputError: Only some of the files' times are on the calendar, or together they pass a limit.
    """
    notes = [note for reading in readings for note in reading.notes]
    dropped = sum((Counter(reading.dropped) for reading in readings), Counter[str]())
    notes += [f"dropped {count} row{'s' * (count > 1)} with {reason}" for reason, count in dropped.items()]
    filled = [reading for reading in readings if len(reading.curve)] or readings[:1]
    curve = filled[0].curve
    if len(filled) > 1:
        own = [reading for reading in filled if reading.curve.time_system == OWN_TIME_SYSTEM]
        if 0 < len(own) < len(filled):
            raise InputError(
                f"{own[0].path}: its times count from an unknown zero, so it cannot be joined to the other "
                f"files of star {curve.star_id}; give --time-format, or search it alone"
            )
        total = sum(len(reading.curve) for reading in filled)
        try:
            limits.check(total, limits.MAX_STAR_ROWS, "rows for one star")
            curve = _join([reading.curve for reading in filled])
            check_baseline(curve.time)
        except InputError as error:
            raise InputError(f"the {len(filled)} files of star {curve.star_id}: {error}") from None
        repeats = f", and {total - len(curve)} overlapping samples counted once" if total > len(curve) else ""
        notes.append(f"{len(filled)} files were joined{repeats}")
    if curve.time_system == OWN_TIME_SYSTEM:
        notes.append("the epoch is in the input's own time system, whose zero it does not state")
    values = {field.name: getattr(curve, field.name) for field in fields(LightCurve)}
    return NotedCurve(**values, notes=tuple(dict.fromkeys(notes)))


def _join(curves: Sequence[LightCurve]) -> LightCurve:
    curves = _one_profile(sorted(curves, key=lambda c: (c.time[0], -len(c), float(c.flux.sum()))))
    # Where files overlap, the finer cadence stands.
    by_cadence = sorted(_levelled(curves), key=lambda curve: round(np.log2(_cadence_days(curve))))
    parts: list[LightCurve] = []
    for curve in by_cadence:
        for earlier in parts:
            curve = curve.select(~_covered(curve, earlier)) if len(curve) else curve
        parts += [curve] if len(curve) else []
    order = np.argsort(np.concatenate([part.time for part in parts]), kind="stable")

    def joined(columns: Iterable[np.ndarray | None]) -> np.ndarray | None:
        arrays = list(columns)
        present = [each for each in arrays if each is not None]
        return np.concatenate(present)[order] if len(present) == len(arrays) else None

    flagged = any(part.status is not None for part in parts)
    flags = (np.zeros(len(part), np.int32) if part.status is None else part.status for part in parts)
    return replace(
        parts[0],
        time=np.concatenate([part.time for part in parts])[order],
        flux=np.concatenate([part.flux for part in parts])[order],
        flux_err=joined(part.flux_err for part in parts),
        status=joined(flags) if flagged else None,
        colours=joined(part.colours for part in parts),
        breaks=tuple(sorted(float(part.time[0]) for part in parts)),
        centroids=joined([joined_centroids(parts)]),
        pixels=joined_stamps(stamp for curve in by_cadence for stamp in curve.pixels),
        star=reduce(StarProperties.over, (curve.star for curve in curves)),
    )


def _one_profile(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Flag bits mean different things on different instruments, so a mixture keeps only "masked or not"."""
    if len({curve.instrument for curve in curves}) == 1:
        return list(curves)
    profiles = {instrument_for(curve.instrument, curve.time).name for curve in curves}
    if len(profiles) == 1:
        return [replace(curve, instrument=min(profiles)) for curve in curves]
    return [replace(c, status=(~_usable(c)).astype(np.int32), instrument=GENERIC.name) for c in curves]


def _usable(curve: LightCurve) -> Bools:
    if curve.status is None:
        return np.ones(len(curve), bool)
    return np.asarray(curve.status & instrument_for(curve.instrument, curve.time).status_mask == 0)


def _cadence_days(curve: LightCurve) -> float:
    return (measure_cadence_s(curve.time) or 1.0) / SECONDS_PER_DAY


def _levelled(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """The curves as relative flux near one. A run of files that continue each other shares one level."""
    runs: list[list[tuple[LightCurve, LightCurve]]] = []
    for curve in curves:
        usable = _usable(curve)
        good = curve.select(usable) if usable.any() else curve
        if not runs or not _continues(runs[-1][-1][1], good):
            runs.append([])
        runs[-1].append((curve, good))
    levelled = []
    for run in runs:
        flux = np.concatenate([good.flux for _, good in run])
        level, scatter = median(flux), robust_sigma(flux)
        # Flux without a positive level is an offset from the star's light, in fractions or in ppm.
        unit = level if level > 3 * scatter else 1.0 if scatter < 0.2 else 1 / PPM
        for curve, _ in run:
            errors = None if curve.flux_err is None else curve.flux_err / unit
            colours = None if curve.colours is None else curve.colours / unit
            flux = 1 + (curve.flux - level) / unit
            levelled.append(replace(curve, flux=flux, flux_err=errors, colours=colours))
    return levelled


def _continues(before: LightCurve, after: LightCurve) -> bool:
    if after.time[0] - before.time[-1] > _CONTINUOUS_DAYS:
        return False
    meeting = int(np.searchsorted(before.time, after.time[0]))
    edge = before.flux[max(meeting - _EDGE_SAMPLES, 0) : meeting + _EDGE_SAMPLES]
    step = median(after.flux[:_EDGE_SAMPLES]) - median(edge)
    noise = [each for each in (point_scatter(before.flux), point_scatter(after.flux)) if each]
    return abs(step) <= _CONTINUOUS_SIGMA * min(noise, default=0.0)


def _covered(curve: LightCurve, earlier: LightCurve) -> Bools:
    """The samples whose exposure the earlier curve already holds."""
    own, other = _cadence_days(curve), _cadence_days(earlier)
    # A long exposure covers the short ones within it. At one cadence, only rounding moves a time.
    reach = own / 2 if own > 1.5 * other else min(own, other) / 4
    known: Floats = earlier.time
    if curve.time[0] > known[-1] + reach or curve.time[-1] < known[0] - reach:
        return np.zeros(len(curve), bool)
    return np.searchsorted(known, curve.time + reach) > np.searchsorted(known, curve.time - reach)
