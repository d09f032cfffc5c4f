"""Which transits a site can see: at night, high enough, and away from the Moon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astroplan import Observer, moon_illumination
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord, get_body
from astropy.time import Time

from trufas.pipeline.errors import InputError
from trufas.pipeline.planning.sites import Site
from trufas.pipeline.planning.transits import Transit, julian_date, offline

# Samples across a transit. They lie at the centres of equal parts, one of them at mid-transit.
_SAMPLES = 15
MIN_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What an observer can work with.

    Attributes:
        min_altitude_deg: The star's lowest altitude.
        max_sun_altitude_deg: The Sun's highest: -12 is nautical twilight, and -18 astronomical.
        min_moon_separation_deg: The least distance from a new Moon that is up. A full one needs 25° more.
    """

    min_altitude_deg: float = 23.0
    max_sun_altitude_deg: float = -12.0
    min_moon_separation_deg: float = 30.0

    def __post_init__(self) -> None:
        angles = (self.min_altitude_deg, self.max_sun_altitude_deg, self.min_moon_separation_deg / 2)
        if not all(abs(angle) <= 90 for angle in angles):
            raise InputError("expected altitudes within ±90°, and a separation of at most 180°")


FULL_MOON_EXTRA_DEG = 25.0


@dataclass(frozen=True, kw_only=True)
class Visibility:
    """One transit from one site. The angles and the Moon's lit share are those at mid-transit.

    Attributes:
        observable: Whether at least half of it is within the limits.
        visible_share: How much of it is, from 0 to 1.
        hindrance: What hides the rest, among "daylight", "low" and "Moon"; empty if nothing does.
    """

    observable: bool
    visible_share: float
    altitude_deg: float
    sun_altitude_deg: float
    moon_separation_deg: float
    moon_illumination: float
    hindrance: str


def visibility(
    transits: Sequence[Transit], ra_deg: float, dec_deg: float, site: Site, limits: Limits | None = None
) -> list[Visibility]:
    """How each transit of a star at this ICRS position is seen from a site."""
    if not transits:
        return []
    limits = limits or Limits()
    ingress, egress = np.array(
        [[julian_date(each.ingress_utc), julian_date(each.egress_utc)] for each in transits]
    ).T
    dates = ingress[:, None] + (egress - ingress)[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    middle = _SAMPLES // 2
    with offline():
        place = EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg, site.elevation_m)
        observer, times = Observer(location=place), Time(dates.ravel(), format="jd", scale="utc")
        star = observer.altaz(times, SkyCoord(ra_deg, dec_deg, unit=units.deg))
        sun = observer.sun_altaz(times)
        moon = observer.altaz(times, get_body("moon", times, place, ephemeris="builtin"))
        lit = np.asarray(moon_illumination(times[middle::_SAMPLES], ephemeris="builtin"))
        altitude, sun_altitude, moon_altitude, separation = (
            np.asarray(angle.deg).reshape(dates.shape)
            for angle in (star.alt, sun.alt, moon.alt, moon.separation(star))
        )
    hidden = {
        "daylight": sun_altitude > limits.max_sun_altitude_deg,
        "low": altitude < limits.min_altitude_deg,
        "Moon": (moon_altitude > 0)
        & (separation < limits.min_moon_separation_deg + FULL_MOON_EXTRA_DEG * lit[:, None]),
    }
    shares = (~np.logical_or.reduce(list(hidden.values()))).mean(axis=1)
    return [
        Visibility(
            observable=bool(share >= MIN_SHARE),
            visible_share=round(float(share), 2),
            altitude_deg=round(float(altitude[index, middle]), 1),
            sun_altitude_deg=round(float(sun_altitude[index, middle]), 1),
            moon_separation_deg=round(float(separation[index, middle]), 1),
            moon_illumination=round(float(lit[index]), 2),
            hindrance=", ".join(name for name, where in hidden.items() if where[index].any()),
        )
        for index, share in enumerate(shares)
    ]
