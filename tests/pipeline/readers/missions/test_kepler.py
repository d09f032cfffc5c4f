"""Kepler, K2 and TESS files."""

import numpy as np
import pytest

from tests.pipeline.readers.builders import planet, write_kepler
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo

TIME, FLUX = planet(days=2, start=2458325.0)


@pytest.mark.parametrize(
    ("mission", "star_id", "magnitude", "ccd"),
    [
        ("Kepler", "KIC 1234567", 13.5, "55"),
        ("K2", "EPIC 1234567", 13.5, "55"),
        ("TESS", "TIC 1234567", 10.5, "4-1"),
    ],
)
def test_the_header_gives_the_star_the_profile_and_the_dates(tmp_path, mission, star_id, magnitude, ccd):
    quality = np.arange(TIME.size) % 3
    (reading,) = read_file(write_kepler(tmp_path / "a.fits", TIME, FLUX, mission, quality))
    assert reading.star == StarInfo(star_id, 281.25, 42.5, magnitude, ccd)
    assert (reading.curve.instrument, reading.curve.time_system) == (mission.lower(), "BJD_TDB")
    curve = reading.curve
    np.testing.assert_array_equal(
        [curve.time, curve.flux, curve.flux_err, curve.status], [TIME, FLUX, 5e-4 * FLUX, quality]
    )


def test_another_flux_column_brings_its_own_errors(tmp_path):
    curve = read_file(write_kepler(tmp_path / "a.fits", TIME, FLUX), ReadOptions(flux_column="sap_flux"))[
        0
    ].curve
    np.testing.assert_array_equal([curve.flux, curve.flux_err], [0.9 * FLUX, 2e-3 * FLUX])


def test_lost_exposures_are_dropped(tmp_path):
    time, flux = np.r_[np.nan, TIME[1:]], np.r_[FLUX[:-2], np.nan, 0]
    assert read_file(write_kepler(tmp_path / "a.fits", time, flux))[0].dropped == {
        "no finite time": 1,
        "no finite flux": 2,
    }


@pytest.mark.parametrize("kept", [2880, 4000, 9000, -2880 - 1000, -2850])
def test_a_download_cut_anywhere_is_refused(tmp_path, refusal, kept):
    assert "truncated" in refusal(write_kepler(tmp_path / "a.fits", TIME, FLUX).read_bytes()[:kept], "b.fits")
