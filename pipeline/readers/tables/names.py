"""The names that columns usually go by. Each list is in order of preference, as `key` spells them."""

import re
import unicodedata
from functools import lru_cache

_BRACKETS = re.compile(r"[(\[{][^)\]}]*[)\]}]?")
_TIME_WORD = re.compile(
    r"(time|t|date)?(b|h|m|r|bm|hm|bk|bt|t)?jd(utc|tdb|tt|tai|hel)?(obs|mid)?(24\d{5,6})?"
)
_UNIT_END = re.compile(
    r"(?<=\w)[_ /](d|days?|s|secs?|seconds|min|minutes|h|hr|hours|yr|years|ppm|ppt|percent)$"
)

# Beside `time_original`, a folded curve's `time` is a phase.
UNFOLDED_TIME = "timeoriginal"
TIMES = (
    *(
        UNFOLDED_TIME,
        "time",
        "t",
        "datebartt",
        "datehel",
        "times",
        "tmid",
        "midtime",
        "timemid",
        "obstime",
        "juliandate",
    ),
    *("timestamp", "datetime", "dateobs", "utc", "timeutc", "dateutc", "datetimeutc", "isot", "iso", "unix"),
    *(
        "unixtime",
        "date",
        "dates",
        "day",
        "days",
        "timebincenter",
        "timebinstart",
        "epoch",
        "tiempo",
        "fecha",
        "temps",
        "zeit",
    ),
)
FLUXES = (
    *("flux", "pdcsapflux", "whiteflux", "relativeflux", "relflux", "normalizedflux", "normalisedflux"),
    *("normflux", "fluxnorm", "detrendedflux", "correctedflux", "corrflux", "fluxcorr", "fcor", "detflux"),
    *(
        "kspsapflux",
        "sapflux",
        "relfluxt1",
        "rawflux",
        "fluxes",
        "f",
        "counts",
        "rate",
        "intensity",
        "adu",
        "flujo",
        "fluss",
    ),
)
MAGNITUDES = (
    *("mag", "magnitude", "mags", "dmag", "vc", "deltamag", "diffmag", "relmag", "magpsf", "psfmag", "mmag"),
    *("vmag", "rmag", "imag", "gmag", "bmag", "m", "magnitud"),
)
# These could be either.
BRIGHTNESSES = ("brightness",)
ERROR_WORDS = ("err", "error", "errors", "e", "sigma", "sig", "unc", "uncertainty", "d")
ERRORS = ("err", "error", "errors", "sigma", "uncertainty", "unc", "e", "dy", "yerr")
FLUX_ERRORS = ("fluxerr", "fluxerror", "ferr", "eflux", "relfluxerrt1")
MAGNITUDE_ERRORS = ("magerr", "magerror", "merr", "emag")
FLAGS = (
    "status",
    "quality",
    "sapquality",
    "flag",
    "flags",
    "qualityflag",
    "qflag",
    "catflags",
    "dq",
    "fainterthan",
)
STAR_IDS = ("starid",)
# A column of one of these names may only number the rows.
LIKELY_STAR_IDS = (
    *("star", "starname", "corotid", "objectid", "objid", "sourceid", "targetid", "kepid", "keplerid", "kic"),
    *(
        "asassnid",
        "kicid",
        "epic",
        "epicid",
        "ticid",
        "tic",
        "hatid",
        "target",
        "targetname",
        "object",
        "objectname",
    ),
    *("name", "oid", "id"),
)
BANDS = ("band", "filter", "passband", "filtercode", "photfilter", "filt")
COLOURS = (
    ("redflux", "greenflux", "blueflux"),
    ("fluxred", "fluxgreen", "fluxblue"),
    ("red", "green", "blue"),
)
CENTROIDS = (
    ("momcentr1", "momcentr2"),
    ("centroidcol", "centroidrow"),
    ("sapx", "sapy"),
    ("xcentroid", "ycentroid"),
    ("centroidx", "centroidy"),
)
RIGHT_ASCENSIONS = (
    "radeg",
    "ra",
    "raj2000",
    "raicrs",
    "ra2000",
    "raobj",
    "rightascension",
    "alpha",
    "rahours",
    "ticrightascension",
    "rastr",
)
DECLINATIONS = (
    *("decdeg", "dec", "decj2000", "dej2000", "deicrs", "dec2000", "decobj", "declination", "decl", "de"),
    *("delta", "ticdeclination", "decstr"),
)
STAR_MAGNITUDES = (
    *("magnitude", "mag", "rmag", "magr", "magnitr", "vmag", "magv", "magnitv", "kepmag", "tessmag", "tmag"),
    *("gmag", "photgmeanmag", "syvmag", "r", "v"),
)
# By catalogue: the columns of its numbers, and those of its mission's own magnitude.
CATALOGUE_IDS = {
    "KIC": ("kepid", "kic", "kicid", "keplerid"),
    "EPIC": ("epic", "epicid", "epicnumber", "epichostname"),
    "TIC": ("tid", "tic", "ticid", "tessid"),
}
_KEPLER_MAGNITUDES = ("kepmag", "koikepmag", "k2kepmag", "sykepmag", "kp")
MISSION_MAGNITUDES = {
    "KIC": _KEPLER_MAGNITUDES,
    "EPIC": _KEPLER_MAGNITUDES,
    "TIC": ("tmag", "tessmag", "sttmag", "tmagvalue", "sytmag"),
}
# A table with one of these has a row for each planet, or for each publication of it.
PLANET_NAMES = ("keplername", "planetname", "plname", "kepoiname", "toi", "fulltoiid", "ctoi")
CCDS = ("ccd", "ccdid", "hlfccdid", "detector", "chip", "channel")
STAR_RADII = (
    *("radiusrsun", "starradiusrsun", "strad", "koisrad", "stellarradius", "starradius", "starradiusvalue"),
    *("radius", "rad", "rstar"),
)
STAR_MASSES = ("massmsun", "starmassmsun", "stmass", "koismass", "stellarmass", "starmass", "mass", "mstar")
STAR_TEFFS = (
    *("teffk", "starteffk", "teff", "stteff", "koisteff", "stellarefftemp", "starteff", "coltemp"),
    *("effectivetemperature", "effectivetemperaturevalue", "temperature"),
)
STAR_GRAVITIES = ("logg", "stlogg", "koislogg", "stellarlog", "surfacegravity", "surfacegravityvalue")
# The other stars' light over the star's own.
CONTAMINATION_RATIOS = ("contratio", "rcont", "contaminationratio")
DILUTIONS = ("dilution", "contamination", "contfact")

_KNOWN = frozenset(
    {*TIMES, *FLUXES, *MAGNITUDES, *BRIGHTNESSES, *ERRORS, *FLUX_ERRORS, *MAGNITUDE_ERRORS, *FLAGS, *STAR_IDS}
    | {*LIKELY_STAR_IDS, *BANDS, *RIGHT_ASCENSIONS, *DECLINATIONS, *STAR_MAGNITUDES, *CCDS}
)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, its punctuation and its unit: "Rel. Flux [ppm]" is "relflux"."""
    name = unicodedata.normalize("NFKC", name).lower().replace("δ", "delta")
    return re.sub(r"[\W_]", "", _UNIT_END.sub("", _BRACKETS.sub("", name).strip()))


def is_julian(name: str) -> bool:
    """Whether the name is that of some kind of Julian date."""
    return _TIME_WORD.fullmatch(key(name)) is not None


def is_known(name: str) -> bool:
    """Whether a light curve or a catalogue often has a column of this name."""
    return key(name) in _KNOWN or is_julian(name)
