"""Corrections on real histories, through the command line, with real searches between them."""

import pytest

from tests.searched import Field
from tests.support import START, holders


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

    def report(outcome):
        request = field("follow-up", alarm["id"])[0]["id"]
        (row,) = field("follow-ups", "--update", request, "--outcome", outcome)
        assert (row["outcome"], row["state"]) == (
            outcome,
            "cancelled" if outcome == "clouded_out" else "observed",
        )
        return field.alarms("P")[0]

    assert report("clouded_out") == alarm
    field("review", alarm["id"], "accept")
    missed = report("nothing_seen")
    assert (missed["score"] < alarm["score"], missed["evidence_changed"]) == (True, "follow-up saw nothing")
    assert (report("binary")["verdict"], "P" in holders(field.store)) == ("binary", False)
    field.run(1)
    assert (field.alarms("P")[0]["outcome"], "P" in holders(field.store)) == ("binary", False)
    field.undo_last()
    assert "P" in holders(field.store)
    assert report("confirmed")["planet_probability"] > 0.99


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
