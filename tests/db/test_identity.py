"""One star under several spellings, in a store and across the upgrade."""

import itertools

import pytest
from sqlalchemy import func, select, text

from tests.support import (
    START,
    act,
    candidate,
    catalogue,
    history,
    holders,
    ingest,
    publish_run,
    samples,
    write_table,
)
from trufas.db.alarms.listing import list_alarms
from trufas.db.engine.schema import migrate
from trufas.db.engine.store import NotFound
from trufas.db.models.fields import Star
from trufas.db.models.runs import Search
from trufas.db.review.marks import list_marks
from trufas.db.stars import find_stars, get_star
from trufas.pipeline.identity import StarIndex
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.star import StarProperties

LISTED = StarInfo("1026957", 291.0, 36.7, 12.6, "E1", StarProperties(0.8, dilution=0.1))
SENT = {"automatic": True}


def deliver(store, folder, name, week=0):
    return ingest(
        store, write_table(folder / f"{week}/{name}.csv", *samples(1000 * week, 1000 * week + 1000))
    )


def names(store):
    with store.session() as session:
        return sorted(session.scalars(select(Star.name).where(Star.number.is_not(None))))


@pytest.mark.parametrize(
    ("ids", "stars"),
    [
        (["1026957", "KIC 1026957", "kplr001026957", "001026957", "kic_1026957", "1026957.0"], 1),
        (["0102890318", "CoRoT 102890318", "102890318"], 1),
        (["KIC 1", "TIC 1", "EPIC 1"], 3),
        (["007", "7", "07", "00007", "S7", "s7", "CoRoT-7"], 7),
    ],
)
def test_the_rule_does_not_depend_on_the_order(ids, stars):
    for order in itertools.islice(itertools.permutations(ids), 0, None, 7):
        index = StarIndex()
        assert len({index.names([each])[0] for each in order}) == stars


def test_a_bare_number_belongs_to_one_catalogue_and_one_file_tells_two_stars_apart():
    index = StarIndex()
    assert [index.names([each])[0] for each in ("5", "KIC 5", "TIC 5", "kplr5")] == ["5", "5", "TIC 5", "5"]
    assert index.names(["6", "KIC 6", "TIC 6"]) == ["6", "KIC 6", "TIC 6"]


@pytest.mark.parametrize("catalogue_first", [True, False])
def test_a_catalogue_and_deliveries_meet_in_one_star(store, tmp_path, cli, catalogue_first):
    steps = [lambda: catalogue(store, [LISTED]), lambda: deliver(store, tmp_path, "KIC 1026957")]
    for step in steps if catalogue_first else steps[::-1]:
        step()
    deliver(store, tmp_path, "kplr001026957", 1)
    assert names(store) == ["KIC 1026957"]
    curve = history(store, "1026957")
    assert (len(curve), curve.star) == (2000, LISTED.properties)
    star = act(store, get_star, "F", "kic1026957")
    assert (star.star_id, star.ra_deg, len(star.deliveries)) == ("KIC 1026957", 291.0, 2)
    assert act(store, find_stars, None, "kplr1026957") == [("F", "KIC 1026957")]
    cli("pin", "001026957", "--field", "F")
    assert (
        [each.star_id for each in act(store, list_marks, star_id="1026957")]
        == holders(store)
        == ["KIC 1026957"]
    )


def test_a_bare_number_that_fits_two_stars_names_both_in_the_error(store):
    catalogue(store, [StarInfo("KIC 1"), StarInfo("TIC 1")])
    with pytest.raises(NotFound, match="it could be KIC 1 or TIC 1"):
        history(store, "1")


def test_an_ingest_counts_the_rows_with_data_and_warns_of_none(store, tmp_path, cli):
    deliver(store, tmp_path, "KIC 12")
    for stars, matched in (("12\n13", 1), ("TIC 12\n14", 0)):
        (path := tmp_path / "stars.csv").write_text(
            "star_id,kind\n" + stars.replace("\n", ",planet\n") + ",planet\n"
        )
        done = cli("ingest", "--catalogue", path, "--known", path, "--field", "F", "--json")
        assert (done.json[0]["stars_matched"], done.json[0]["objects_matched"]) == (matched, matched)
        assert done.err.count("none of its stars") == (0 if matched else 2)


