"""Corrections on real histories, through the command line, with real searches between them."""

import re

import numpy as np
import pytest
from sqlalchemy import text

from tests.searched import Field
from tests.support import START, STEP, holders, ingest, write_table
from trufas.db.alarms import corrected
from trufas.exports import documents


@pytest.fixture
def field(store, tmp_path, cli):
    made = Field(store, tmp_path, cli)
    made.run(2)
    return made


@pytest.mark.parametrize(("period", "failed"), [(1.5, "odd_even"), (6.0, "secondary")])
def test_a_refit_holds_in_later_runs_until_it_is_undone(field, period, failed):
    (before,) = field.alarms("P")
    (tried,) = field("refit", before["id"], "--period", period, "--dry-run")
    assert (field.alarms("P"), field("corrections")) == ([before], [])
    (row,) = field("refit", before["id"], "--period", period, "-m", "try", "--by", "ana")
    assert row["period_days"] == pytest.approx(period, rel=1e-3) == tried["period_days"]
    assert (failed in row["reasons"], row["corrected"], "P" in holders(field.store)) == (True, True, False)
    field.run()
    assert field.alarms("P") == [row]
    field.run(2)
    (later,) = field.alarms("P")
    assert (later["period_days"], later["state"]) == (pytest.approx(period, rel=1e-3), "active")
    assert later["snr"] > row["snr"]
    assert field("alarms", "--track", row["id"])[-1]["snr"] == later["snr"]
    (coming, following, *_) = field("transits", row["id"], "--start", "data")
    assert following["mid_bjd"] - coming["mid_bjd"] == pytest.approx(period, rel=1e-3)
    (undone,) = field("refit", row["id"], "--undo")
    assert (undone["period_days"], undone["verdict"]) == (pytest.approx(3.0, rel=1e-3), "planet")
    assert (undone["snr"] > before["snr"], undone["corrected"]) == (True, False)
    assert "P" in holders(field.store)
    assert [(each["kind"], each["undone_by"]) for each in field("corrections")] == [
        ("refit", 2),
        ("undo", None),
    ]


def test_a_rough_period_is_refined_and_one_with_no_dips_is_kept_as_typed(field):
    (alarm,) = field.alarms("P")
    assert field("refit", alarm["id"], "--period", 3.012)[0]["period_days"] == pytest.approx(3.0, abs=0.003)
    (empty,) = field("refit", alarm["id"], "--period", 4.4, "--epoch", START + 2.5)
    assert (empty["period_days"], empty["reasons"]) == (4.4, ["no_dip"])
    field.undo_last()
    assert field.alarms("P")[0]["period_days"] == pytest.approx(3.0, abs=0.003)


def test_two_events_are_joined_for_good_and_can_be_parted(field):
    first, second = sorted(field.alarms("L"), key=lambda each: each["epoch_bjd"])
    field("review", second["id"], "defer")
    (joined,) = field("join", first["id"], second["id"])
    assert (joined["period_days"], joined["decision"]) == (pytest.approx(11.0, abs=0.02), "defer")
    field.run(1)
    assert [(each["id"], each["state"]) for each in field.alarms("L")] == [(first["id"], "active")]
    field.undo_last()
    field.run(1)
    parted = {
        each["id"]: (each["period_days"], each["state"], each["decision"]) for each in field.alarms("L")
    }
    assert parted == {first["id"]: (None, "active", None), second["id"]: (None, "active", "defer")}


def test_a_mask_fades_its_alarm_at_once_and_only_its_star_is_searched_again(field):
    samples = len(field("history", "G", "--field", "F"))
    field("mask", "G", START + 4.7, START + 5.3, "--field", "F")
    assert [each["state"] for each in field.alarms("G")] == ["faded"]
    assert (field.run(), [each["state"] for each in field.alarms("G")]) == (1, ["faded"])
    assert (
        field("star", "G", "--field", "F")[0]["samples"]
        < samples
        == len(field("history", "G", "--field", "F"))
    )
    field.undo_last()
    assert [each["state"] for each in field.alarms("G")] == ["active"]
    field.run()
    assert field("star", "G", "--field", "F")[0]["samples"] == samples


