"""Light curves and mission files, built from the published layouts and none of the product's code."""

import numpy as np
from astropy.io import fits

SECOND = 1 / 86400
START = 2454236.5
PERIOD, DURATION_HOURS, DEPTH = 3.217, 3.0, 4e-3
EPOCH = START + 1.3


def dips(time, epoch=EPOCH, period=PERIOD, depth=DEPTH):
    """A trapezoid whose ingress takes a tenth of the duration."""
    half = DURATION_HOURS / 48
    distance = np.abs((time - epoch + period / 2) % period - period / 2)
    return depth * np.clip((half - distance) / (0.2 * half), 0, 1)


def planet(days=20.0, cadence_s=600.0, noise=5e-4, seed=0, start=START):
    """Julian dates and a relative flux."""
    time = start + np.arange(int(days * 86400 / cadence_s)) * cadence_s * SECOND
    return time, 1 - dips(time) + np.random.default_rng(seed).normal(0, noise, time.size)


def write_csv(path, **columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(",".join(columns) + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def epoch_error_days(epoch, true_epoch=EPOCH, period=PERIOD):
    return abs((epoch - true_epoch + period / 2) % period - period / 2)


def corot_samples(slow_days=14.0, fast_days=7.0, seed=0, start=START, period=PERIOD):
    """Mid-exposure dates, electrons and which rows are 32 s: 512 s rows first, with a gap in each orbit."""
    slots = start + np.arange(int((slow_days + fast_days) * 86400 / 512)) * 512 * SECOND
    slots = slots[(slots - START) % (6184 * SECOND) < 5400 * SECOND]
    slow, switched = slots[slots < start + slow_days], slots[slots >= start + slow_days]
    time = np.r_[slow + 256 * SECOND, (switched[:, None] + (16 + 32 * np.arange(16)) * SECOND).ravel()]
    fast = np.arange(time.size) >= slow.size
    noise = np.random.default_rng(seed).normal(0, np.where(fast, 2e-3, 5e-4))
    return time, 1e5 * (1 - dips(time, period=period) + noise), fast


def _table(name, columns):
    formats = {"f": "D", "i": "J", "U": "23A"}
    made = [fits.Column(key, formats[values.dtype.kind], array=values) for key, values in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)


def write_corot(folder, layout, time, flux, fast, kind="MON", status=None, star=102708694, deviation=True):
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="COROT", COROTID=star, RUN_CODE="LRa01", HLFCCDID="E2R", WIN_ID=165)
    primary.header.update(ALPHA=100.956, DELTA=-1.063, MAGNIT_B="NAN", MAGNIT_R="NAN", MAGNIT_V=11.7)
    status = np.zeros(time.size, int) if status is None else status
    seconds = ((time - 2451544.5) * 86400).astype("timedelta64[s]")
    dates = np.datetime_as_string(np.datetime64("2000-01-01") + seconds)
    end = "_IMAG" if kind == "IMAG" else ""
    colours = {
        f"{name}FLUX{end}": flux * share for name, share in (("RED", 0.6), ("GREEN", 0.15), ("BLUE", 0.25))
    }
    if layout == "old":
        stamps = time - 2451545.0 + np.where(fast, 16, -224) * SECOND
        fluxes = {"WHITEFLUX": flux} if kind == "MON" else colours
        columns = {
            "DATE": dates,
            "DATEJD": stamps - 300 * SECOND,
            "DATEHEL": stamps,
            "STATUS": status,
            **fluxes,
        }
        if deviation:
            columns |= {name.replace("FLUX", "FLUXDEV"): np.where(fast, 0.0, 200.0) for name in fluxes}
        tables = [_table("BINTABLE", columns)]
    else:
        days = {"DATETT": time - 2400000.0 - 300 * SECOND, "DATEBARTT": time - 2400000.0}
        bar = {
            "DATE": dates,
            **days,
            "WHITEFLUX": flux,
            "STATUS": status,
            **(colours if kind == "CHR" else {}),
        }
        filled = {
            **days,
            "WHITEFLUXFIL": 2 * flux,
            "STATUSFIL": status + 256,
            "T_EXP": np.where(fast, 32, 512),
        }
        corrected = {**days, "WHITEFLUXSYS": 3 * flux, "STATUSSYS": status + 512}
        tables = [_table("BAR", bar), _table("BARFILL", filled), _table("SYSTEMATIC", corrected)]
    first, last = (date.replace("-", "").replace(":", "") for date in (dates[0], dates[-1]))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"EN2_STAR_{kind}_{star:010d}_{first}_{last}.fits"
    fits.HDUList([primary, *tables]).writeto(path)
    return path


def write_kepler(path, time, flux, mission="Kepler", quality=None, star=1234567):
    reference = 2457000 if mission == "TESS" else 2454833
    primary = fits.PrimaryHDU()
    primary.header.update(RA_OBJ=281.25, DEC_OBJ=42.5)
    if mission == "TESS":
        primary.header.update(TELESCOP="TESS", TICID=star, TESSMAG=10.5, CAMERA=4, CCD=1)
    else:
        primary.header.update(TELESCOP="Kepler", MISSION=mission, KEPLERID=star, KEPMAG=13.5, CHANNEL=55)
    columns = {"TIME": time - reference, "SAP_FLUX": 0.9 * flux, "SAP_FLUX_ERR": 2e-3 * np.abs(flux)}
    columns |= {"PDCSAP_FLUX": flux, "PDCSAP_FLUX_ERR": 5e-4 * np.abs(flux)}
    flags = np.zeros(time.size, int) if quality is None else quality
    table = _table("LIGHTCURVE", columns | {"QUALITY" if mission == "TESS" else "SAP_QUALITY": flags})
    table.header.update(BJDREFI=reference, BJDREFF=0.0, TIMESYS="TDB", TIMEREF="SOLARSYSTEM", TIMEUNIT="d")
    fits.HDUList([primary, table, fits.ImageHDU(np.ones((5, 5), "i4"), name="APERTURE")]).writeto(path)
    return path
