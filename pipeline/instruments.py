"""Instrument profiles: the one home of cadences, orbits, flag masks and spurious periods."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats
from trufas.pipeline.errors import InputError

ANY_FLAG = -1
# Daylight lasts at least this long, and holds under this share of the samples from the ground.
DAYLIGHT_DAYS, DAYLIGHT_SHARE, FEWEST_NIGHTS = 1 / 3, 0.02, 4


@dataclass(frozen=True)
class Instrument:
    """What the search may assume about the source of a light curve.

    Attributes:
        name: The profile's name in settings.
        cadence_s: The standard cadence; None where it is measured from each curve.
        fast_cadence_s: The cadence that a mode-switch request asks for.
        orbit_s: The nominal period of the orbital residual; None where there is none to remove.
        status_mask: Samples with any of these flag bits are left out of the search.
        spurious_periods_days: Periods at which the instrument itself makes transit-like events.
    """

    name: str
    cadence_s: float | None = None
    fast_cadence_s: float | None = None
    orbit_s: float | None = None
    status_mask: int = ANY_FLAG
    spurious_periods_days: tuple[float, ...] = ()


# Out of range (1), spare (2), South Atlantic Anomaly (4, 32) and new hot pixel (128).
COROT = Instrument("corot", 512.0, 32.0, 6184.0, 1 | 2 | 4 | 32 | 128, (6184.0 / SECONDS_PER_DAY, 1.0))
# The Kepler, K2 and TESS masks are lightkurve's defaults.
KEPLER = Instrument("kepler", status_mask=1130799)
K2 = Instrument("k2", status_mask=1130799, spurious_periods_days=(0.2452,))
TESS = Instrument("tess", status_mask=17087, spurious_periods_days=(13.7,))
GROUND = Instrument("ground", spurious_periods_days=(0.99727, 1.0))
GENERIC = Instrument("generic")

INSTRUMENTS = {each.name: each for each in (COROT, KEPLER, K2, TESS, GROUND, GENERIC)}


def measure_cadence_s(time: Floats) -> float:
    """The usual step between sorted times, or 0 when there is none."""
    # Among many equal values, a sort is ten times as fast as a partition.
    steps = np.sort(np.diff(time))
    steps = steps[steps > 0]
    return (
        float(steps[[(steps.size - 1) // 2, steps.size // 2]].mean()) * SECONDS_PER_DAY if steps.size else 0.0
    )


def is_nightly(time: Floats) -> bool:
    """Whether the samples of several days avoid the same hours of each, as from one place on the ground."""
    if time.size < 2 or np.count_nonzero(np.diff(time) > DAYLIGHT_DAYS) < FEWEST_NIGHTS - 1:
        return False
    # The few samples of another observatory do not change that.
    counts = np.bincount((time % 1 * 24).astype(np.int64), minlength=24)
    hours = round(24 * DAYLIGHT_DAYS)
    return bool(np.convolve(np.tile(counts, 2), np.ones(hours), "valid").min() < DAYLIGHT_SHARE * time.size)


def instrument_for(name: str, time: Floats) -> Instrument:
    """The named profile. "auto" is CoRoT for curves at one of its two cadences, and generic for others."""
    if name == "auto":
        cadence_s = measure_cadence_s(time)
        own = (COROT.cadence_s, COROT.fast_cadence_s)
        return COROT if any(step and abs(cadence_s / step - 1) < 0.01 for step in own) else GENERIC
    if name not in INSTRUMENTS:
        raise InputError(f"expected an instrument among auto, {', '.join(INSTRUMENTS)}; got {name!r}")
    return INSTRUMENTS[name]


def searched_as(chosen: str, own: str, time: Floats) -> Instrument:
    """The `chosen` profile, or else the curve's `own`. Nightly samples of no known one are the ground's."""
    instrument = instrument_for(own if chosen == "auto" else chosen, time)
    return GROUND if instrument is GENERIC and chosen == "auto" and is_nightly(time) else instrument


@lru_cache(1024)
def whole_ccd(name: str | None) -> str | None:
    """The CCD whose windows a star takes. The halves of CoRoT's E1 and E2, R and L, share them."""
    found = re.fullmatch(r"(?:CCD\W?)?(E[12])[ _.-]?[RL]?", (name or "").strip().upper())
    return found[1] if found else name
