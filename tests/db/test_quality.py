import numpy as np
import pytest

from tests.support import START, STEP, candidate, catalogue, ingest, publish_run, write_table
from trufas.pipeline.readers.reading import StarInfo


def deliver(store, folder, week, star, noise, kept=1.0):
    days = STEP * np.arange(1181 * (week - 1), 1181 * week)
    days = days[(days % 1 < kept) | (days == days[-1])]
    flux = 1000 * (1 + 0.01 * np.sin(days) + np.random.default_rng(week).normal(0, noise, days.size))
    ingest(store, write_table(folder / str(week) / f"{star}.csv", START + days, flux))


def test_quality_is_by_week_and_ccd_and_follows_new_deliveries(store, tmp_path, cli):
    catalogue(store, [StarInfo("A", ccd="E1R"), StarInfo("B", ccd="E1L"), StarInfo("C", ccd="E2")])
    assert cli("quality", "--field", "F", "--json").json == []
    for star, noise in zip("ABC", (1e-3, 1e-3, 3e-3), strict=True):
        deliver(store, tmp_path, 1, star, noise)
    publish_run(store, 1, {name: [] for name in "ABC"})
    deliver(store, tmp_path, 2, "A", 2e-3, kept=0.5)
    rows = cli("quality", "--field", "F", "--json").json
    assert [(each["week"], each["ccd"], each["stars"]) for each in rows] == [
        (1, "E1", 2),
        (1, "E2", 1),
        (2, "E1", 1),
    ]
    assert [each["duty_cycle"] for each in rows] == pytest.approx([1, 1, 0.5], abs=0.01)
    assert [each["noise_ppm"] for each in rows] == pytest.approx([1000, 3000, 2000], rel=0.12)
    assert "Duty cycle" in cli("quality", "--field", "F").out


def test_a_star_has_one_row_with_its_neighbours_across_zero_hours(store, cli):
    places = {"A": 359.99, "near": 0.01, "far": 0.2}
    catalogue(store, [StarInfo(name, ra_deg, 60.0) for name, ra_deg in places.items()])
    publish_run(store, 1, {"A": [], "near": [candidate()]})
    (row,) = cli("star", "A", "--field", "F", "--json").json
    assert (row["alarms"], row["requests"]) == ([], [])
    assert [
        (each["star_id"], round(each["separation_arcsec"]), each["alarm_id"]) for each in row["neighbours"]
    ] == [("near", 36, 1)]
    (row,) = cli("star", "near", "--field", "F", "--json").json
    assert (row["alarms"], row["requests"]) == (cli("alarms", "--json").json, cli("requests", "--json").json)
    assert "Neighbours" in cli("star", "near", "--field", "F").out
