import shutil

import pytest

from tests.support import candidate, codes, holders, publish_run, write_week
from trufas.flows.weekly import run_field

STARS = list("ABCDE")
WEEKS = {
    "whole": lambda inbox: write_week(inbox, 3, STARS[1:]),
    "most stars missing": lambda inbox: write_week(inbox, 3, STARS[:2]),
    "a copy of the last": lambda inbox: shutil.copytree(inbox / "week02", inbox / "week03"),
    "the last, saved again": lambda inbox: [
        each.write_text(each.read_text() + "\n") for each in (inbox / "week02").iterdir()
    ],
    "the last one's fluxes": lambda inbox: write_week(inbox, 3, STARS, like=2),
}


@pytest.mark.parametrize("third", WEEKS)
def test_a_week_that_is_partial_or_repeated_is_warned_of_until_a_whole_one_comes(
    service, cli, tmp_path, third
):
    for week in (1, 2):
        write_week(tmp_path, week, STARS)
    run_field(service, "F", tmp_path)
    WEEKS[third](tmp_path)
    for _ in range(2):
        summary = run_field(service, "F", tmp_path)
        assert ("week_incomplete" in codes(cli)) == (third != "whole")
        assert len(summary.warnings) == (third != "whole")
    write_week(tmp_path, 4, STARS)
    run_field(service, "F", tmp_path)
    assert "week_incomplete" not in codes(cli)


@pytest.mark.parametrize("alarms", [[candidate(score=0.3)], []], ids=["outranked", "faded"])
def test_missing_data_releases_no_window(store, alarms):
    one = {"requests": {"windows_per_ccd": 1}}
    publish_run(store, 1, {"A": [candidate(score=0.3)], "B": []}, **one)
    found = {"A": alarms, "B": [candidate(score=0.9)]}
    for week in range(2, 7):
        publish_run(store, week, found, behind=["A"], **one)
        assert holders(store) == ["A"]
    for week, holder in ((7, "A"), (8, "B")):
        publish_run(store, week, found, **one)
        assert holders(store) == [holder]
