import numpy as np
import pytest

from tests.support import START, STEP, catalogue, codes, history, ingest, write_table, write_week
from trufas.pipeline.readers.reading import StarInfo

STARS = list("ABCDEF")
MISTAKES = {
    "a year late": ({"late_days": 365.0}, "A", "dates of 2008-"),
    "a month early": ({"late_days": -65.0}, "A", "dates of 2007-"),
    "another cadence": ({"step": 3 * STEP}, "A", "cadence is 1536 s"),
    "another gain": ({"gain": 2.0}, "A", "flux level of A is 2000"),
    "normalised": ({"gain": 1e-3}, "A", "flux level of A"),
    "an unknown star": ({}, "X", "star X is unknown"),
}


@pytest.fixture
def inbox(store, tmp_path):
    """Field F has had four weeks, and its fifth is in the inbox but for star A."""
    for week in range(1, 5):
        write_week(tmp_path, week, STARS)
    ingest(store, tmp_path)
    write_week(tmp_path, 5, STARS[1:])
    return tmp_path


def quarantined(cli):
    return cli("deliveries", "--quarantined", "--json").json


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_doubtful_file_is_stored_kept_out_explained_and_can_be_accepted(store, inbox, cli, mistake):
    options, star, reason = MISTAKES[mistake]
    (path,) = write_week(inbox, 5, [star], **options)
    before = len(history(store, "A"))
    result = cli("ingest", inbox, "--field", "F", "--json")
    assert len(history(store, "A")) == before
    assert (result.status, result.json[0]["files_stored"], result.json[0]["files_quarantined"]) == (0, 6, 1)
    assert reason in result.err
    assert cli("ingest", inbox, "--field", "F", "--json").json[0]["files_stored"] == 0
    (row,) = quarantined(cli)
    assert (row["path"], reason in row["quarantine_reason"]) == (str(path), True)
    assert ("files_quarantined" in codes(cli), cli("fields", "--json").json[0]["stars"]) == (True, 6)

    (row,) = cli("deliveries", "--accept", row["id"], "--by", "ana", "--json").json
    assert (row["accepted_by"], quarantined(cli), "files_quarantined" in codes(cli)) == ("ana", [], False)
    assert len(history(store, star)) == row["samples"] + (before if star == "A" else 0)
    assert "not in quarantine" in cli("deliveries", "--accept", row["id"]).err
    assert "no such delivery: 999" in cli("deliveries", "--accept", 999).err


def test_a_misdated_file_does_not_move_the_week_and_a_repeat_keeps_it_out(service, inbox, cli):
    write_week(inbox, 5, ["A"], late_days=365.0)
    (run,) = cli("run", "--field", "F", "--inbox", inbox, "--json").json
    assert run["week"] == 5
    assert run["files_quarantined"] == 1
    cli("deliveries", "--accept", "--quarantined", "--field", "F")
    assert "not_searched" in codes(cli)
    (again,) = cli("run", "--field", "F", "--inbox", inbox, "--json").json
    assert (again["week"], again["stars_unchanged"], again["files_quarantined"]) == (58, 5, 0)
    assert cli("run", "--field", "F", "--as-of", run["id"], "--json").json[0]["week"] == 5


def test_one_stray_date_is_enough(store, inbox, cli):
    days = START + 28 + STEP * np.arange(1000)
    days[-1] += 365
    write_table(inbox / "week05" / "A.csv", days, 1000 + np.sin(np.arange(1000)))
    assert [each.path[-5:] for each in ingest(store, inbox).quarantined] == ["A.csv"]


def test_a_misdated_file_is_told_among_the_weeks_of_a_first_ingest(store, tmp_path):
    for week in (1, 2, 3):
        write_week(tmp_path, week, STARS)
    write_week(tmp_path, 2, ["C"], late_days=365.0)
    assert [each.path[-12:] for each in ingest(store, tmp_path).quarantined] == ["week02/C.csv"]


def test_what_is_normal_is_let_in(store, inbox):
    write_week(inbox, 5, ["A"], step=STEP / 16)
    write_week(inbox, 7, STARS, gain=1.1)
    assert ingest(store, inbox).quarantined == []
    write_week(inbox, 6, STARS)
    write_week(inbox, 8, ["B"])
    write_week(inbox, 1, ["of the first delivery"])
    assert ingest(store, inbox).quarantined == []
    write_week(inbox, 53, STARS[1:], gain=3.0, step=2 * STEP)
    assert ingest(store, inbox).quarantined == []


def test_a_field_that_returns_in_two_parts_needs_nobody(store, inbox, cli):
    write_week(inbox, 53, STARS[:2])
    assert len(ingest(store, inbox).quarantined) == 2
    write_week(inbox, 53, STARS[2:])
    assert (ingest(store, inbox).quarantined, quarantined(cli)) == ([], [])


def test_a_catalogue_says_which_stars_are_known(store, tmp_path, cli):
    catalogue(store, map(StarInfo, [*STARS, "late"]))
    ingest(store, *write_week(tmp_path, 1, STARS))
    assert [
        each.path[-5:] for each in ingest(store, *write_week(tmp_path, 1, ["late", "X"])).quarantined
    ] == ["X.csv"]
    (tmp_path / "more.csv").write_text("star_id\nX\n")
    cli("ingest", "--field", "F", "--catalogue", tmp_path / "more.csv")
    assert (quarantined(cli), len(history(store, "X")) > 0) == ([], True)


def test_an_accepted_change_of_gain_is_the_new_level_and_a_withdrawn_file_is_done_with(store, inbox, cli):
    write_week(inbox, 5, ["A", "B"], gain=10.0)
    first, second = ingest(store, inbox).quarantined
    cli("deliveries", "--accept", first.id)
    cli("withdraw", second.id, "--field", "F")
    write_week(inbox, 6, ["A"], gain=10.0)
    write_week(inbox, 6, ["B"])
    assert (ingest(store, inbox).quarantined, quarantined(cli)) == ([], [])


def test_what_a_reader_assumed_is_stored(store, tmp_path, cli):
    (tmp_path / "S1.txt").write_text(
        "".join(f"{START + n / 100:.2f} {13 + n % 3 / 1000}\n" for n in range(60))
    )
    ingest(store, tmp_path)
    assert "magnitudes" in cli("deliveries").out
    reading = cli("deliveries", "--json").json[0]["reading"]
    assert (reading["columns"]["flux"], len(reading["notes"]) > 0) == ("column 2, in mag", True)


@pytest.mark.parametrize("one_by_one", [False, True])
def test_no_real_file_is_quarantined(store, real_data, cli, one_by_one):
    files = sorted(
        each for each in real_data.glob("*/**/*.*") if "fields" not in each.relative_to(real_data).parts
    )
    reports = [ingest(store, *some) for some in ([[each] for each in files] if one_by_one else [files])]
    assert (sum(each.files_stored for each in reports) > 25, quarantined(cli)) == (True, [])
