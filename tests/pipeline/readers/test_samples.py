"""From a table's rows to each star's curve."""

import numpy as np
import pytest

from tests.pipeline.readers.builders import DEPTH, dips, planet, write_csv
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions

TIME, FLUX = planet(days=10)
MAG = 12 - 2.5 * np.log10(FLUX)


def read_columns(tmp_path, options=None, **columns):
    return read_file(write_csv(tmp_path / "S1.csv", **columns), options)


def unnamed(*columns):
    return "".join(" ".join(map(repr, row)) + "\n" for row in np.transpose(columns).tolist())


def test_a_stored_history_reads_back_bit_for_bit_with_its_flagged_samples(tmp_path):
    status = np.arange(TIME.size) % 5 * 64
    (reading,) = read_columns(tmp_path, time=TIME, flux=FLUX, status=status)
    assert (reading.curve.time == TIME).all()
    assert (reading.curve.flux == FLUX).all()
    assert (reading.curve.status == status).all()
    assert (reading.dropped, reading.notes, reading.curve.instrument) == ({}, (), "auto")


@pytest.mark.parametrize("order", ["by star", "by time"])
def test_many_stars_keep_their_ids_as_text(tmp_path, order):
    ids = ["007", "7", "NA", "1e3", "Peñón b"]
    star, row = np.divmod(np.arange(500), 100) if order == "by star" else np.divmod(np.arange(500), 5)[::-1]
    readings = read_columns(tmp_path, star_id=np.array(ids)[star], time=TIME[row], flux=FLUX[row] + star)
    assert [reading.star.star_id for reading in readings] == ids
    for offset, reading in enumerate(readings):
        np.testing.assert_array_equal(reading.curve.flux, FLUX[:100] + offset)


def test_one_row_for_each_star_is_not_taken_for_numbered_rows(tmp_path):
    readings = read_columns(tmp_path, id=["a", "b", "c"], time=[TIME[0]] * 3, flux=[1, 2, 3])
    assert [reading.star.star_id for reading in readings] == ["a", "b", "c"]


def test_rows_without_a_star_id_are_counted(tmp_path):
    (reading,) = read_columns(tmp_path, star_id=["a", "", " a "], time=TIME[:3], flux=FLUX[:3])
    assert (len(reading.curve), reading.dropped) == (2, {"no star id": 1})


def test_an_id_in_another_code_page_needs_its_name(read, refusal):
    content = "star_id,time,flux\nЗвезда,2454236.5,1\n".encode("cp1251")
    assert "ENCODING" in refusal(content)
    assert read(content, encoding="cp1251").star.star_id == "Звезда"
    assert read("star_id,time,flux\nPeñón,2454236.5,1\n".encode("cp1252")).star.star_id == "Peñón"


def test_magnitudes_share_one_zero_point_across_files(tmp_path):
    (first,) = read_columns(tmp_path, time=TIME[:500], mag=MAG[:500], mag_err=np.full(500, 1e-3))
    (second,) = read_columns(tmp_path, time=TIME[500:], Magnitude=MAG[500:])
    flux = np.r_[first.curve.flux, second.curve.flux]
    np.testing.assert_allclose(flux / flux[0], FLUX / FLUX[0], rtol=1e-12)
    np.testing.assert_allclose(first.curve.flux_err / first.curve.flux, 0.921e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("flux [ppm]", (FLUX - 1) * 1e6),
        ("flux_ppm", FLUX * 1e6),
        ("Flux (%)", (FLUX - 1) * 100),
        ("dmag (mmag)", (MAG - 12) * 1e3),
        ("Δmag", MAG - 12),
        ("V mag", MAG),
        ("brightness", MAG),
    ],
)
def test_units_in_the_header_give_the_right_depth(tmp_path, name, values):
    flux = read_columns(tmp_path, time=TIME, **{name: values})[0].curve.flux
    bottom = dips(TIME) == DEPTH
    assert 1 - flux[bottom].mean() / np.median(flux) == pytest.approx(DEPTH, rel=0.05)


