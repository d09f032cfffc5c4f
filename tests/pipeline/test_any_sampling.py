"""Signals that anyone can see are found on any sampling, and faults that look like them are not."""

import csv
import tarfile

import numpy as np
import pytest

import trufas
from benchmarks import properties
from benchmarks.plain_signals import SPACE, draw_plain
from tests.pipeline.test_real_sky import START, TEN_MINUTES, alarms, body, observed
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.search import search_curve

SEED = 52
NIGHTS = np.concatenate(
    [night * 0.99727 + np.arange(0, 0.3, 3 / 1440) for night in range(0, 40) if night % 4]
)


def noise(time, sigma):
    return np.random.default_rng(SEED).normal(0, sigma, time.size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampling", "count"), [*((each, 12) for each in SPACE), ("nights", 6), ("sparse", 1)]
)
def test_plain_signals_alarm_at_their_period(sampling, count):
    signals = [draw_plain(sampling, SEED, number) for number in range(count)]
    assert [n for n, each in enumerate(signals) if not properties.found(each, each.curve())] == []


@pytest.mark.slow
def test_a_deeper_signal_is_not_lost():
    assert [properties.when_deeper((SEED, number)) for number in range(6)] == [(True, False)] * 6


@pytest.mark.slow
@pytest.mark.parametrize("change", properties.CHANGES)
def test_a_harmless_change_loses_nothing_and_inflates_no_snr(change):
    before, lost, inflated = np.sum([properties.after_change((change, SEED, n)) for n in range(6)], axis=0)
    assert before >= 4
    assert (lost, inflated) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("snr", properties.COVERAGE_SNRS)
def test_errors_cover_the_truth(snr):
    misses = np.abs([each for n in range(20) if (each := properties.misses_in_sigma((snr, SEED, n)))])
    assert len(misses) >= 14
    assert 0.55 < np.mean(misses < 1) < 0.9
    assert np.mean(misses < 3) > 0.93


def test_a_shallow_transit_on_the_slope_of_spots_is_found():
    lost = body(14.9, 1.3, radius_ratio=0.022, density=0.2).dips(START + TEN_MINUTES)
    flux = 1 + 3e-3 * np.sin(TEN_MINUTES / 3 + 2.5) - lost + noise(TEN_MINUTES, 3e-6)
    (found,) = alarms(LightCurve(START + TEN_MINUTES, flux))
    assert found.period_days == pytest.approx(14.9, rel=1e-4)


def test_a_close_planet_is_not_taken_for_a_pulsators_cycle():
    time = np.arange(0, 27, 1 / 48)
    modes = sum(2e-3 * np.sin(2 * np.pi * each * time + each) for each in (15.3, 17.1, 19.9, 21.4))
    flux = 1 + modes - body(1.66, 0.4, radius_ratio=0.055).dips(START + time) + noise(time, 6e-4)
    (found,) = alarms(LightCurve(START + time, flux))
    assert found.period_days == pytest.approx(1.66, rel=1e-3)


def test_a_contact_binary_that_raises_no_alarm_is_named():
    time = np.arange(0, 27, 1 / 48)
    result = search_curve(
        LightCurve(time, 1 - 0.2 * np.abs(np.sin(2 * np.pi * time / 0.43)) + noise(time, 1e-3))
    )
    assert result.variability is not None
    assert [each for each in result.candidates if each.alarm and each.verdict == "planet"] == []


def test_nights_are_recognised_and_their_airmass_is_no_alarm():
    airmass = 0.04 * (((NIGHTS + 0.1) % 0.99727 - 0.1) / 0.3 - 0.4) ** 2
    curve = observed(NIGHTS, 3e-3, body(2.153, 0.17, radius_ratio=0.11))
    (found,) = alarms(LightCurve(curve.time, curve.flux - airmass))
    assert (found.period_days, found.verdict) == (pytest.approx(2.153, rel=1e-3), "planet")


def test_one_night_gives_its_transit_beside_a_meridian_flip():
    time = np.delete(np.arange(0.2, 0.46, 1 / 1440), slice(150, 156))
    curve = observed(time, 2e-3, body(3.0, 0.335, radius_ratio=0.13))
    (found,) = alarms(LightCurve(curve.time, curve.flux + 0.008 * (time > 0.306) + 0.02 * time))
    assert found.period_days is None
    assert found.epoch_bjd == pytest.approx(START + 0.335, abs=0.003)
    assert found.depth_ppm == pytest.approx(20_000, rel=0.15)


