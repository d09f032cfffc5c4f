"""CoRoT files, built from the published description of their layouts."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import trufas
from tests.pipeline.readers.builders import SECOND, corot_samples, dips, write_corot, write_csv
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.simulator.corot_fits import write_corot_fits

TIME, FLUX, FAST = corot_samples(slow_days=1, fast_days=0.2)
STATUS = np.arange(TIME.size) % 7 // 6 * 4


def assert_times(curve, expected=TIME):
    np.testing.assert_allclose(curve.time, expected, rtol=0, atol=1e-3 * SECOND)


@pytest.mark.parametrize(
    ("layout", "kind"),
    [("old", "MON"), ("old", "CHR"), ("old", "IMAG"), ("legacy", "MON"), ("legacy", "CHR")],
)
def test_both_layouts_give_mid_exposure_dates_and_white_flux(tmp_path, layout, kind):
    (reading,) = read_file(write_corot(tmp_path, layout, TIME, FLUX, FAST, kind, STATUS))
    curve = reading.curve
    assert reading.star == StarInfo("102708694", 100.956, -1.063, 11.7, "E2")
    assert (curve.instrument, curve.time_system, curve.flux_err) == ("corot", "BJD_TDB", None)
    assert layout in reading.format
    assert_times(curve)
    np.testing.assert_allclose(curve.flux, FLUX)
    np.testing.assert_array_equal(curve.status, STATUS)
    if kind == "MON":
        assert curve.colours is None
    else:
        np.testing.assert_allclose(curve.colours, FLUX[:, None] * [0.6, 0.15, 0.25])


def test_old_rows_are_told_apart_by_their_steps_alone(tmp_path):
    later = corot_samples(slow_days=0.3, fast_days=0, start=TIME[-1] + 16 * SECOND)
    time, flux, fast = (np.r_[a, b] for a, b in zip((TIME, FLUX, FAST), later, strict=True))
    assert_times(read_file(write_corot(tmp_path, "old", time, flux, fast, deviation=False))[0].curve, time)


def test_an_old_file_can_be_taken_as_utc(tmp_path):
    path = write_corot(tmp_path, "old", TIME, FLUX, FAST)
    shift = read_file(path, ReadOptions(time_format="corot_utc"))[0].curve.time - TIME
    assert np.abs(shift / SECOND - 65.184).max() < 4


@pytest.mark.parametrize(("table", "factor", "flag"), [("BARFILL", 2, 256), ("SYSTEMATIC", 3, 512)])
def test_the_other_legacy_tables_and_the_time_shift_are_settings(tmp_path, table, factor, flag):
    options = ReadOptions(corot_table=table, corot_legacy_shift_s=-16)
    curve = read_file(write_corot(tmp_path, "legacy", TIME, FLUX, FAST), options)[0].curve
    assert_times(curve, TIME - 16 * SECOND)
    np.testing.assert_allclose(curve.flux, factor * FLUX)
    assert set(curve.status) == {flag | 128}


def test_a_header_off_the_standard_is_read(tmp_path, recwarn):
    path = write_corot(tmp_path, "legacy", TIME, FLUX, FAST)
    path.write_bytes(path.read_bytes().replace(b"MAGNIT_R= 'NAN     '", b"MAGNIT_R=        NAN"))
    assert read_file(path)[0].star.magnitude == 11.7
    assert not recwarn


def test_the_archives_ipac_export(tmp_path):
    table = Table.read(write_corot(tmp_path, "old", TIME, FLUX, FAST, "CHR"))
    table.meta = {"keywords": {"COROTID": {"value": "0102708694"}}}
    table.write(tmp_path / "star_lc.tbl", format="ascii.ipac")
    (reading,) = read_file(tmp_path / "star_lc.tbl")
    assert reading.star.star_id == "0102708694"
    assert_times(reading.curve)
    np.testing.assert_allclose(reading.curve.flux, FLUX)


def test_an_export_is_dated_by_the_run_in_its_name_or_not_at_all(tmp_path):
    name = "EN2_STAR_MON_0102708694_20070516T000100_20070517T050000.csv"
    mistaken = np.datetime64("1858-11-17") + ((TIME - 2400000) * 86400e6).astype("timedelta64[us]")
    for dates in (TIME - 2400000, TIME - 2451545, np.datetime_as_string(mistaken)):
        assert_times(read_file(write_csv(tmp_path / name, DATE=dates, WHITEFLUX=FLUX))[0].curve)
    for path, dates in ((name, TIME - 2400000.5), ("export.csv", TIME - 2400000)):
        assert read_file(write_csv(tmp_path / path, DATE=dates, WHITEFLUX=FLUX))[0].time_question


@pytest.mark.parametrize("layout", ["old", "legacy"])
@pytest.mark.parametrize("star_id", ["102708694", "0042", "S/7"])
def test_the_simulators_files_read_back(tmp_path, layout, star_id):
    star = StarInfo(star_id, 100.5, -0.25, 13.25, "E1")
    curve = LightCurve(TIME, FLUX, status=STATUS.astype(np.int32))
    for written in (curve, replace(curve, colours=FLUX[:, None] * [0.6, 0.15, 0.25])):
        (reading,) = read_file(write_corot_fits(tmp_path, written, star, layout))
        assert (reading.star, reading.path.parent) == (star, tmp_path)
        assert_times(reading.curve)
        np.testing.assert_allclose(reading.curve.flux, FLUX, rtol=1e-7)
        assert (reading.curve.colours is None) == (written.colours is None)


@pytest.mark.parametrize("blended", [False, True])
def test_a_dip_in_one_colour_alone_fails_the_vetting(tmp_path, blended):
    time, flux, fast = corot_samples(slow_days=21, fast_days=0)
    path = write_corot(tmp_path, "legacy", time, flux, fast, "CHR")
    with fits.open(path, mode="update") as file:
        bar, rng = file["BAR"].data, np.random.default_rng(1)
        for name, share in (("REDFLUX", 0.6), ("GREENFLUX", 0.15), ("BLUEFLUX", 0.25)):
            lost = dips(time) * ((name == "BLUEFLUX") if blended else share)
            bar[name] = 1e5 * (share - lost + rng.normal(0, 5e-4 * np.sqrt(share), time.size))
        bar["WHITEFLUX"] = bar["REDFLUX"] + bar["GREENFLUX"] + bar["BLUEFLUX"]
        bar["GREENFLUX"][::40] = np.nan
    candidate = trufas.search(trufas.read(path)).candidates[0]
    (colour,) = (test for test in candidate.tests if test.name == "colour")
    assert colour.value is not None
    assert (colour.passed, candidate.verdict == "planet") == (not blended, not blended)
