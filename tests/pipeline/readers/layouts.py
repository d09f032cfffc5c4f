"""One light curve, written in each layout that `products` knows, from that layout's own description."""

import io
import tarfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
from astropy.io import fits
from pyarrow import feather

# Half-hourly, with a transit every 2.2 d. The sixth sample is spoilt, where a layout can say so.
TIME = 2459000.0 + np.arange(400) / 48
FLUX = (
    1
    - 0.02 * (np.abs((TIME - TIME[0] + 0.1) % 2.2 - 1.1) < 0.06)
    + np.random.default_rng(0).normal(0, 1e-3, 400)
)
MAG, ERR, BAD = 12 - 2.5 * np.log10(FLUX), np.full(400, 1e-3), (np.arange(400) == 5).astype(np.int32)
BANDS = np.where(np.arange(400) % 3, "V", "B")


def rows(*columns, delimiter=","):
    cells = zip(*(np.broadcast_to(each, TIME.shape).tolist() for each in columns), strict=True)
    return "".join(
        delimiter.join(f"{c:.6f}" if isinstance(c, float) else str(c) for c in row) + "\n" for row in cells
    )


def table(header, **columns):
    data = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)))
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(header)), data]).writeto(file)
    return file.getvalue()


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the night"])
    sheet = book.create_sheet()
    for row in (["My star"], [], ["BJD", "Flux"], *zip(TIME.tolist(), FLUX.tolist(), strict=True)):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


def arrow():
    file = io.BytesIO()
    feather.write_feather(pa.table({"note": BANDS, "flux": FLUX, "time": TIME}), file)
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members, mode="w"):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode) as archive:
        for name, content in members.items():
            entry, data = tarfile.TarInfo(name), content.encode() if isinstance(content, str) else content
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()


_EXOPLANET = "#TYPE=EXOPLANET\n#DELIM=,\n#DATE_TYPE=BJD_TDB\n#STAR_NAME=WASP-1\n#MEASUREMENT_TYPE="
_EXTENDED = rows("RR Lyr", TIME, MAG + 0.5 * (BANDS == "B"), ERR, BANDS, "NO", "STD")
_LIMITED = np.where(BAD, "<13.0", np.char.mod("%.5f", MAG))
_TESS, _BTJD = {"TELESCOP": "TESS", "TICID": 77}, TIME - 2457000
# By name: the file, its star, and whether it spoils the sixth sample. The star None is the file's stem.
TEXTS = {
    "AAVSO extended": (
        "#TYPE=EXTENDED\n#DATE=JD\n#NAME,DATE,MAG,MERR,FILT,TRANS,MTYPE\n" + _EXTENDED,
        "RR Lyr",
        False,
    ),
    "AAVSO extended, no names": ("#TYPE=EXTENDED\n#DATE=HJD\n" + _EXTENDED, "RR Lyr", False),
    "AAVSO exoplanet, flux": (_EXOPLANET + "Rnflux\n" + rows(TIME, FLUX, ERR, 1.2), "WASP-1", False),
    "AAVSO exoplanet": (_EXOPLANET + "Dmag\n#DATE,DIFF,ERR\n" + rows(TIME, MAG - 11, ERR), "WASP-1", False),
    "AAVSO": (
        "JD,Magnitude,Uncertainty,Observer Code,Star Name\n" + rows(TIME, _LIMITED, ERR, "X", "W UMa"),
        "W UMa",
        True,
    ),
    "C-Munipack": (
        "JDHEL V-C s1\nAperture: 2, Filter: R\n" + rows(TIME, MAG - 12, ERR, delimiter=" "),
        None,
        False,
    ),
    "VizieR": (
        "#Column\tBJD\n\nBJD\tFlux\te_Flux\nd\t\t\n-----\t---\t---\n" + rows(TIME, FLUX, ERR, delimiter="\t"),
        None,
        False,
    ),
    "ASAS-SN": (
        "jd,mag,mag_err,quality,phot_filter\n"
        + rows(TIME, MAG + 0.4 * (BANDS == "B"), ERR, np.where(BAD, "B", "G"), BANDS),
        None,
        True,
    ),
    "ZTF": (
        "oid,hjd,mjd,mag,magerr,catflags,filtercode,ra,dec\n"
        + rows(
            101 + (BANDS == "B"),
            TIME,
            TIME - 2400000.5,
            MAG + (BANDS == "B"),
            ERR,
            32768 * BAD,
            BANDS,
            10.0,
            5.0,
        ),
        "101",
        True,
    ),
    "AstroImageJ": (
        " \tLabel\tJ.D.-2400000\tBJD_TDB\tSaturated\trel_flux_T1\trel_flux_C2\trel_flux_err_T1\n"
        + rows(
            np.arange(400),
            "a.fits",
            TIME - 2400000.004,
            TIME,
            65000 * BAD,
            FLUX / 3,
            0.2,
            ERR / 3,
            delimiter="\t",
        ),
        None,
        True,
    ),
    "lightkurve's TESS": (
        "time,flux,cadenceno,quality\n" + rows(_BTJD, FLUX, np.arange(400), np.where(BAD, 512, 4096)),
        None,
        True,
    ),
    "magnitudes named flux": ("time,flux\n" + rows(TIME, MAG), None, False),
    "a constant first column": (rows(14, TIME, FLUX, delimiter=" "), None, False),
}
OTHERS = {
    "TGLC": (
        table(_TESS, time=_BTJD, cal_aper_flux=FLUX, TESS_flags=0 * BAD, TGLC_flags=BAD),
        "TIC 77",
        True,
    ),
    "eleanor": (table({"TIC_ID": 77}, TIME=_BTJD, RAW_FLUX=0 * FLUX, CORR_FLUX=FLUX), "TIC 77", False),
    "QLP": (
        table(_TESS | {"ORIGIN": "MIT/QLP"}, TIME=_BTJD, DET_FLUX=FLUX, QUALITY=2**30 * BAD),
        "TIC 77",
        True,
    ),
    "CDIPS": (table(_TESS, TMID_BJD=TIME, IRM2=MAG, IRE2=ERR, IRQ2=np.where(BAD, "X", "G")), "TIC 77", True),
    "DV": (table(_TESS, TIME=_BTJD, PHASE=0 * FLUX, LC_INIT=FLUX - 1, LC_INIT_ERR=ERR), "TIC 77", False),
    "DV, as a table": (
        "\\KEPLERID = 88\n|TIME |LC_DETREND |\n|double|double|\n"
        + rows(TIME - 2454833, FLUX - 1, delimiter=" "),
        "KIC 88",
        False,
    ),
    "CHEOPS": (
        table(
            {"TARGNAME": "HD 1"},
            MJD_TIME=TIME - 2400000.6,
            BJD_TIME=TIME,
            FLUX=FLUX,
            EVENT=np.where(BAD, 2, 100),
        ),
        "HD 1",
        True,
    ),
    "SuperWASP": (
        table(
            {"OBJNAME": "1SWASP J1", "JD_REF": TIME[0]},
            TMID=1800 * np.arange(400),
            TAMFLUX2=12 * FLUX,
            FLAG=32 + 0 * BAD,
        ),
        "1SWASP J1",
        False,
    ),
    "Excel": (workbook(), None, False),
    "Feather": (arrow(), None, False),
    "zip": (zipped({"a/S1.csv": "time,flux\n" + rows(TIME, FLUX), "README": "words"}), None, False),
    "tar": (tarred({"./S1.csv": "time,flux\n" + rows(TIME, FLUX), "._S1.csv": "\0"}), None, False),
}
