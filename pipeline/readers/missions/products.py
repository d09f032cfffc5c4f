"""The layouts of missions, archives and programs. A new one is one entry here, and one row of the docs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

ANY = -1


@dataclass(frozen=True, kw_only=True)
class Product:
    """How to know a layout, and what it means. What it leaves unsaid follows the usual names.

    Of several columns or keywords the first that has values counts. `#` is the flux column's last character.

    Attributes:
        columns: It has all of these.
        keywords: Its header has each of these, or one of those between bars, with a value of this pattern.
        cadences_s: Its samples are this far apart.
        names: Its columns in order, for a file that does not name them.
        time: Columns, each with the `--time-format` that holds unless the file states an offset.
        time_keyword: Gives that format.
        bin_size: The column of the lengths of exposures that are timed at their starts.
        flags: The column of the instrument's own bits; an empty tuple for none.
        spoilt: Further columns, each with the bits that spoil a sample, or with the only good values.
        band: The column of filter names.
        placed_by_rows: Its rows give the star's position, in `ra` and `dec`.
        star: Keywords of its id, to which a bare number's `catalogue` is prefixed.
    """

    name: str
    columns: tuple[str, ...] = ()
    keywords: Mapping[str, str] = field(default_factory=dict)
    cadences_s: tuple[float, ...] = ()
    names: tuple[str, ...] = ()
    time: Mapping[str, str] = field(default_factory=dict)
    time_keyword: str = ""
    bin_size: str = ""
    flux: tuple[str, ...] = ()
    flux_kind: str = ""
    errors: tuple[str, ...] = ()
    flags: tuple[str, ...] | None = None
    spoilt: Mapping[str, int | tuple[int, ...]] = field(default_factory=dict)
    band: str = ""
    placed_by_rows: bool = False
    star: tuple[str, ...] = ()
    catalogue: str = ""
    magnitude: tuple[str, ...] = ()
    ccd: tuple[str, ...] = ()
    instrument: str = "auto"


_TESS = Product(
    name="TESS",
    keywords={"TELESCOP|MISSION": "TESS"},
    time={"time_original": "btjd", "TIME": "btjd"},
    star=("TICID", "TIC_ID", "OBJECT"),
    catalogue="TIC",
    magnitude=("TESSMAG", "TMAG"),
    ccd=("CAMERA", "CCD"),
    instrument="tess",
)
_KEPLER = Product(
    name="Kepler",
    keywords={"TELESCOP|MISSION": "Kepler"},
    time={"time_original": "bkjd", "TIME": "bkjd"},
    star=("KEPLERID", "OBJECT"),
    catalogue="KIC",
    magnitude=("KEPMAG",),
    ccd=("CHANNEL",),
    instrument="kepler",
)
_K2 = replace(_KEPLER, name="K2", keywords={"TELESCOP|MISSION": "K2"}, catalogue="EPIC", instrument="k2")
_VALIDATION = Product(
    name="DV",
    columns=("LC_DETREND",),
    flux=("LC_DETREND", "LC_INIT"),
    flux_kind="fraction",
    errors=("LC_INIT_ERR",),
)
_EXOPLANET = Product(
    name="AAVSO exoplanet",
    keywords={"TYPE": "EXOPLANET"},
    names=("DATE", "DIFF", "ERR"),
    time={"DATE": "jd_utc"},
    time_keyword="DATE_TYPE",
    flux=("DIFF",),
    flux_kind="flux",
    errors=("ERR",),
    star=("STAR_NAME",),
    instrument="ground",
)
# lightkurve's tables keep no header, so only their columns and their cadence tell the mission.
_KEPLER_TABLE = replace(_KEPLER, name="lightkurve's Kepler", keywords={})
_TESS_TABLE = replace(_TESS, name="lightkurve's TESS", keywords={})
_KEPLER_CADENCES_S, _TESS_CADENCES_S = (58.85, 1765.5), (20, 120, 200, 600, 1800)

# The first that fits a table is taken from each list, and the second list's entry overrules the first's.
MISSIONS = (
    _K2,
    replace(_K2, keywords={"TELESCOP|MISSION": "Kepler", "OBJECT": "EPIC.*"}),
    _KEPLER,
    _TESS,
    replace(_TESS, keywords={"TICID|TIC_ID": r"\d+"}),
    replace(_KEPLER, keywords={"KEPLERID": r"\d{1,8}"}),
    replace(_KEPLER_TABLE, columns=("time", "cadenceno", "sap_quality")),
    replace(_KEPLER_TABLE, columns=("time", "cadenceno", "quality"), cadences_s=_KEPLER_CADENCES_S),
    replace(_TESS_TABLE, columns=("time", "cadenceno", "quality")),
    replace(_KEPLER_TABLE, columns=("time", "quality"), cadences_s=_KEPLER_CADENCES_S, time={}),
    replace(_TESS_TABLE, columns=("time", "quality"), cadences_s=_TESS_CADENCES_S, time={}),
)
PRODUCTS = (
    _VALIDATION,
    replace(_VALIDATION, columns=("LC_INIT",)),
    Product(
        name="TGLC",
        columns=("TGLC_flags",),
        time={"time": "btjd"},
        flux=("cal_aper_flux", "cal_psf_flux", "aperture_flux", "psf_flux"),
        flags=("TESS_flags",),
        spoilt={"TESS_flags": ANY, "TGLC_flags": ANY},
        instrument="tess",
    ),
    Product(name="QLP", keywords={"ORIGIN": ".*QLP"}, spoilt={"QUALITY": 2**12 | 2**30}),
    Product(
        name="CDIPS",
        columns=("TMID_BJD",),
        time={"TMID_BJD": "bjd_tdb"},
        flux=tuple(f"{stage}{aperture}" for stage in ("PCA", "IRM", "TFA") for aperture in (2, 1, 3)),
        errors=("IRE#",),
        flux_kind="mag",
        flags=("IRQ#",),
        instrument="tess",
    ),
    Product(
        name="CHEOPS",
        columns=("BJD_TIME", "FLUX"),
        time={"BJD_TIME": "bjd_tt"},
        flux_kind="flux",
        spoilt={"EVENT": (0, 100)},
        star=("TARGNAME",),
        magnitude=("MAG_CHPS", "MAG_G"),
        instrument="generic",
    ),
    Product(
        name="SuperWASP",
        columns=("TAMFLUX2",),
        time={"HJD": "hjd", "TMID": "hjd"},
        flux=("TAMFLUX2",),
        flux_kind="flux",
        flags=(),
        star=("OBJNAME",),
        magnitude=("WASP_MAG",),
        instrument="ground",
    ),
    Product(
        name="ZTF",
        columns=("catflags", "mag"),
        time={"hjd": "hjd", "hmjd": "hmjd"},
        placed_by_rows=True,
        instrument="ground",
    ),
    Product(name="ASAS-SN", columns=("phot_filter",), instrument="ground"),
    Product(name="ASAS-SN", columns=("HJD", "Camera", "mag_err", "flux_err"), instrument="ground"),
    Product(
        name="ATLAS",
        columns=("MJD", "uJy", "duJy"),
        time={"MJD": "mjd_utc"},
        flux=("uJy",),
        flux_kind="flux",
        errors=("duJy",),
        flags=("err",),
        band="F",
        placed_by_rows=True,
        instrument="ground",
    ),
    Product(
        name="DAVE",
        columns=("Dates", "Corrflux", "Xpos"),
        time={"Dates": "bkjd"},
        flux=("Corrflux",),
        instrument="k2",
    ),
    replace(_EXOPLANET, keywords={"TYPE": "EXOPLANET", "MEASUREMENT_TYPE": "Dmag"}, flux_kind="mag"),
    _EXOPLANET,
    Product(
        name="AAVSO extended",
        keywords={"TYPE": "EXTENDED"},
        names=("NAME", "DATE", "MAG", "MERR", "FILT"),
        time={"DATE": "jd_utc"},
        time_keyword="DATE",
        instrument="ground",
    ),
    Product(name="AAVSO", columns=("JD", "Observer Code"), time={"JD": "jd_utc"}, instrument="ground"),
    Product(
        name="C-Munipack",
        columns=("V-C",),
        time={"JDHEL": "hjd", "JD": "jd_utc"},
        flux=("V-C",),
        flux_kind="mag",
        errors=("s1",),
        instrument="ground",
    ),
    Product(
        name="AstroImageJ",
        columns=("rel_flux_T1",),
        time={"BJD_TDB": "bjd_tdb", "HJD_UTC": "hjd", "JD_UTC": "jd_utc", "J.D.-2400000": "rjd_utc"},
        flux=("rel_flux_T1",),
        errors=("rel_flux_err_T1",),
        spoilt={"Saturated": (0,)},
        instrument="ground",
    ),
    Product(name="binned", columns=("time_bin_start", "time_bin_size"), bin_size="time_bin_size"),
)
