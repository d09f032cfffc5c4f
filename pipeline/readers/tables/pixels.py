"""Target pixel files and TESScut cutouts: a table of the aperture's sum, and the pixels around the star."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from numpy.typing import NDArray
from scipy import ndimage

from trufas.pipeline.arrays import Bools, Floats, robust_sigma
from trufas.pipeline.errors import InputError
from trufas.pipeline.pixels import REACH_PIXELS, Stamp
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.table import Table, array_table

_IN_APERTURE = 2
# A thresholded aperture takes the pixels this many sigma over the background, and this near the target.
_THRESHOLD_SIGMA, _WIDEST_PIXELS = 3.0, 2.5
# The background is that of this share of the pixels, the faintest.
_SKY_SHARE = 0.3
_ARCSEC_A_DEGREE, _DAYS_A_YEAR, _J2000 = 3600.0, 365.25, 2451545.0
_TESS_ARCSEC, _KEPLER_ARCSEC = 21.0, 3.98
# Without a position, the star is taken to be the brightest near the middle, give or take this many pixels.
_UNPLACED_PIXELS = 0.5
_LINEAR = re.compile(r"(CTYPE|CRPIX|CRVAL|CDELT|(PC|CD)[12]_)[12]")

Frames = NDArray[np.float32]


def pixel_table(unit: fits.BinTableHDU, mask: fits.ImageHDU | None, keywords: Mapping[str, Any]) -> Table:
    """The light curve of a table whose `FLUX` holds an image in each row. `mask` is its `APERTURE`."""
    limits.check_size(unit.size, "the table of pixels", limits.MAX_PIXEL_BYTES)
    data, names = unit.data, [name.upper() for name in unit.columns.names]
    frames = np.array(data["FLUX"], np.float32)
    if "TIME" not in names or frames.ndim != 3:
        raise InputError("expected pixels with a column TIME, and one flat image in each row of FLUX")
    frames[~np.isfinite(frames)] = np.nan
    if not (collected := np.isfinite(frames).any(axis=0)).any():
        raise InputError("the file holds no pixel with a finite flux")
    if mask is not None and mask.shape != collected.shape:
        raise InputError(f"expected an APERTURE of the images' shape, {collected.shape}; got {mask.shape}")
    sample = frames[np.isfinite(frames).any(axis=(1, 2))]
    image = np.nanmedian(sample[:: len(sample) // 200 + 1], axis=0)
    collected &= np.isfinite(image)
    table = array_table("FITS pixels", (), 0, lambda _: np.empty(0), keywords=keywords)
    target, doubt, sky = _placed(table, unit, mask, image)
    aperture = collected & (False if mask is None else np.asarray(mask.data, np.int64) & _IN_APERTURE > 0)
    whose = "the pipeline's aperture"
    if not aperture.any():
        aperture, whose = _thresholded(image, collected, target), "an aperture set by a threshold"
    note = f"the flux is the sum of {aperture.sum()} pixels in {whose}"
    subtracted = "FLUX_BKG" in names and np.nan_to_num(data["FLUX_BKG"][:: len(data) // 50 + 1]).any()
    if not (subtracted or keywords.get("BACKAPP") is True) and (outside := collected & ~aperture).any():
        faint = outside & (image <= np.quantile(image[outside], _SKY_SHARE))
        # Each is first levelled, so that the median follows the sky and not the choice of a pixel.
        level = np.nanmedian(frames[:, faint] - image[faint], axis=1) + np.median(image[faint])
        frames -= level[:, None, None]
        note += ", less the background of the faintest pixels"
    columns = {"TIME": data["TIME"], "SAP_FLUX": frames[:, aperture].sum(axis=1, dtype=float)}
    if "FLUX_ERR" in names and data["FLUX_ERR"].shape == frames.shape:
        columns["SAP_FLUX_ERR"] = np.linalg.norm(data["FLUX_ERR"][:, aperture].astype(float), axis=1)
    if "QUALITY" in names:
        columns["QUALITY"] = data["QUALITY"]
    units = [str(unit.columns["TIME"].unit or ""), *[""] * (len(columns) - 1)]
    arrays = [np.asarray(each) for each in columns.values()]
    corner = np.maximum(np.rint(target).astype(int) - REACH_PIXELS, 0)
    across, up = (slice(start, start + 2 * REACH_PIXELS + 1) for start in corner)
    column, row = (target - corner).tolist()
    frames[:, ~collected] = np.nan
    moves = [data[name] if name in names else np.zeros(len(data)) for name in ("POS_CORR1", "POS_CORR2")]
    drift = np.column_stack(moves).astype(float)
    drift[~(np.abs(drift) < REACH_PIXELS)] = 0
    stamp = Stamp(arrays[0], frames[:, up, across], aperture[up, across], (column, row), doubt, sky, drift)
    table = array_table(table.format, list(columns), len(frames), arrays.__getitem__, units, keywords)
    return replace(table, stamp=stamp, notes=(note,))


def _placed(
    table: Table, unit: fits.BinTableHDU, mask: fits.ImageHDU | None, image: Frames
) -> tuple[Floats, float, Floats]:
    """The target's column and row, how doubtful they are, and the arcseconds of a step in each."""
    ra, dec = table.number("RA_OBJ"), table.number("DEC_OBJ")
    is_tess = (table.text("TELESCOP", "MISSION") or "").upper() == "TESS"
    sky = (_TESS_ARCSEC if is_tess else _KEPLER_ARCSEC) * np.eye(2)
    if (wcs := _celestial(unit, mask)) is not None:
        sky = _ARCSEC_A_DEGREE * wcs.pixel_scale_matrix
        place = wcs.wcs.crval if ra is None or dec is None else (ra, dec)
        # TESS gives proper motions in milliarcseconds a year, and Kepler in arcseconds.
        motion = np.array([table.number(name) or 0.0 for name in ("PMRA", "PMDEC")]) / (
            1000 if is_tess else 1
        )
        days = (table.number("BJDREFI") or _J2000) + (table.number("TSTART") or 0.0) - _J2000
        moved = np.linalg.solve(sky, motion * days / _DAYS_A_YEAR)
        target = np.array(wcs.all_world2pix(*place, 0, quiet=True), float) + moved
        if (
            np.abs(target - (np.array(image.shape[::-1]) - 1) / 2) < np.array(image.shape[::-1]) / 2 + 1
        ).all():
            # Pipelines differ on whether their astrometry already allows for the motion.
            return target, float(np.hypot(*moved) / 2), sky
    rows, columns = np.indices(image.shape)
    light = np.nan_to_num(image - np.nanmin(image))
    central = np.hypot(columns - columns.mean(), rows - rows.mean()) <= _WIDEST_PIXELS
    peak = np.unravel_index(np.argmax(light * central), image.shape)
    light = light * (np.hypot(rows - peak[0], columns - peak[1]) < 1.5) + 1e-30
    return np.array([np.average(each, weights=light) for each in (columns, rows)]), _UNPLACED_PIXELS, sky


