"""Files as surveys' servers and other programs hand them to people."""

import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import trufas
from tests.pipeline.readers.builders import PERIOD, START, dips, planet, write_csv, write_kepler
from trufas.pipeline.readers.catalogue import read_catalogue
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions


def strongest(result):
    return max((each for each in result.candidates if each.alarm), key=lambda each: each.snr)


@pytest.mark.parametrize("nines", [99.99, 99.999, 999.0, 9999.9, float(np.float32(99.99))])
def test_nines_for_both_flux_and_error_are_no_sample(tmp_path, nines):
    time, flux = planet(days=2)
    flux, errors = 100 * flux, np.full(time.size, 0.05)
    flux[:5], errors[2:5] = nines, nines
    flux[9] = errors[9] = 110
    (reading,) = read_file(write_csv(tmp_path / "a.csv", time=time, flux=flux, flux_err=errors))
    np.testing.assert_array_equal(reading.curve.flux, np.delete(flux, [2, 3, 4]))


def test_atlas_has_its_filter_in_a_column_named_f(read):
    rows = "".join(
        f"{57240 + n} 12.1 0.002 {level + n % 5} 99 {band} {int(n == 7)} 298.5 33.8\n"
        for n, (band, level) in enumerate([("o", 50_000), ("o", 50_000), ("c", 40_000)] * 20)
    )
    reading = read("###MJD m dm uJy duJy F err RA Dec\n" + rows, "a.txt")
    assert reading.columns == {"time": "MJD", "flux": "uJy", "flux_err": "duJy", "status": "err", "band": "F"}
    assert reading.curve.flux == pytest.approx(50_000, rel=1e-3)
    assert (reading.star.ra_deg, np.flatnonzero(reading.curve.status).tolist()) == (298.5, [7])


def test_dates_is_a_time_column(read):
    assert read("Dates Flux\n2454236.5 100\n2454236.6 101\n").columns["time"] == "Dates"


def test_columns_in_a_unit_that_astropy_does_not_know(tmp_path):
    time, flux = planet()
    columns = {"TIME": time, "PDCSAP_FLUX": 1e4 * flux, "PDCSAP_FLUX_ERR": np.full(time.size, 5.0)}
    made = [fits.Column(name, "D", "e-/s" if "FLUX" in name else "d", array=v) for name, v in columns.items()]
    fits.BinTableHDU.from_columns(made).writeto(tmp_path / "a.fits")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = Table.read(tmp_path / "a.fits")
    found = strongest(trufas.search(*(table[name] for name in columns)))
    assert found.period_days == pytest.approx(PERIOD, rel=1e-3)


@pytest.mark.parametrize(("written", "expected"), [(999, None), (-99, None), (99.99, None), (-1.4, -1.4)])
def test_a_placeholder_is_no_magnitude(tmp_path, written, expected):
    path = write_kepler(tmp_path / "a.fits", *planet(days=2))
    fits.setval(path, "KEPMAG", value=written)
    assert read_file(path)[0].star.magnitude == expected


def test_a_folded_export_is_read_by_its_original_times(tmp_path):
    time, flux = planet()
    phase = (time - START + PERIOD / 2) % PERIOD - PERIOD / 2
    order = np.argsort(phase)
    folded = {"time": phase[order], "flux": flux[order]}
    (reading,) = read_file(write_csv(tmp_path / "a.csv", **folded, time_original=time[order]))
    np.testing.assert_array_equal(reading.curve.time, time)
    np.testing.assert_array_equal(reading.curve.flux, flux)
    for phases, noted in ((phase, True), (phase / PERIOD % 1, True), (time - START, False)):
        (reading,) = read_file(write_csv(tmp_path / "b.csv", time=phases, flux=flux))
        assert any("folded" in note for note in reading.notes) == noted


