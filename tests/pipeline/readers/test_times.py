"""Every time system, against astropy's own conversion of each sample."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from pydantic import ValidationError

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.options import ReadOptions

JD = 2458325.25 + 0.37 * np.arange(40)
POSITION = "# RA = 63.37, DEC = -19.2\n"
MILLISECOND = 1e-3 / 86400


def table(name, values, comments=""):
    return f'{comments}"{name}",flux\n' + "".join(f"{value},1\n" for value in np.asarray(values).tolist())


@pytest.fixture(scope="module")
def exact():
    """`JD`, taken as UTC at the Earth's centre, in other systems."""
    with iers.conf.set_temp("auto_download", False):
        utc = Time(JD, format="jd", scale="utc", location=EarthLocation(0, 0, 0, unit="m"))
        star = SkyCoord(63.37 * units.deg, -19.2 * units.deg)
        return {
            "tdb": utc.tdb.jd,
            "bjd": (utc.tdb + utc.light_travel_time(star)).jd,
            "hjd": (utc + utc.light_travel_time(star, "heliocentric")).jd,
            "iso": utc.isot,
            "unix": utc.unix,
        }


@pytest.mark.parametrize(
    ("name", "offset"),
    [
        ("time", 0),
        ("BJD_TDB", 0),
        ("Julian Date", 0),
        ("mjd", 2400000.5),
        ("Modified Julian Date", 2400000.5),
        ("BMJD", 2400000.5),
        ("rjd", 2400000),
        ("BTJD", 2457000),
        ("time_bkjd", 2454833),
        ("BJD-2450000", 2450000),
        ("Time (BJD - 2457000)", 2457000),
        ("time [BJD − 2,454,833]", 2454833),
        ("JD-2400000.5", 2400000.5),
    ],
)
def test_a_named_offset_is_added(read, name, offset):
    reading = read(table(name, JD - offset))
    reading.require_absolute_time()
    assert reading.curve.time_system == "BJD_TDB"
    np.testing.assert_allclose(reading.curve.time, JD, rtol=0, atol=MILLISECOND)


@pytest.mark.parametrize("comments", ["# time is BJD - 2457000\n", "# BJDREFI = 2457000\n"])
def test_a_comment_can_give_the_offset(read, comments):
    np.testing.assert_array_equal(read(table("time", JD - 2457000, comments)).curve.time, JD)


def test_the_values_overrule_an_offset_that_was_never_subtracted(read):
    np.testing.assert_array_equal(read(table("mjd", JD)).curve.time, JD)


@pytest.mark.parametrize("name", ["jd", "mjd", "hjd", "iso", "unix"])
def test_times_reach_the_barycentre_where_the_position_is_known(read, exact, name):
    values = {"jd": JD, "mjd": JD - 2400000.5}.get(name, exact.get(name))
    reading = read(table(name, values, POSITION))
    assert np.abs(exact["bjd"] - JD).max() > 80 / 86400
    np.testing.assert_allclose(reading.curve.time, exact["bjd"], rtol=0, atol=10 * MILLISECOND)
    assert reading.notes == ()


@pytest.mark.parametrize("name", ["BJD_UTC", "jd_utc", "date"])
def test_utc_becomes_tdb_without_a_position(read, exact, name):
    reading = read(table(name, exact["iso"] if name == "date" else JD))
    np.testing.assert_allclose(reading.curve.time, exact["tdb"], rtol=0, atol=2 * MILLISECOND)
    assert any("not barycentric" in note for note in reading.notes) == (name != "BJD_UTC")


def test_a_sample_gets_the_same_time_in_every_file(read):
    whole, part = read(table("jd", JD, POSITION)), read(table("jd", JD[17:23], POSITION))
    np.testing.assert_array_equal(whole.curve.time[17:23], part.curve.time)


@pytest.mark.parametrize(
    "text",
    [
        *("2020-01-31T18:00:00", "2020-01-31 18:00", "2020-01-31T18:00:00.000Z", "2020-01-31T19:30:00+01:30"),
        *(
            "2020/01/31 18:00:00",
            "31.01.2020 18:00",
            "31/01/2020 18:00",
            "1/31/2020 6:00 PM",
            "31 Jan 2020 18:00",
        ),
    ],
)
def test_spellings_of_a_date(read, text):
    assert read(table("date", [text])).curve.time[0] == pytest.approx(2458880.25 + 69.184 / 86400, abs=1e-7)