def _celestial(unit: fits.BinTableHDU, mask: fits.ImageHDU | None) -> WCS | None:
    """The astrometry of the aperture's image, or else that of the column of images."""
    number = [name.upper() for name in unit.columns.names].index("FLUX") + 1
    own = {
        f"{plain}{axis}": unit.header.get(f"{axis}{short}{number}")
        for plain, short in (("CTYPE", "CTYP"), ("CRPIX", "CRPX"), ("CRVAL", "CRVL"), ("CDELT", "CDLT"))
        for axis in (1, 2)
    } | {f"PC{i}_{j}": unit.header.get(f"{i}{j}PC{number}") for i in (1, 2) for j in (1, 2)}
    for header in (mask.header if mask is not None else {}, {k: v for k, v in own.items() if v is not None}):
        if str(header.get("CTYPE1", "")).startswith("RA"):
            # Only these cards, for astropy builds as many axes and terms as any others declare.
            cards = {name: header[name] for name in header if _LINEAR.fullmatch(name)}
            try:
                wcs = WCS(fits.Header(cards), fix=False)
                if 1e-14 < abs(np.linalg.det(wcs.pixel_scale_matrix)) < 1e-2:
                    return wcs
            except ValueError:
                continue
    return None


def _thresholded(image: Frames, collected: Bools, target: Floats) -> Bools:
    """The bright pixels that touch the target's, or else that pixel and the four beside it."""
    rows, columns = np.indices(image.shape)
    apart = np.where(collected, np.hypot(columns - target[0], rows - target[1]), np.inf)
    values = image[collected].astype(float)
    bright = (image > np.median(values) + _THRESHOLD_SIGMA * robust_sigma(values)) & (apart <= _WIDEST_PIXELS)
    regions = ndimage.label(bright)[0]
    own = regions.flat[np.argmin(apart)]
    return np.asarray(regions == own if own else apart <= apart.min() + 1)
