"""Observatories. The table ships with us, as astropy's own is downloaded."""

from dataclasses import dataclass

from trufas.pipeline.errors import InputError


@dataclass(frozen=True)
class Site:
    """A place on Earth. Longitudes are east of Greenwich."""

    name: str
    latitude_deg: float
    longitude_deg: float
    elevation_m: float = 0.0


# To a hundredth of a degree, which is a few seconds in the time that a star rises.
SITES = {
    "calar-alto": Site("Calar Alto", 37.22, -2.55, 2168),
    "cerro-tololo": Site("Cerro Tololo", -30.17, -70.81, 2207),
    "haleakala": Site("Haleakala", 20.71, -156.26, 3052),
    "kitt-peak": Site("Kitt Peak", 31.96, -111.60, 2096),
    "la-palma": Site("Roque de los Muchachos", 28.76, -17.88, 2396),
    "la-silla": Site("La Silla", -29.26, -70.73, 2400),
    "las-campanas": Site("Las Campanas", -29.01, -70.69, 2380),
    "mauna-kea": Site("Mauna Kea", 19.82, -155.47, 4205),
    "mcdonald": Site("McDonald", 30.67, -104.02, 2070),
    "ohp": Site("Haute-Provence", 43.93, 5.71, 650),
    "paranal": Site("Paranal", -24.63, -70.40, 2635),
    "siding-spring": Site("Siding Spring", -31.27, 149.06, 1165),
    "sutherland": Site("Sutherland", -32.38, 20.81, 1798),
    "tautenburg": Site("Tautenburg", 50.98, 11.71, 341),
    "teide": Site("Teide", 28.30, -16.51, 2390),
    "wise": Site("Wise", 30.60, 34.76, 875),
    "xinglong": Site("Xinglong", 40.40, 117.58, 900),
}


def find_site(text: str) -> Site:
    """A site by its key or name, or from `LATITUDE,LONGITUDE[,METRES]` in degrees north and east."""
    wanted = "".join(filter(str.isalnum, text.casefold()))
    for key, site in SITES.items():
        if wanted in ("".join(filter(str.isalnum, name.casefold())) for name in (key, site.name)):
            return site
    try:
        latitude, longitude, *rest = map(float, text.split(","))
        (elevation,) = rest or [0.0]
    except ValueError:
        raise InputError(
            f"expected LATITUDE,LONGITUDE[,METRES] or a site among {', '.join(SITES)}; got {text[:60]!r}"
        ) from None
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360 and -500 <= elevation <= 9000):
        raise InputError(
            "expected a latitude within ±90°, a longitude from -180° to 360° and -500 to 9000 m; "
            f"got {text[:60]!r}"
        )
    return Site(f"{latitude:g}, {longitude:g}", latitude, longitude, elevation)
