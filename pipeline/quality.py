"""How much of each week a star was observed, and how well."""

from collections.abc import Iterable

import numpy as np

from trufas.pipeline.arrays import PPM, SECONDS_PER_DAY, median, robust_sigma
from trufas.pipeline.instruments import instrument_for, measure_cadence_s
from trufas.pipeline.lightcurve import LightCurve

FEWEST_SAMPLES = 10


def weekly_quality(
    curve: LightCurve, start: float, end: float, weeks: Iterable[int]
) -> dict[int, tuple[float, float | None]]:
    """The duty cycle and the noise in ppm of these weeks, counted from 1, of a field that runs to `end`.

    The duty cycle is the share of the time that unflagged exposures cover. The noise is that of one sample
    at the standard cadence, from the scatter between neighbours.
    """
    instrument, found = instrument_for(curve.instrument, curve.time), {}
    if curve.status is not None:
        curve = curve.select((curve.status.astype(np.int64) & instrument.status_mask) == 0)
    for week in weeks:
        edges = start + 7.0 * np.array([week - 1, week])
        rows = slice(*np.searchsorted(curve.time, edges))
        time, flux = curve.time[rows], curve.flux[rows]
        cadence_s, noise = measure_cadence_s(time), None
        step = cadence_s / SECONDS_PER_DAY
        # Gaps count by the usual step, and a week that changes its cadence by the longer one.
        steps, longest = np.diff(time), max(cadence_s, instrument.cadence_s or 0.0) / SECONDS_PER_DAY
        covered = np.where(steps < 1.5 * longest, steps, step).sum() + step
        if time.size >= FEWEST_SAMPLES and (level := median(flux)) > 3 * (
            scatter := robust_sigma(np.diff(flux))
        ):
            noise = float(scatter / level / PPM * np.sqrt(step / (longest or 1.0) / 2))
        found[week] = (min(float(covered / max(min(end + step - edges[0], 7.0), 1e-9)), 1.0), noise)
    return found