@pytest.mark.parametrize("level", [-2.2, -0.4, 0.3, 0.8, 1.6, 2.7])
def test_unnamed_differential_magnitudes_are_known_by_their_transits(read, level):
    time, flux = planet()

    def unnamed(values):
        return read("".join(f"{t} {v}\n" for t, v in zip(time, values, strict=True)), "a.txt")

    reading = unnamed(level - 2.5 * np.log10(flux))
    assert reading.curve.flux / np.median(reading.curve.flux) == pytest.approx(flux, abs=1e-4)
    np.testing.assert_array_equal(unnamed(level + flux - 1).curve.flux, level + flux - 1)
    quiet = unnamed(level + flux - 1 + dips(time))
    assert "--flux-kind mag" in quiet.notes[-1]


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize("stars", [("#1", "#2"), ("Vega", "#1"), ("#1", "HD_5"), ("#1",)])
def test_a_star_may_be_named_by_a_number_sign(tmp_path, delimiter, stars):
    rows = [("star_id", "time", "flux"), *((s, START + n, 100.5) for s in stars for n in range(20))]
    lines = [delimiter.join(map(str, row)) for row in rows]
    (path := tmp_path / "a.csv").write_text("\n".join([*lines[:5], "# 3 cloudy nights", *lines[5:], ""]))
    assert [(each.star.star_id, len(each.curve)) for each in read_file(path)] == [(s, 20) for s in stars]
    path.write_text("star_id,ra,dec\n" + "".join(f"{s},10.5,20.5\n" for s in stars))
    assert [each.star_id for each in read_catalogue(path)] == list(stars)


def test_among_bare_numbers_a_number_sign_puts_a_row_out_of_use(read):
    reading = read(f"star_id,time,flux\n7,{START},100\n#7,{START + 1},100\n7,{START + 2},101\n")
    assert (len(reading.curve), reading.dropped) == (2, {"a comment mark": 1})


@pytest.mark.parametrize(("table", "flagged"), [("BAR", 1043), ("BARFILL", 1177), ("SYSTEMATIC", 1177)])
def test_a_real_corot_file_has_its_fills_flagged(archive, table, flagged):
    (reading,) = read_file(next(archive.glob("EN2_STAR_MON_*")), ReadOptions(corot_table=table))
    assert np.count_nonzero(reading.curve.status & 167) == flagged
    assert (reading.star.properties.teff_k, round(reading.star.magnitude)) == (5039, 16)


@pytest.mark.parametrize(
    ("name", "verdict", "period_days"),
    [
        ("u248199-asas.csv", "binary", 1.976275),
        ("u248199-atlas.txt", "binary", 1.976275),
        ("ktwo210490365-c04_detrended.dat", "planet", 3.48455),
    ],
)
def test_real_files_give_their_signal(archive, name, verdict, period_days):
    found = strongest(trufas.search(trufas.read(archive / name)))
    assert (found.verdict, found.period_days) == (verdict, pytest.approx(period_days, rel=2e-5))


def test_a_real_asas_sn_file_loses_its_placeholders(archive):
    (reading,) = read_file(archive / "u248199-asas.csv")
    assert (sum(reading.dropped.values()), reading.curve.instrument) == (75, "ground")


def test_one_real_night_is_searched(archive):
    result = trufas.search(trufas.read(archive / "hats-46_data_LCOGT.txt"))
    assert result.searched


def test_the_reported_inputs(real_data):
    reports = real_data.parent / "reports"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = Table.read(reports / "mission_units.fits")
    units = trufas.search(table["TIME"], table["PDCSAP_FLUX"], table["PDCSAP_FLUX_ERR"])
    for found in map(strongest, (units, trufas.search(trufas.read(reports / "folded_export.csv")))):
        assert (found.verdict, found.period_days) == ("planet", pytest.approx(3.7, rel=1e-3))


def test_a_real_grazing_binary_is_no_likely_planet(archive):
    found = strongest(trufas.search(trufas.read(next(archive.glob("hlsp_cdips_*")))))
    assert found.period_days == pytest.approx(10.71, rel=1e-3)
    assert found.verdict == "binary" or found.planet_probability < 0.3
