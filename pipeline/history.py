"""One history from a star's deliveries, which may come late, overlap or contradict each other."""

from collections.abc import Sequence

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats, Ints
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.lightcurve import BJD_TDB, OWN_TIME_SYSTEM, LightCurve, joined_centroids
from trufas.pipeline.pixels import joined_stamps

# Times this close are one exposure: a Julian date saved to five decimals is off by up to 0.43 s.
SAME_TIME_S = 1.0
# Fluxes this close are one value: it allows for float32, and for a file saved to seven digits.
SAME_FLUX_RTOL = 1e-6
_EARLIEST_JULIAN_DATE = 2_400_000.0


def twins(known: Floats, time: Floats) -> Ints:
    """For each time, the index of the same exposure among the sorted `known` times, or -1."""
    if not known.size or not time.size or not overlaps(known[0], known[-1], time[0], time[-1]):
        return np.full(time.size, -1)
    after = np.minimum(np.searchsorted(known, time), known.size - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(known[before] - time) <= np.abs(known[after] - time), before, after)
    tolerance_s = min(SAME_TIME_S, measure_cadence_s(time) / 4 or SAME_TIME_S)
    return np.where(np.abs(known[nearest] - time) * SECONDS_PER_DAY < tolerance_s, nearest, -1)


def overlaps(first: float, last: float, other_first: float, other_last: float) -> bool:
    """Whether two spans of days can share an exposure."""
    return max(first, other_first) - min(last, other_last) < SAME_TIME_S / SECONDS_PER_DAY


def compare(stored: LightCurve, new: LightCurve) -> tuple[Bools, Bools]:
    """Which samples of `new` are at a stored time, and which of those differ in flux or flags."""
    index = twins(stored.time, new.time)
    known = index >= 0
    differ = np.zeros(len(new), bool)
    differ[known] = ~np.isclose(new.flux[known], stored.flux[index[known]], rtol=SAME_FLUX_RTOL, atol=0)
    if stored.status is not None and new.status is not None:
        differ[known] |= new.status[known] != stored.status[index[known]]
    return known, differ


def merge(deliveries: Sequence[LightCurve], star_id: str = "") -> LightCurve:
    """The history of deliveries given in their order of arrival. At each time, the first to arrive stands.

    Errors and colours are kept only if every delivery that adds samples has them. Missing flags are zero,
    and missing centroids NaN. Pixels count even where their delivery adds no sample.
    """
    parts: list[LightCurve] = []
    spans: list[tuple[float, float]] = []
    for curve in filter(len, deliveries):
        first, last = float(curve.time[0]), float(curve.time[-1])
        for earlier, span in zip(parts, spans, strict=True):
            if overlaps(*span, first, last):
                curve = curve.select(twins(earlier.time, curve.time) < 0)
        if len(curve):
            parts.append(curve)
            spans.append((float(curve.time[0]), float(curve.time[-1])))
    if not parts:
        return LightCurve(np.empty(0), np.empty(0), star_id=star_id)

    def joined(name: str) -> Floats | None:
        columns = [getattr(part, name) for part in parts]
        return None if any(column is None for column in columns) else np.concatenate(columns)

    flags = [np.zeros(len(part), np.int32) if part.status is None else part.status for part in parts]
    history = LightCurve(
        time=np.concatenate([part.time for part in parts]),
        flux=np.concatenate([part.flux for part in parts]),
        flux_err=joined("flux_err"),
        status=np.concatenate(flags) if any(part.status is not None for part in parts) else None,
        colours=joined("colours"),
        centroids=joined_centroids(parts),
        star_id=star_id,
        instrument=next((part.instrument for part in parts if part.instrument != "auto"), "auto"),
        time_system=BJD_TDB if spans[0][0] > _EARLIEST_JULIAN_DATE else OWN_TIME_SYSTEM,
        breaks=tuple(sorted(first for first, _ in spans)),
        pixels=joined_stamps(stamp for curve in deliveries for stamp in curve.pixels),
    )
    in_order = bool(np.all(history.time[1:] >= history.time[:-1]))
    return history if in_order else history.select(np.argsort(history.time, kind="stable"))
