import pytest

from tests.support import candidate, catalogue, codes, holders, publish_run
from trufas.pipeline.readers.reading import StarInfo

FOUND = {name: [candidate(score=0.9 - 0.1 * place)] for place, name in enumerate("ABCD")}


def test_the_halves_of_a_ccd_share_its_windows(store, cli, monkeypatch):
    monkeypatch.setenv("TRUFAS_REQUESTS__WINDOWS_PER_CCD", "1")
    catalogue(
        store,
        [StarInfo(name, ccd=ccd) for name, ccd in zip("ABCD", ("E1R", "E1L", "e1", "E2L"), strict=True)],
    )
    publish_run(store, 1, FOUND)
    assert holders(store) == ["A", "D"]
    assert [(each["ccd"], each["rank"]) for each in cli("windows", "--json").json] == [
        ("E1", 1),
        ("E1", 2),
        ("E1", 3),
        ("E2", 1),
    ]


@pytest.fixture
def lowered(store, cli, monkeypatch):
    """C and D have their windows, A and B are proposed, and then the budget falls to two."""
    publish_run(store, 1, FOUND)
    cli("approve", 3, 4)
    monkeypatch.setenv("TRUFAS_REQUESTS__WINDOWS_PER_CCD", "2")


def test_a_lowered_budget_shows_its_surplus_at_once(lowered, cli):
    assert "2 over the budget" in cli("windows").out
    assert [each["surplus"] for each in cli("windows", "--json").json] == [False, False, True, True]
    assert "over_budget" in codes(cli)


def test_no_approval_goes_beyond_a_lowered_budget(lowered, store, cli):
    assert "no longer fits" in cli("approve", 1).err
    approved = [cli("approve", "--all", "--field", "F", "--json").json for _ in range(2)]
    assert [sorted((each["kind"], each["star_id"]) for each in rows) for rows in approved] == [
        [("release", "C"), ("release", "D")],
        [("switch", "A"), ("switch", "B")],
    ]
    assert "over_budget" not in codes(cli)