def test_unnamed_magnitudes_are_recognised_and_said(read):
    reading = read(unnamed(TIME, MAG, np.full(TIME.size, 5e-4)))
    np.testing.assert_allclose(reading.curve.flux / reading.curve.flux[0], FLUX / FLUX[0])
    assert reading.curve.flux_err is not None
    assert any("taken as magnitudes" in note for note in reading.notes)


def test_unnamed_flux_the_size_of_a_magnitude_is_asked_about(read, refusal):
    assert "--flux-kind" in refusal(unnamed(TIME, 12 * FLUX))
    np.testing.assert_array_equal(read(unnamed(TIME, 12 * FLUX), flux_kind="flux").curve.flux, 12 * FLUX)


def test_unnamed_differential_magnitudes_are_asked_about(read, refusal):
    assert "--flux-kind" in refusal(unnamed(TIME, MAG - 12))
    np.testing.assert_array_equal(read(unnamed(TIME, FLUX - 1)).curve.flux, FLUX - 1)


def test_an_unnamed_column_unlike_the_scatter_is_no_error_bar(read):
    assert read(unnamed(TIME, FLUX, np.full(TIME.size, 1.3))).curve.flux_err is None


def test_an_empty_error_column_costs_no_rows(tmp_path):
    (reading,) = read_columns(tmp_path, time=TIME, flux=FLUX, flux_err=[""] * TIME.size)
    assert (len(reading.curve), reading.curve.flux_err) == (TIME.size, None)


def test_placeholders_are_dropped(tmp_path):
    (mags,) = read_columns(tmp_path, time=np.r_[0, TIME[1:]], mag=np.r_[MAG[:-1], 99.99])
    assert mags.dropped == {"a placeholder for the time": 1, "a placeholder for the flux": 1}
    (fluxes,) = read_columns(tmp_path, time=TIME, flux=np.r_[-999, FLUX[1:]])
    assert fluxes.dropped == {"a placeholder for the flux": 1}
    (centred,) = read_columns(tmp_path, time=TIME, flux=np.r_[-999, 1e6 * (FLUX[1:] - 1)])
    assert centred.dropped == {}


def test_a_time_with_two_fluxes_keeps_both_in_either_order(tmp_path):
    time, flux = np.r_[TIME, TIME[3]], np.r_[FLUX, 0.5]
    (forward,) = read_columns(tmp_path, time=time, flux=flux)
    (backward,) = read_columns(tmp_path, time=time[::-1], flux=flux[::-1])
    assert len(forward.curve) == time.size
    np.testing.assert_array_equal(forward.curve.flux, backward.curve.flux)


def test_flags_may_be_words(tmp_path):
    (reading,) = read_columns(tmp_path, time=TIME[:5], flux=FLUX[:5], flag=["G", "X", "", "0x80", "4.0"])
    assert reading.curve.status.tolist() == [0, 1, 0, 128, 4]


def test_bands_are_brought_to_one_level(tmp_path):
    blue = np.arange(TIME.size) % 3 == 0
    (reading,) = read_columns(tmp_path, time=TIME, mag=MAG + 0.6 * blue, filter=np.where(blue, "g", "r"))
    np.testing.assert_allclose(reading.curve.flux / np.median(reading.curve.flux), FLUX, atol=2e-4)


def test_an_empty_preferred_column_gives_way(tmp_path):
    empty = np.full(TIME.size, np.nan)
    (reading,) = read_columns(tmp_path, bjd=empty, time=TIME, pdcsap_flux=empty, sap_flux=FLUX)
    assert reading.columns == {"time": "time", "flux": "sap_flux"}


def test_one_column_cannot_be_both(tmp_path):
    with pytest.raises(InputError, match="for both"):
        read_columns(tmp_path, ReadOptions(time_column="time", flux_column="time"), time=TIME, flux=FLUX)
