"""Several files of one star."""

import numpy as np
import pytest

from tests.pipeline.readers.builders import planet, write_csv, write_kepler
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.join import join_readings

TIME, FLUX = planet(days=12)


def parts(tmp_path, *pieces):
    paths = [write_csv(tmp_path / str(n) / "S1.csv", time=t, flux=f) for n, (t, f) in enumerate(pieces)]
    return [read_file(path)[0] for path in paths]


def test_each_file_has_its_own_level_and_overlaps_count_once(tmp_path):
    readings = parts(
        tmp_path,
        (TIME[:700], 5e4 * FLUX[:700]),
        (np.round(TIME[600:1200], 5), 7e4 * FLUX[600:1200]),
        (TIME[1200:], FLUX[1200:] - 1),
        (TIME[:700], 5e4 * FLUX[:700]),
    )
    curve = join_readings(readings)
    np.testing.assert_allclose(curve.time, TIME, rtol=0, atol=1e-5)
    np.testing.assert_allclose(curve.flux, FLUX, atol=1e-4)
    assert curve.breaks == pytest.approx(TIME[[0, 700, 1200]], abs=1e-5)
    assert curve.notes == ("4 files were joined, and 800 overlapping samples counted once",)
    np.testing.assert_array_equal(join_readings(readings[::-1]).flux, curve.flux)


def test_weeks_cut_from_one_curve_get_no_steps(tmp_path):
    flux = FLUX * (1 + 0.01 * np.sin(TIME / 2))
    curve = join_readings(parts(tmp_path, *zip(np.split(TIME, 3), np.split(flux, 3), strict=True)))
    np.testing.assert_allclose(curve.flux, flux / np.median(flux))


def test_the_finer_cadence_stands_where_two_overlap(tmp_path):
    fine = planet(days=2, cadence_s=60, start=TIME[500] + 1e-4)
    curve = join_readings(parts(tmp_path, (TIME, FLUX), fine))
    np.testing.assert_array_equal(
        curve.time[(curve.time >= fine[0][0]) & (curve.time <= fine[0][-1])], fine[0]
    )
    assert len(curve) == pytest.approx(TIME.size - 288 + 2880, abs=1)


def test_each_instruments_flags_keep_their_meaning(tmp_path):
    # Kepler's mask leaves bit 16 alone; a plain table's flags all count.
    kepler = write_kepler(tmp_path / "a.fits", TIME[:100], FLUX[:100], quality=np.r_[1, np.full(99, 16)])
    plain = write_csv(tmp_path / "b.csv", time=TIME[100:200], flux=FLUX[100:200], status=[16] + [0] * 99)
    curve = join_readings(read_file(kepler) + read_file(plain))
    assert (curve.instrument, np.flatnonzero(curve.status).tolist()) == ("generic", [0, 100])


def test_days_from_an_unknown_zero_are_not_joined_to_dates(tmp_path):
    with pytest.raises(InputError, match=r"1/S1\.csv: .*--time-format"):
        join_readings(parts(tmp_path, (TIME[:700], FLUX[:700]), (TIME[700:] - 2450000, FLUX[700:])))
