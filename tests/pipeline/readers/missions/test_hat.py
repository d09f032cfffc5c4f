"""HAT light curves."""

import numpy as np
import pytest

from tests.pipeline.readers.builders import SECOND, planet
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo

TIME, FLUX = planet(days=1)
MAG = 12 - 2.5 * np.log10(FLUX)
NOISY = MAG + np.random.default_rng(1).normal(0, 0.01, MAG.size)


def hat(header, line, first, columns):
    listed = "".join(line.format(n, name) for n, name in enumerate(columns, first))
    rows = zip(*(np.broadcast_to(values, TIME.shape).tolist() for values in columns.values()), strict=True)
    return header + listed + "#\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_the_old_layout_takes_the_quietest_detrended_aperture_and_utc(read):
    header = "# HAT-123-0004567 - 2MASS J0\n# RA = 280.1 deg, DEC = -58.4 deg\n# V = 12.07, R = 11.73\n"
    columns = {
        "BJD": TIME,
        "RJD": TIME - 2400000.002,
        "IM1": MAG + 1,
        "IE1": 0.01,
        "IQ1": 0,
        "IE2": 0.001,
        "IQ2": 0,
    }
    reading = read(
        hat(header, "# col {:02d} - {} - text\n", 1, columns | {"EP2": MAG, "TF1": NOISY, "TF2": MAG})
    )
    assert reading.star == StarInfo("HAT-123-0004567", 280.1, -58.4, 12.07)
    assert reading.columns == {"time": "BJD", "flux": "TF2, in mag", "flux_err": "IE2", "status": "IQ2"}
    assert reading.curve.instrument == "ground"
    np.testing.assert_allclose((reading.curve.time - TIME) / SECOND, 65.184, atol=0.01)
    np.testing.assert_allclose(reading.curve.flux / reading.curve.flux[0], FLUX / FLUX[0])


def test_the_new_layout_takes_the_stated_aperture_and_falls_back_from_empty_columns(read):
    header = "# hatid = HAT-606-0000001; twomassid = 0\n# ra = 147.4; decl = -33.2\n"
    header += '# lcbestaperture = {"ap": ["001"]}\n'
    columns = {"rjd": TIME - 2400000, "bjd": np.nan, "net": "HS", "aiq_001": np.where(MAG > 12, "G", "X")}
    columns |= {"aep_000": MAG, "aep_001": NOISY, "atf_000": np.nan, "atf_001": np.nan}
    reading = read(hat(header, "# {:03d} - {} - text\n", 0, columns))
    assert reading.columns == {"time": "rjd", "flux": "aep_001, in mag", "status": "aiq_001"}
    np.testing.assert_array_equal(reading.curve.status, MAG <= 12)


def test_our_barycentric_dates_match_those_of_the_survey(real_data):
    path = real_data / "ground" / "HATS-21b-old-hatlc.csv.gz"
    theirs, ours = (read_file(path, ReadOptions(time_column=name))[0].curve.time for name in ("BJD", "RJD"))
    assert ours == pytest.approx(theirs, abs=5 * SECOND)
