"""What a table's keywords say of its star."""

import re

from trufas.pipeline.readers.brightness import is_magnitude
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.tables.names import key
from trufas.pipeline.readers.tables.table import Table
from trufas.pipeline.star import UNKNOWN_STAR, StarProperties, mass_from_gravity

_RA = ("RA_OBJ", "RA_TARG", "CEN_RA", "ALPHA", "RA_DEG", "RA")


def header_star(table: Table, star_id: str) -> StarInfo:
    """The star, with the position that the usual keywords give."""
    if not table.keywords:
        return StarInfo(star_id)
    ra = table.number(*_RA)
    dec = table.number("DEC_OBJ", "DEC_TARG", "CEN_DEC", "DELTA", "DEC_DEG", "DEC", "DECL")
    # "12 30 45" is no number of degrees.
    spelled_out = re.match(r"\d+\s+\d", table.text(*_RA) or "")
    if ra is None or dec is None or spelled_out or abs(dec) > 90 or abs(ra) > 360:
        ra = dec = None
    named = table.text("STAR_ID", "OBJECT") if table.format.startswith("FITS") else None
    return StarInfo(named or star_id, ra if ra is None else ra % 360, dec)


def header_magnitude(table: Table, *keywords: str) -> float | None:
    """The first of these magnitudes that was measured."""
    return next((value for name in keywords if is_magnitude(value := table.number(name))), None)


def header_properties(table: Table, flux: int) -> StarProperties:
    """Its radius, mass, temperature, and the dilution of this flux column, all unchecked."""
    if not table.keywords:
        return UNKNOWN_STAR
    # By itself in a text file, a bare radius is more often the aperture's.
    bare = ["RADIUS"] if table.format.startswith("FITS") or table.number("TEFF", "LOGG") else []
    radius = table.number("RADIUS_RSUN", "RSTAR", "R_STAR", *bare)
    mass = table.number("MASS_MSUN", "MASS", "MSTAR", "M_STAR")
    dilution = table.number("DILUTION", "CONTFACT")
    # Kepler's and TESS's corrected flux has had the other stars' light taken out.
    if key(table.names[flux]) == "sapflux" and (own := table.number("CROWDSAP")) is not None:
        dilution = 1 - own
    mass = mass_from_gravity(radius, table.number("LOGG")) if mass is None else mass
    return StarProperties(radius, mass, table.number("TEFF_K", "TEFF", "T_EFF", "COLTEMP"), dilution)
