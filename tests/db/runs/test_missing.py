"""The stars that lack a week are named, with their causes."""

import csv

import pytest

from tests.bad_week import Season
from tests.support import findings


@pytest.fixture
def season(store, tmp_path):
    return Season(store, tmp_path, "F").begin()


def missing(cli):
    return [
        (each["star_id"][-2:], each["cause"])
        for each in cli("quality", "--field", "F", "--missing", "--json").json
    ]


def test_six_of_twenty_are_named_by_cause_with_holders_first(season, cli):
    assert (missing(cli), "stars_missing" in findings(cli)) == ([], False)
    season.go_wrong()
    assert "no data for 6 stars, which is more than usual" in findings(cli)["stars_missing"]
    cli("pin", "Fstar19", "--field", "F")
    cli("approve", 4)
    cli("withdraw", season.inbox / "week03" / "Fstar14.csv", "--field", "F")
    season.run()
    causes = [("19", "absent"), ("02", "absent"), ("17", "absent"), ("18", "absent")]
    causes += [("16", "quarantined"), ("15", "refused"), ("14", "withdrawn")]
    assert missing(cli) == causes
    exported = csv.DictReader(cli("export", "missing").out.splitlines())
    assert [each["cause"] for each in exported] == [cause for _, cause in causes]
    season.deliver(4, season.stars[:19])
    season.run()
    lacking = [
        cli("star", f"Fstar{n}", "--field", "F", "--json").json[0]["weeks_missing"] for n in (13, 18, 19)
    ]
    assert lacking == [[], [3], [3, 4]]
    assert "no data in weeks 3-4" in cli("star", "Fstar19", "--field", "F").out


def test_one_missing_star_warns_only_if_it_holds_a_window(season, cli):
    season.deliver(3, season.stars[1:])
    season.run()
    assert (missing(cli), "stars_missing" in findings(cli)) == ([("00", "absent")], False)
    cli("approve", 1)
    assert "A window is held for Fstar00" in findings(cli)["stars_missing"]
    cli("ingest", *season.deliver(3, season.stars[:1]), "--field", "F")
    assert missing(cli) == []
