"""The shape that is fitted to a dip, from a box through a limb-darkened transit to a grazing V."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats, kernel
from trufas.pipeline.ephemeris import Ephemeris

USUAL_INGRESS = 0.18
# Exposures are integrated in slices no longer than this.
_SLICE_DAYS = 0.0021


@dataclass(frozen=True)
class Transit:
    """A fitted dip.

    Attributes:
        ephemeris: When the dips happen; the duration runs from first to last contact.
        depth: The relative flux lost at the centre.
        ingress: The ingress's share of half the duration: near 0 for a box, 1 for a V.
        darkening: The limb darkening, as a multiple of the Sun's.
    """

    ephemeris: Ephemeris
    depth: float = 0.0
    ingress: float = USUAL_INGRESS
    darkening: float = 1.0

    def shape(self, time: Floats, exposure_days: float) -> Floats:
        """The dip at each time, 1 at its centre."""
        offset = self.ephemeris.offset(time)
        return dip_shape(offset, self.ephemeris.duration_days, self.ingress, self.darkening, exposure_days)


@kernel
def dip_shape(offset: Floats, duration: float, ingress: float, darkening: float, exposure: float) -> Floats:
    """A unit dip at each offset from its centre, averaged over the exposure."""
    slices = min(int(exposure / _SLICE_DAYS) + 1, 15)
    shape = np.zeros(offset.size)
    for i in range(offset.size):
        if abs(offset[i]) < 0.5 * (duration + exposure):
            for k in range(slices):
                x = min(abs(offset[i] + exposure * ((k + 0.5) / slices - 0.5)) * 2 / duration, 1.0)
                covered = min((1 - x) / ingress, 1.0)
                limb = 1 - np.sqrt(1 - x * x)
                brightness = 1 - darkening * limb * (0.4 + 0.26 * limb)
                shape[i] += covered * covered * (3 - 2 * covered) * brightness / slices
    return shape