def test_an_alarm_raised_by_hand_stays_and_is_not_raised_again_when_the_search_finds_it(field):
    assert field.alarms("W") == []
    (raised,) = field(
        "raise", "W", "--field", "F", "--period", 2.6, "--epoch", START + 0.7, "--duration", 2.9
    )
    assert (raised["state"], 2 < raised["snr"] < 6.5) == ("active", True)
    assert "is this signal" in field.cli("raise", "W", "--field", "F", "--period", 2.6).err
    field.run(12)
    (grown,) = field.alarms("W")
    assert (grown["id"], grown["verdict"], grown["snr"] > 8) == (raised["id"], "planet", True)
    (nothing,) = field("raise", "Q", "--field", "F", "--period", 4.0)
    field.undo_last()
    assert [(each["id"], each["state"]) for each in field.alarms("Q")] == [(nothing["id"], "faded")]


def test_follow_up_moves_the_rank_and_the_window(field):
    (alarm,) = field.alarms("P")

    def report(outcome, request=None):
        request = request or field("follow-up", alarm["id"])[0]["id"]
        (row,) = field("follow-ups", "--update", request, "--outcome", outcome)
        assert (row["outcome"], row["state"]) == (
            outcome,
            "cancelled" if outcome == "clouded_out" else "observed",
        )
        return field.alarms("P")[0]

    assert report("clouded_out") == alarm | {"revision": alarm["revision"] + 1}
    field("review", alarm["id"], "accept")
    missed = report("nothing_seen")
    assert (missed["score"] < alarm["score"], missed["evidence_changed"]) == (True, "follow-up saw nothing")
    assert (report("binary")["verdict"], "P" in holders(field.store)) == ("binary", False)
    field.run(1)
    assert (field.alarms("P")[0]["outcome"], "P" in holders(field.store)) == ("binary", False)
    field.undo_last()
    assert "P" in holders(field.store)
    (reopened,) = (each["id"] for each in field("follow-ups") if each["state"] == "requested")
    assert report("confirmed", reopened)["planet_probability"] > 0.99


def test_a_measured_time_sharpens_the_ephemeris_in_later_runs_too(field):
    (alarm,), true_bjd = field.alarms("P"), START + 1.0 + 100 * 3.0
    request = field("follow-up", alarm["id"])[0]["id"]
    words = ("follow-ups", "--update", request, "--transit-err-minutes", 1, "--transit-bjd")
    assert "min from the nearest transit" in field.cli(*words, START + 8.4).err
    assert "full BJD" in field.cli(*words, true_bjd - 2450000).err
    assert field(*words, true_bjd)[0]["transit_bjd"] == true_bjd
    for _ in range(2):
        (timed,) = field.alarms("P")
        assert timed["period_err_days"] < alarm["period_err_days"] / 20
        assert abs(timed["period_days"] - 3.0) < 3 * timed["period_err_days"]
        field.run(1)


def test_mistakes_are_refused_with_their_cause_and_leave_no_trace(field):
    planet, glitch = (field.alarms(star)[0]["id"] for star in "PG")
    for words, cause in (
        (("refit", planet, "--period", -1), "expected a period of"),
        (("refit", planet, "--period", "nan"), "expected a period of"),
        (("refit", planet, "--epoch", 1683.4), "own time system"),
        (("refit", glitch, "--epoch", START + 99), "no sample lies"),
        (("refit", planet, "--undo"), "no refit to undo"),
        (("refit", 99, "--period", 3), "no alarm 99"),
        (("join", planet, glitch), "same star"),
        (("join", planet, planet), "another alarm"),
        (("mask", "P", 1, 2, "--field", "F"), "which runs from"),
        (("mask", "P", START + 2, START + 1, "--field", "F"), "first time before the last"),
        (("raise", "Q", "--field", "F"), "a period, an epoch or both"),
        (("undo", 1), "no correction 1"),
    ):
        result = field.cli(*words)
        assert (result.status, cause in result.err) == (1, True), result.err
    assert field("corrections") == []