def test_a_date_and_its_time_stay_together_between_spaces(read):
    curve = read("date flux\n2020-01-31 18:00:00 5\n2020-01-31 19:00:00 6\n").curve
    assert curve.flux.tolist() == [5, 6]
    assert np.diff(curve.time)[0] == pytest.approx(1 / 24)


def test_a_date_and_its_time_may_have_a_column_each(read):
    apart = read("Date,Time,flux\n2020-01-31,23:30,5\n2020-02-01,00:30:15.5,6\n").curve.time
    together = read("date,flux\n2020-01-31T23:30,5\n2020-02-01T00:30:15.5,6\n").curve.time
    np.testing.assert_allclose(apart, together, rtol=0, atol=MILLISECOND)


def test_a_timestamp_is_unix_time_only_where_it_is_large(read, exact):
    np.testing.assert_allclose(
        read(table("timestamp", exact["unix"])).curve.time, exact["tdb"], rtol=0, atol=1e-7
    )
    np.testing.assert_array_equal(read(table("timestamp", JD)).curve.time, JD)
    assert read(table("timestamp", JD - 2457000)).time_question


def test_dates_that_could_be_day_or_month_first_are_refused(refusal):
    assert "tells the day from the month" in refusal(table("date", ["01/02/2020", "01/03/2020"]))


@pytest.mark.parametrize("name", ["time", "BJD", "date"])
@pytest.mark.parametrize("offset", [2400000, 2457000, JD[0], JD[20]])
def test_an_offset_is_never_guessed(read, name, offset):
    reading = read(table(name, JD - offset))
    assert reading.curve.time_system == "input"
    np.testing.assert_array_equal(reading.curve.time, JD - offset)
    with pytest.raises(InputError, match=r"S1\.csv: .*--time-format"):
        reading.require_absolute_time()


@pytest.mark.parametrize(
    ("choice", "offset"),
    [("MJD", 2400000.5), ("btjd", 2457000), ("corot", 2451545), ("bjd-2450000", 2450000)],
)
def test_the_option_settles_the_offset(read, choice, offset):
    reading = read(table("time", JD - offset), time_format=choice)
    reading.require_absolute_time()
    np.testing.assert_allclose(reading.curve.time, JD, rtol=0, atol=MILLISECOND)


def test_own_days_can_be_kept(read):
    reading = read(table("time", JD - JD[0]), time_format="own")
    reading.require_absolute_time()
    assert reading.curve.time_system == "input"


@pytest.mark.parametrize(
    ("name", "options"), [("time (s)", {}), ("time_s", {}), ("time", {"time_format": "seconds"})]
)
def test_seconds_become_days(read, name, options):
    np.testing.assert_allclose(read(table(name, (JD - JD[0]) * 86400), **options).curve.time, JD - JD[0])


def test_a_unit_counts_and_a_word_in_a_description_does_not(read):
    np.testing.assert_allclose(read(table("time [yr]", (JD - JD[0]) / 365.25)).curve.time, JD - JD[0])
    described = "# 1 time - centre of the 5 min bin\n# 2 flux - in e/s\n" + "".join(f"{t} 1\n" for t in JD)
    np.testing.assert_array_equal(read(described).curve.time, JD)


def test_a_format_that_does_not_fit_the_values_is_refused(refusal):
    assert "no dates of our era" in refusal(table("time", JD), time_format="mjd")
    assert "--time-format seconds" in refusal(table("time", (JD - JD[0]) * 86400))


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(ValidationError, match="btjd"):
        ReadOptions(time_format="stardate")


def test_astropy_loads_only_when_needed_and_opens_no_connection(tmp_path):
    (tmp_path / "plain.csv").write_text(table("time", JD))
    # Dates past astropy's tables are those for which it would download newer ones.
    (tmp_path / "utc.csv").write_text(table("jd", JD + 20_000, POSITION))
    script = """
import sys, warnings
calls = []
def forbid(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "urllib.Request"):
        calls.append(event)
        raise OSError(event)
sys.addaudithook(forbid)
from trufas.pipeline.readers.formats import read_file
read_file("plain.csv")
assert "astropy" not in sys.modules
read_file("utc.csv")
assert "astropy" in sys.modules and not calls, calls
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
