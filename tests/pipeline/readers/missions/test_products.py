import os
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries

import trufas
from tests.pipeline.readers.layouts import BAD, FLUX, MAG, OTHERS, TEXTS, TIME, rows
from trufas.pipeline import instruments
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.missions.products import MISSIONS, PRODUCTS

LAYOUTS = TEXTS | OTHERS


def usable(reading):
    curve = reading.curve
    mask = instruments.instrument_for(curve.instrument, curve.time).status_mask
    return curve if curve.status is None else curve.select(curve.status & mask == 0)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_curve(read, name):
    content, star_id, spoils = LAYOUTS[name]
    reading, kept = read(content, "S1.dat"), BAD * spoils == 0
    curve = usable(reading)
    assert (reading.star.star_id, reading.time_question) == (star_id or "S1", "")
    # Times in UTC move by 69 s, and heliocentric ones by a few more.
    np.testing.assert_allclose(curve.time, TIME[kept], rtol=0, atol=75 / 86400)
    np.testing.assert_allclose(curve.flux / np.median(curve.flux), FLUX[kept], atol=4e-4)


@pytest.mark.parametrize("name", TEXTS)
def test_a_text_layout_may_be_saved_in_any_way(read, name):
    text = TEXTS[name][0]
    original, separator = usable(read(text)), re.search(r"\d([,\t ])[-\d]", text[-60:]) or [0, ","]
    separated = [
        "\n".join(line if ": " in line else line.replace(separator[1], other) for line in text.split("\n"))
        for other in ",;\t"
    ]
    saved = [text.encode(each) for each in ("utf-8-sig", "utf-16", "cp1252")]
    for content in (
        *saved,
        *separated,
        text.upper(),
        text.lower(),
        *(text.replace("\n", end) for end in ("\r\n", "\r")),
    ):
        curve = usable(read(content))
        np.testing.assert_array_equal([curve.time, curve.flux], [original.time, original.flux], content[:80])


def test_bins_are_timed_at_their_middles_in_a_file_and_in_python(tmp_path):
    starts = Time(TIME - 1 / 96, format="jd", scale="tdb")
    series = BinnedTimeSeries(time_bin_start=starts, time_bin_size=30 * u.min, data={"flux": FLUX})
    series.write(tmp_path / "S1.ecsv")
    np.testing.assert_allclose(trufas.read(tmp_path / "S1.ecsv").time, TIME, rtol=0, atol=1e-7)
    (found,) = trufas.search(series, period_min_days=36 * u.h, period_max_days=4 * u.d).candidates
    assert (found.epoch_bjd - TIME[0]) % 2.2 == pytest.approx(1.0, abs=0.003)
    with pytest.raises(InputError, match="period_min_days"):
        trufas.search(series, period_min_days=3 * u.m)


def test_a_flux_near_twelve_is_turned_over_only_if_it_rises_as_a_transit_would(read):
    since = (np.arange(400) - 20) % 90
    flaring = 12 * (1 + np.random.default_rng(1).normal(0, 1e-3, 400) + 0.05 * np.exp(-since / 5))
    for flux in (12 * FLUX, flaring):
        np.testing.assert_allclose(read("time,flux\n" + rows(TIME, flux)).curve.flux, flux, atol=1e-5)
    told = read("time,flux\n" + rows(TIME, MAG), flux_kind="flux").curve
    assert not any(each.alarm for each in trufas.search(told).candidates)


def test_a_first_column_that_names_the_star_still_does(read):
    assert [read(rows(name, TIME, FLUX)).star.star_id for name in (102708694, "WASP-12", "V")] == [
        "102708694",
        "WASP-12",
        "S1",
    ]


def test_the_masks_are_lightkurves():
    from lightkurve.utils import KeplerQualityFlags, TessQualityFlags

    assert instruments.TESS.status_mask == TessQualityFlags.DEFAULT_BITMASK
    assert instruments.KEPLER.status_mask == instruments.K2.status_mask == KeplerQualityFlags.DEFAULT_BITMASK


def test_the_manual_names_every_layout():
    manual = (Path(__file__).parents[4] / "docs" / "formats.md").read_text("utf-8")
    assert [each.name for each in (*MISSIONS, *PRODUCTS) if each.name not in manual] == []


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_damaged_file_is_read_or_refused(name, tmp_path):
    """`FUZZ_EXAMPLES=2000` makes the long run."""
    content, rng, path = LAYOUTS[name][0], np.random.default_rng(len(name)), tmp_path / "S1"
    whole, refused = content.encode() if isinstance(content, str) else content, 0
    for _ in range(int(os.environ.get("FUZZ_EXAMPLES", 25))):
        data = bytearray(whole)
        for _ in range(rng.integers(1, 6)):
            # Headers and indexes lie at the two ends.
            at = int(rng.choice([1, -1]) * len(data) ** rng.random()) % len(data)
            source = int(rng.integers(len(data)))
            inserted = (b"", rng.bytes(1), bytes(data[source : source + 9]), b"1e308", b"-", b"9999")[
                rng.integers(6)
            ]
            data[at : at + int(rng.choice([len(inserted), 0, 1]))] = inserted
        path.write_bytes(data[: rng.choice([len(data), len(data), rng.integers(len(data))])])
        try:
            for reading in read_file(path):
                assert np.isfinite([reading.curve.time, reading.curve.flux]).all()
        except InputError as error:
            refused += str(error).startswith(str(path))
    assert refused


def test_a_no_break_space_in_a_name_makes_no_second_star(read):
    text = "star_id,time,flux\n" + rows(np.full(TIME.size, "WASP 1"), TIME, FLUX)
    assert len(read(text.replace("WASP 1", "WASP\xa01", 1)).curve) == TIME.size


def test_a_blank_line_may_stand_between_the_units_and_their_rule(read):
    assert len(read(TEXTS["VizieR"][0].replace("d\t\t\n", "d\t\t\n\n")).curve) == TIME.size
