"""`trufas inspect`."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.pipeline.readers.builders import corot_samples, planet, write_corot, write_csv
from trufas.cli.app import app

TIME, FLUX, FAST = corot_samples(slow_days=3, fast_days=0.5)


@pytest.fixture(autouse=True)
def _away_from_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def corot(tmp_path):
    row = np.arange(TIME.size)
    status = np.select([row % 10 == 1, row % 10 == 2], [4, 256])
    return write_corot(tmp_path, "old", TIME, np.where(row == 0, np.nan, FLUX), FAST, "CHR", status)


def test_json_says_what_was_understood(corot):
    (star,) = json.loads(run(corot, "--json").stdout)
    assert (star["format"], star["star_id"], star["instrument"]) == (
        "CoRoT old N2 FITS",
        "102708694",
        "corot",
    )
    assert star["columns"]["flux"] == "REDFLUX + GREENFLUX + BLUEFLUX"
    assert (star["time_format"], star["time_system"]) == ("HJD - 2451545", "BJD_TDB")
    assert [each["seconds"] for each in star["cadences"]] == [32, 512]
    assert (star["samples"], star["dropped"]) == (TIME.size - 1, {"no finite flux": 1})
    assert star["flagged"] == len(TIME[1::10])


def test_the_flag_mask_is_a_setting_and_its_share_is_shown(corot, monkeypatch):
    assert "(10.0 %)" in run(corot).stdout
    monkeypatch.setenv("TRUFAS_SEARCH__STATUS_MASK", "-1")
    text = run(corot).stdout
    assert all(
        part in text for part in ("(20.0 %)", "102708694", "512 s", "1 with no finite flux", "BJD_TDB")
    )


def test_an_unknown_offset_is_pointed_out(tmp_path):
    path = write_csv(tmp_path / "S1.csv", time=TIME - 2400000, flux=FLUX)
    assert "--time-format mjd" in run(path).stdout
    assert "--time-format" not in run(path, "--time-format", "rjd").stdout


def test_many_stars_are_listed_briefly(tmp_path):
    time, flux = planet(days=10)
    path = write_csv(tmp_path / "week.csv", star_id=np.arange(time.size) // 48, time=time, flux=flux)
    assert "and 10 more" in run(path).stdout
    assert len(json.loads(run(path, "--json").stdout)) == 30


def test_a_refused_file_fails_and_the_others_are_shown(corot, tmp_path):
    empty = write_csv(tmp_path / "nan.csv", time=TIME[:5], flux=[np.nan] * 5)
    done = run("absent.csv", corot, empty)
    assert (done.exit_code, done.stderr) == (1, "error: absent.csv: No such file or directory\n")
    assert "102708694" in done.stdout
    assert "5 with no finite flux" in done.stdout


def test_every_row_of_every_real_file_is_accounted_for(real_data):
    with (real_data / "MANIFEST.csv").open() as file:
        rows = list(csv.DictReader(file))
    done = run(*(real_data / row["file"] for row in rows), "--json")
    assert done.exit_code == 0
    for row, star in zip(rows, json.loads(done.stdout), strict=True):
        assert star["samples"] + sum(star["dropped"].values()) == int(row["rows"]), row["file"]
        cadences = sorted(each["seconds"] for each in star["cadences"])
        assert cadences == pytest.approx(sorted(map(float, row["cadence_s"].split("+"))), rel=0.05), row[
            "file"
        ]
