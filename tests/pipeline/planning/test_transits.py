import csv
import socket
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from tests.support import START, candidate
from trufas.pipeline.errors import InputError
from trufas.pipeline.planning.sites import SITES, Site, find_site
from trufas.pipeline.planning.transits import Transit, offline, predict_transits, utc_of
from trufas.pipeline.planning.visibility import Limits, visibility
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings

FITTED = candidate(period_err_days=1e-4, epoch_err_days=1e-3)
PLACE = {"ra_deg": 290.9, "dec_deg": 0.46}


def predict(signal=FITTED, **options):
    return predict_transits(signal, START, START + 30, **{"start": utc_of(START + 30)} | options)


def test_times_on_earth_agree_with_astropys_own_light_travel():
    transits = predict(days=365, **PLACE)[::20]
    with offline():
        seen = Time([each.mid_utc for each in transits], location=EarthLocation(0, 0, 0, unit="m"))
        arrival = seen.tdb + seen.light_travel_time(SkyCoord(290.9, 0.46, unit="deg"))
    assert np.abs(arrival.jd - [each.mid_bjd for each in transits]).max() * 86400 < 1.5


def test_the_timing_error_grows_with_each_cycle_and_for_an_unknown_position():
    first, *_, last = predict(**PLACE)
    assert (first.cycle, last.cycle, first.egress_utc - first.ingress_utc) == (10, 19, timedelta(hours=2.4))
    assert (first.sigma_minutes, last.sigma_minutes) == pytest.approx(1440 * np.hypot(1e-3, [1e-3, 1.9e-3]))
    assert predict()[0].sigma_minutes > 5
    unfitted = predict(candidate(), **PLACE)
    assert 5 < unfitted[0].sigma_minutes < unfitted[-1].sigma_minutes < 60
    assert predict(candidate(None)) == []


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"days": float("nan")}, {"days": 9999}, {"start": datetime(9999, 1, 1)}]
)
def test_impossible_ranges_are_refused(options):
    with pytest.raises(InputError, match="expected"):
        predict(**options)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_first_transit_of_corot_19_b_after_its_data(real_data, preset):
    with (real_data / "MANIFEST.csv").open(encoding="utf-8") as file:
        known = next(row for row in csv.DictReader(file) if row["star"].startswith("CoRoT-19 "))
    (reading,) = read_file(real_data / known["file"])
    curve = reading.curve
    best = search_curve(curve, SearchSettings(preset=preset)).candidates[0]
    first = predict_transits(
        best, curve.time[0], curve.time[-1], start=utc_of(curve.time[-1]), ra_deg=97.03, dec_deg=-0.17
    )[0]
    epoch, period = float(known["epoch_bjd"]), float(known["period_d"])
    error_minutes = 1440 * (first.mid_bjd - epoch - period * np.ceil((curve.time[-1] - epoch) / period))
    assert abs(error_minutes) < min(30, 3 * first.sigma_minutes)


def at(*moment):
    mid, half = datetime(*moment, tzinfo=UTC), timedelta(hours=1)
    return Transit(
        cycle=0, mid_bjd=0, ingress_utc=mid - half, mid_utc=mid, egress_utc=mid + half, sigma_minutes=1
    )


def test_night_altitude_and_the_moon_each_hide_a_transit():
    # The Moon was new on 14 July 2007, and full, some 25° from this star, on the 30th.
    transits = [
        at(2007, 7, 15, 1),
        at(2007, 7, 15, 13),
        at(2007, 7, 30, 0),
        at(2007, 3, 19, 2),
        at(2007, 7, 15, 5, 30),
    ]
    dark, noon, moonlit, low, dawn = visibility(transits, 290.9, 0.46, SITES["teide"])
    assert [each.hindrance for each in (dark, noon, moonlit, low)] == ["", "daylight, low", "Moon", "low"]
    assert [each.observable for each in (dark, noon, moonlit, low, dawn)] == [
        True,
        False,
        False,
        False,
        False,
    ]
    assert dark.altitude_deg == pytest.approx(90 - 28.3 + 0.46, abs=0.3)
    assert (dark.moon_illumination, moonlit.moon_illumination) == pytest.approx((0, 1), abs=0.02)
    assert 0 < dawn.visible_share < 0.5
    assert visibility(transits[2:3], 290.9, 0.46, SITES["teide"], Limits(min_moon_separation_deg=0))[
        0
    ].observable


@pytest.mark.filterwarnings("error")
def test_planning_years_past_astropys_tables_needs_no_network(monkeypatch):
    lookups = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **_: lookups.append(args) or [])
    transits = predict(start=datetime(2045, 7, 1), **PLACE)
    assert (len(visibility(transits, 290.9, 0.46, SITES["paranal"])), lookups) == (10, [])


def test_a_site_is_a_name_or_coordinates():
    assert find_site("La Silla") == find_site("lasilla") == SITES["la-silla"]
    assert find_site("-24.6, -70.4,2600") == Site("-24.6, -70.4", -24.6, -70.4, 2600)
    for text in ("atlantis", "", "91,0", "nan,0", "1,2,3,4"):
        with pytest.raises(InputError, match="expected"):
            find_site(text)