def test_a_transit_of_three_days_keeps_its_duration():
    time, planet = np.arange(0, 180, 1 / 48), body(52.0, 20.0, radius_ratio=0.035, density=0.0012)
    (found,) = alarms(observed(time, 3e-4, planet))
    assert planet.duration_hours > 60
    assert (found.period_days, found.duration_hours) == pytest.approx((52, planet.duration_hours), rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ramp_that_resets_is_no_transit(sign):
    flux = 1 + sign * 1e-3 * (TEN_MINUTES % 1.406) + noise(TEN_MINUTES, 3e-4)
    assert alarms(LightCurve(TEN_MINUTES, flux)) == []


def test_two_steps_with_their_own_decays_are_no_transit():
    fall, rise = (
        (start <= TEN_MINUTES) * np.exp(-np.abs(TEN_MINUTES - start) / decay)
        for start, decay in ((9, 0.4), (9.2, 2))
    )
    assert alarms(LightCurve(TEN_MINUTES, 1 - 0.01 * fall + 0.009 * rise + noise(TEN_MINUTES, 5e-4))) == []


def test_steps_at_both_ends_are_no_pair_of_transits():
    outer = (TEN_MINUTES < 1.2) | (TEN_MINUTES > 26.4)
    flux = 1 - 0.02 * outer + noise(TEN_MINUTES, 1e-3) + 0.01 * (np.arange(TEN_MINUTES.size) % 300 == 7)
    assert alarms(LightCurve(TEN_MINUTES, flux)) == []


def test_a_train_is_not_lost_to_steps_where_another_transit_overlaps_one_of_its_own():
    bodies = body(9.1, 3.0, radius_ratio=0.05), body(200.0, 12.2, radius_ratio=0.03, density=8.0)
    periods = [each.period_days for each in alarms(observed(TEN_MINUTES, 5e-4, *bodies))]
    assert pytest.approx(9.1, rel=1e-3) in periods


def test_of_three_transits_the_two_alike_are_the_pair():
    lost = sum(
        depth * Ephemeris(None, epoch, 0.16).covers(TEN_MINUTES)
        for epoch, depth in ((3, 2e-3), (19, 2e-3), (21, 2.5e-3))
    )
    found = alarms(LightCurve(TEN_MINUTES, 1 - lost + noise(TEN_MINUTES, 3e-4)))
    assert sorted(each.period_days or 0 for each in found) == pytest.approx([0, 16], abs=0.01)


def collection(real_data, tmp_path, name):
    with tarfile.open(real_data.parent / "archive" / f"{name}.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    with (real_data.parent / "archive" / f"{name}.csv").open() as table:
        return [(trufas.read(tmp_path / name / row["file"]), row) for row in csv.DictReader(table)]


def test_real_giants_are_planets_of_their_published_durations(real_data, tmp_path):
    giants = [
        (max(alarms(curve), key=lambda each: each.snr), row)
        for curve, row in collection(real_data, tmp_path, "tess-giants")
    ]
    assert [found.verdict for found, _ in giants] == ["planet"] * 27
    assert sum(not found.reasons for found, _ in giants) >= 26
    ratios = [found.duration_hours / float(row["duration_h"]) for found, row in giants]
    assert np.median(ratios) == pytest.approx(1, abs=0.02)


def test_real_binaries_are_found_in_ztfs_sparse_samples(real_data, tmp_path):
    for curve, row in collection(real_data, tmp_path, "ztf-binaries")[-2:]:
        strongest = max(alarms(curve), key=lambda each: each.snr)
        assert strongest.period_days == pytest.approx(float(row["period_d"]), rel=1e-4)


def test_hat_p_7_b_has_its_duration_and_impact(real_data):
    (found,) = alarms(trufas.read(next((real_data / "kepler").glob("kplr010666592*slc*"))))
    assert found.duration_hours == pytest.approx(3.95, rel=0.02)
    assert found.impact == pytest.approx(0.49, abs=0.05)
    assert abs(found.period_days - 2.2047354) < 2 * found.period_err_days


def test_a_flattened_wasp_18_b_stays_a_planet(real_data):
    (found,) = alarms(trufas.read(real_data.parent / "archive" / "wasp18b.fits"))
    assert (found.verdict, found.duration_hours) == ("planet", pytest.approx(2.2, rel=0.03))


@pytest.mark.parametrize("week", [9, 10])
def test_kepler_11s_first_weeks_give_its_true_periods(real_data, week):
    found = alarms(trufas.read(real_data.parent / "archive" / f"kepler11_week{week}.csv"))
    assert {each.verdict for each in found} == {"planet"}
    assert sorted(each.period_days for each in found) == pytest.approx(
        [10.304, 13.025, 22.687, 31.996, 46.689], rel=1e-3
    )