def test_no_figure_rests_on_masked_data_after_the_next_run_either(store, tmp_path, cli):
    field = Field(store, tmp_path, cli)
    field.run(1)
    (before,), (event,) = field.alarms("P"), field.alarms("G")
    for star, day in (("P", before["epoch_bjd"] - START), ("G", 5.0)):
        field("mask", star, START + day - 0.3, START + day + 0.3, "--field", "F")
    for _ in range(2):
        (planet,), (nothing,) = field.alarms("P"), field.alarms("G")
        assert (nothing["snr"], nothing["depth_ppm"], nothing["reasons"]) == (0, 0, ["no_dip"])
        assert abs(planet["epoch_bjd"] - before["epoch_bjd"]) == pytest.approx(3.0, abs=0.05)
        assert planet["snr"] < 0.95 * before["snr"]
        assert ("1 of its transits" in planet["masked"], "its only transit" in nothing["masked"]) == (
            True,
            True,
        )
        field.run()
    for form in ("pdf", "xml"):
        assert cli("export", "alarm", event["id"], "--out", tmp_path / f"alarm.{form}").status == 0
    field.undo_last()
    assert [(each["snr"], each["state"], each["masked"]) for each in field.alarms("G")] == [
        (pytest.approx(event["snr"], rel=0.05), "active", None)
    ]


def test_a_later_report_replaces_what_it_contradicts_and_an_undone_one_reopens_its_request(field):
    (alarm,) = field.alarms("P")
    request = field("follow-up", alarm["id"])[0]["id"]
    report = ("follow-ups", "--update", request)
    field(*report, "--state", "scheduled")
    field(*report, "--outcome", "confirmed", "--transit-bjd", START + 301.0, "--transit-err-minutes", 1)
    (timed,) = field.alarms("P")
    (row,) = field(*report, "--outcome", "clouded_out")
    assert field.alarms("P")[0]["period_days"] == alarm["period_days"] != timed["period_days"]
    assert (row["state"], row["transit_bjd"]) == ("cancelled", None)
    for correction, state, period in (
        (2, "observed", timed["period_days"]),
        (1, "scheduled", alarm["period_days"]),
    ):
        field("undo", correction, "-m", "wrong star")
        assert (field("follow-ups")[0]["state"], field.alarms("P")[0]["period_days"]) == (state, period)
    assert field("requests", "--log", request)[-1]["reason"].endswith("is undone: wrong star")


def test_an_undone_report_reopens_its_request(field):
    request = field("follow-up", field.alarms("P")[0]["id"])[0]["id"]
    field("follow-ups", "--update", request, "--outcome", "confirmed")
    field.undo_last()
    assert field("follow-ups")[0]["state"] == "requested"


def test_a_calendars_sequence_rises_with_each_correction_and_run(field):
    (alarm,), sequences = field.alarms("P"), []
    for step in (
        lambda: None,
        lambda: field("refit", alarm["id"], "--period", 6),
        field.undo_last,
        lambda: field.run(1),
    ):
        step()
        calendar = field.cli("export", "alarm", alarm["id"], "--format", "ics", "--start", "data").out
        sequences.append(int(re.search(r"SEQUENCE:(\d+)", calendar)[1]))
    assert sequences == sorted(set(sequences))


def test_a_report_shows_one_data_set_while_a_run_goes_on_and_ends(field, tmp_path, monkeypatch):
    (alarm,), drawn, reading = field.alarms("P"), [], documents.get_star
    monkeypatch.setattr("trufas.exports.report.report", lambda *parts: drawn.append(parts[:3]) or b"")
    export = ("export", "alarm", alarm["id"], "--out", tmp_path / "alarm.pdf")
    field.cli(*export)
    monkeypatch.setattr(documents, "get_star", lambda *given: (field.run(1), reading(*given))[1])
    field.cli(*export)
    assert drawn[1] == drawn[0]

    monkeypatch.setattr(documents, "get_star", reading)
    field.cli(*export)
    ingest(
        field.store,
        write_table(
            tmp_path / "next" / "P.csv",
            START + 21.01 + STEP * np.arange(900),
            np.random.default_rng(0).normal(1, 1e-3, 900),
        ),
    )
    field.cli(*export)
    assert drawn[3][2] == drawn[2][2] != drawn[0][2]


def test_a_run_fits_no_light_curve_while_it_keeps_people_waiting(field, monkeypatch):
    field("refit", field.alarms("P")[0]["id"], "--period", 6)
    field("mask", "G", START + 4.7, START + 5.3, "--field", "F")
    locks, fit = [], corrected.refit

    def watched(*given):
        with field.store.session() as session:
            held = text(
                "SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database "
                "WHERE locktype = 'advisory' AND datname = current_database()"
            )
            locks.append(session.scalar(held))
        return fit(*given)

    monkeypatch.setattr(corrected, "refit", watched)
    field.run(1)
    assert locks == [0, 0]
