"""Simulated light curves as CoRoT FITS files, in the old N2 layout or the legacy one."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.missions import corot
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.tables.cells import UNIX_EPOCH_JD

_FAST_STEP_S = 100.0


def write_corot_fits(
    folder: Path, curve: LightCurve, star: StarInfo, layout: Literal["legacy", "old"] = "legacy"
) -> Path:
    """Write one star under the archive's kind of file name, and return the path.

    A legacy file holds the `BAR` table alone: the corrected tables do not exist yet when an alarm is due.
    """
    if layout not in ("legacy", "old"):
        raise InputError(f"expected the layout legacy or old; got {layout!r}")
    if len(curve) == 0:
        raise InputError(f"star {star.star_id} has no samples to write")
    dates = np.datetime_as_string(_calendar(curve.time), unit="ms")
    columns = [fits.Column("DATE", "23A", array=dates)]
    if layout == "legacy":
        days = curve.time - corot.LEGACY_OFFSET
        columns += [fits.Column(name, "D", array=days) for name in ("DATETT", "DATEBARTT")]
    else:
        steps = np.diff(curve.time) * SECONDS_PER_DAY
        fast = np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps]) < _FAST_STEP_S
        days = curve.time - corot.OLD_OFFSET - corot.old_shift_days(fast)
        columns += [fits.Column(name, "D", array=days) for name in ("DATEJD", "DATEHEL")]
        scatter = np.where(fast, 0, np.sqrt(np.abs(curve.flux)) + 1)
        columns.append(fits.Column("WHITEFLUXDEV", "E", array=scatter))
    columns.append(fits.Column("WHITEFLUX", "E", array=curve.flux))
    if curve.colours is not None:
        columns += [fits.Column(name, "E", array=curve.colours[:, k]) for k, name in enumerate(corot.COLOURS)]
    status = np.zeros(len(curve), np.int32) if curve.status is None else curve.status
    columns.append(fits.Column("STATUS", "J", array=status))
    table = fits.BinTableHDU.from_columns(columns, name="BAR" if layout == "legacy" else "BINTABLE")

    kind = "MON" if curve.colours is None else "CHR"
    first, last = (re.sub(r"[-:]", "", date[:19]) for date in (dates[0], dates[-1]))
    name = re.sub(r"[^\w-]", "-", star.star_id).zfill(10)
    path = folder / f"EN2_STAR_{kind}_{name}_{first}_{last}.fits"
    folder.mkdir(parents=True, exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(header=_header(star)), table]).writeto(path, overwrite=True)
    return path


def _calendar(julian_dates: Floats) -> np.ndarray:
    return np.round((julian_dates - UNIX_EPOCH_JD) * SECONDS_PER_DAY * 1000).astype("datetime64[ms]")


def _header(star: StarInfo) -> fits.Header:
    # The archive's ids are integers; any other id, or one with leading zeros, survives only as text.
    is_number = re.fullmatch(r"[1-9][0-9]{0,17}", star.star_id)
    cards = {
        "TELESCOP": "COROT",
        "ORIGIN": "TRUFAS simulator",
        "COROTID": int(star.star_id) if is_number else star.star_id,
        "HLFCCDID": star.ccd,
        "ALPHA": star.ra_deg,
        "DELTA": star.dec_deg,
        "MAGNIT_R": star.magnitude,
    }
    return fits.Header([(key, value) for key, value in cards.items() if value is not None])
