"""Time scales and light travel times, from astropy's built-in tables and never from the network."""

import warnings
from functools import lru_cache

import numpy as np
from astropy import constants, units
from astropy.time import Time
from astropy.utils import data, iers

from trufas.pipeline.arrays import Floats
from trufas.pipeline.readers.reading import FIRST_JD, LAST_JD, Place, StarInfo

# Corrections are interpolated between fixed dates, good to 2 ms. A sample so gets the same time, to the
# last bit, in every file that delivers it, and the stars of a field share the ephemeris.
_NODES_PER_DAY = 4


def correction_days(days: Floats, scale: str, place: Place, star: StarInfo) -> Floats:
    """What to add to Julian dates of this scale and place to get BJD(TDB), as far as the position allows."""
    below = np.unique(np.floor(np.clip(days, FIRST_JD, LAST_JD) * _NODES_PER_DAY))
    nodes = np.union1d(below, below + 1) / _NODES_PER_DAY
    placed = star.ra_deg is not None and star.dec_deg is not None
    to_tdb, position = _ephemeris(nodes.tobytes(), scale, place if placed else Place.BARYCENTRE)
    ra, dec = np.radians([star.ra_deg or 0.0, star.dec_deg or 0.0])
    x, y, z = position
    travel = np.cos(dec) * (np.cos(ra) * x + np.sin(ra) * y) + np.sin(dec) * z
    return np.asarray(np.interp(days, nodes, to_tdb + travel))


# Enough for each week of a few seasons, since histories are corrected a delivery at a time.
@lru_cache(maxsize=256)
def _ephemeris(packed_nodes: bytes, scale: str, place: Place) -> tuple[Floats, Floats]:
    """TDB minus the scale, and the place's offset from the barycentre, both in days."""
    nodes = np.frombuffer(packed_nodes)
    with (
        iers.conf.set_temp("auto_download", False),
        data.conf.set_temp("allow_internet", False),
        warnings.catch_warnings(),
    ):
        # Dates past the table of leap seconds draw warnings, for an error of a second or two.
        warnings.simplefilter("ignore")
        given = Time(nodes, format="jd", scale=scale)
        tdb = given.tdb
        to_tdb = (tdb.jd1 - given.jd1) + (tdb.jd2 - given.jd2)
        if place is Place.BARYCENTRE:
            return to_tdb, np.zeros((3, nodes.size))
        from astropy.coordinates import get_body_barycentric

        body = get_body_barycentric("sun" if place is Place.SUN else "earth", tdb, ephemeris="builtin")
        return to_tdb, (body.xyz / constants.c).to_value(units.day)
