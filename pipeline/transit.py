"""The one shape that is fitted to transits and eclipses: a dark body on a limb-darkened star."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Floats, cos_sin, kernel
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.limb_darkening import LIMB_DARKENING, hidden_light

# A shape is tabulated at this many steps from its centre to last contact: four in an Earth's ingress.
STEPS = 192


@dataclass(frozen=True)
class Transit:
    """A fitted transit. Its depth is free of its shape, as other light in the aperture may dilute it.

    Attributes:
        ephemeris: When the transits happen; the duration runs from first to last contact.
        depth: The relative flux lost at the centre; zero before any fit.
        ratio: The radius ratio that gives the shape.
        impact: The impact parameter.
        darkening: The limb darkening, as a multiple of the Sun's.
    """

    ephemeris: Ephemeris
    depth: float = 0.0
    ratio: float = 0.08
    impact: float = 0.5
    darkening: float = 1.0

    @property
    def ingress(self) -> float:
        """The ingress's share of half the duration: near 0 for a box, 1 for a body that only grazes."""
        inside = max((1 - self.ratio) ** 2 - self.impact**2, 0.0)
        return 1 - float(np.sqrt(inside / ((1 + self.ratio) ** 2 - self.impact**2)))

    @cached_property
    def profile(self) -> Floats:
        """The shape at even steps of time from the centre to last contact."""
        return transit_profile(self.ratio, self.impact, self.darkening, orbit_angle(self.ephemeris))

    def shape(self, time: Floats, exposure_days: Floats | float) -> Floats:
        """The lost light in exposures at these times, over that at the centre."""
        exposures = (
            np.full(time.size, exposure_days) if np.isscalar(exposure_days) else np.asarray(exposure_days)
        )
        return exposed(self.profile, self.ephemeris.duration_days, self.ephemeris.offset(time), exposures)


def exposures_at(time: Floats, longest_days: float) -> Floats:
    """How long samples at these times, in any order, can have been exposed."""
    distinct, index = np.unique(time, return_inverse=True)
    steps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    return np.minimum(np.minimum(steps[1:], steps[:-1]), longest_days * (distinct.size > 1))[index]


def orbit_angle(ephemeris: Ephemeris) -> float:
    """How far the body turns from the centre of a transit to last contact, in radians."""
    return float(min(np.pi * ephemeris.duration_days / (ephemeris.period_days or np.inf), 1.2)) + 1e-6


@kernel
def transit_profile(ratio: float, impact: float, darkening: float, angle: float) -> Floats:
    """As `Transit.profile`, on a circular orbit."""
    profile, chord = np.zeros(STEPS + 1), ((1 + ratio) ** 2 - impact**2) / np.sin(angle) ** 2
    first, second = darkening * LIMB_DARKENING[0], darkening * LIMB_DARKENING[1]
    # In one loop, the two steps would not vectorise.
    for step in range(STEPS):
        profile[step] = np.sqrt(impact**2 + chord * cos_sin(angle * step / (2 * np.pi * STEPS))[1] ** 2)
    for step in range(STEPS):
        profile[step] = hidden_light(profile[step], ratio, first, second)[0]
    centre = max(profile[0], 1e-300)
    for step in range(STEPS):
        profile[step] /= centre
    return profile


@kernel
def exposed(profile: Floats, duration: float, offset: Floats, exposure: Floats) -> Floats:
    """A profile of this duration, averaged over an exposure at each offset from its centre."""
    total, shape, scale = np.zeros(STEPS + 1), np.zeros(offset.size), 2 * STEPS / duration
    for step in range(STEPS):
        total[step + 1] = total[step] + 0.5 * (profile[step] + profile[step + 1])
    for i in range(offset.size):
        length = max(exposure[i] * scale, 1e-3)
        if abs(offset[i]) * scale < STEPS + 0.5 * length:
            for side in (-1.0, 1.0):
                end = offset[i] * scale + 0.5 * side * length
                at = min(abs(end), STEPS - 1e-9)
                step = int(at)
                part = at - step
                area = total[step] + part * (profile[step] + 0.5 * part * (profile[step + 1] - profile[step]))
                shape[i] += side * (area if end > 0 else -area) / length
    return shape