def test_two_lists_that_disagree_give_one_answer_and_both_are_shown(store, tmp_path, cli):
    (planets := tmp_path / "koi.csv").write_text(
        f"kepid,kepler_name,koi_disposition,koi_period,koi_time0\n12,Kepler-1 b,CONFIRMED,3.0,{START + 1}\n"
    )
    (binaries := tmp_path / "kirk.csv").write_text(f"KIC,period,bjd0\n12,3.00001,{START + 1}\n")
    for field, order in (("F", (planets, binaries)), ("G", (binaries, planets))):
        publish_run(store, 1, {"KIC 12": [candidate()]}, field)
        for path in order * 2:
            cli("ingest", "--known", path, "--field", field)
        (alarm,) = act(store, list_alarms, field)
        assert (alarm.known_as, alarm.known_kind) == ("Kepler-1 b", "planet")
        shown = " ".join(cli("review", alarm.id).out.split())
        assert "a planet in the KOI table (koi.csv)" in shown
        assert shown.count("a binary in a catalogue of binaries (kirk.csv)") == 1
    assert holders(store) == ["KIC 12"] * 2


def test_a_host_with_no_number_is_found_by_its_position(store, tmp_path, cli):
    catalogue(store, [StarInfo("EPIC 1", 359.9995, 7.0), StarInfo("EPIC 2", 0.004, 7.0)])
    publish_run(store, 1, {"EPIC 1": [candidate()], "EPIC 2": [candidate()]})
    (path := tmp_path / "k2.csv").write_text(
        "pl_name,hostname,disposition,pl_orbper,ra,dec\nK2-9 b,K2-9,CONFIRMED,3.0,0.0001,7.0005\n"
    )
    cli("ingest", "--known", path, "--field", "F")
    assert {each.star_id: each.known_as for each in act(store, list_alarms)} == {
        "EPIC 1": "K2-9 b",
        "EPIC 2": None,
    }
    assert [each.name for each in act(store, get_star, "F", "1").known] == ["K2-9 b"]


def upgrade_with_twins(store, **renamed):
    """Take the store back to the schema that let twins in, give some stars these names, and upgrade it."""
    with store.session() as session:
        session.execute(text("ALTER TABLE stars DROP catalogue, DROP number"))
        session.execute(text("ALTER TABLE known DROP source, DROP archive_table, DROP ra_deg, DROP dec_deg"))
        session.execute(text("UPDATE trufas_schema_version SET version_num = '0012'"))
        for old, new in renamed.items():
            session.execute(text("UPDATE stars SET name = :new WHERE name = :old"), {"old": old, "new": new})
    migrate(store.engine)


def test_the_upgrade_gives_a_star_its_twins_catalogue_values_and_veto(store, tmp_path, cli):
    catalogue(
        store, [LISTED, StarInfo("007", magnitude=999), StarInfo("KIC 1"), StarInfo("TIC 1"), StarInfo("c")]
    )
    cli("veto", "1026957", "--field", "F")
    deliver(store, tmp_path, "a"), deliver(store, tmp_path, "b")
    upgrade_with_twins(store, a="KIC 1026957", b="7", c="1")
    assert names(store) == ["007", "1", "7", "KIC 1", "KIC 1026957", "TIC 1"]
    star = act(store, get_star, "F", "1026957")
    assert (star.ra_deg, star.ccd, star.radius_rsun, star.dilution, star.mark) == (
        291.0,
        "E1",
        0.8,
        0.1,
        "veto",
    )
    assert act(store, get_star, "F", "007").magnitude is None


def test_the_upgrade_joins_two_histories_under_the_name_that_the_centre_knows(store, tmp_path):
    deliver(store, tmp_path, "a"), deliver(store, tmp_path, "b", 1), deliver(store, tmp_path, "b", 2)
    publish_run(store, 3, {"a": [candidate()], "b": []}, requests=SENT)
    upgrade_with_twins(store, a="1026957", b="KIC 1026957")
    assert names(store) == holders(store) == ["1026957"]
    deliver(store, tmp_path, "KIC 1026957", 3)
    assert len(history(store, "KIC 1026957")) == 4000
    with store.session() as session:
        assert session.scalar(select(func.count()).select_from(Search)) == 2
    publish_run(store, 4, {"KIC 1026957": [candidate()]})
    assert [each.star_id for each in act(store, list_alarms)] == holders(store) == ["1026957"]


@pytest.mark.parametrize("sent", [True, False])
def test_twins_stay_apart_only_if_the_centre_was_sent_both(store, tmp_path, sent):
    deliver(store, tmp_path, "a"), deliver(store, tmp_path, "b", 1)
    publish_run(store, 2, {"a": [candidate()], "b": [candidate()]}, requests=SENT if sent else {})
    upgrade_with_twins(store, a="12", b="KIC 12")
    assert names(store) == sorted(holders(store)) == (["12", "KIC 12"] if sent else ["12"])
    assert [len(act(store, list_alarms, star_id=name)) for name in names(store)] == ([1, 1] if sent else [2])
