"""Accepting and withdrawing a file can both be taken back."""

import numpy as np

from tests.bad_week import Season
from tests.support import history


def test_an_acceptance_that_took_the_field_a_year_ahead_is_undone(store, tmp_path, cli):
    season = Season(store, tmp_path, "F").begin()
    season.go_wrong()
    (file,) = cli("deliveries", "--quarantined", "--json").json
    assert "neither accepted nor withdrawn" in cli("deliveries", file["id"], "--undo").err
    cli("deliveries", file["id"], "--accept", "--by", "ana")
    season.run()
    (again,) = cli("deliveries", file["id"], "--undo", "--json").json
    season.run()
    assert [each["week"] for each in cli("runs", "--json").json] == [1, 2, 3, 56, 3]
    assert (again["quarantined"], again["quarantine_reason"]) == (True, file["quarantine_reason"])
    assert cli("deliveries", "--quarantined", "--json").json == [again]


def test_a_withdrawn_file_comes_back_as_it_was_though_it_has_left_the_inbox(store, tmp_path, cli):
    season = Season(store, tmp_path, "F").begin()
    (path,) = season.deliver(3, season.stars[:1], gain=100)
    season.run()
    (file,) = cli("deliveries", "--quarantined", "--field", "F", "--accept", "--by", "ana", "--json").json
    before = history(store, "Fstar00")
    cli("withdraw", file["id"], "--field", "F")
    path.unlink()
    (again,) = cli("deliveries", file["id"], "--undo", "--by", "ben", "--json").json
    assert (again["quarantined"], again["accepted_by"]) == (False, "ana")
    np.testing.assert_array_equal(history(store, "Fstar00").flux, before.flux)
