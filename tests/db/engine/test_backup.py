import stat
import zipfile
from contextlib import closing
from datetime import UTC, datetime

import pytest
from sqlalchemy import MetaData, insert, select

from tests.support import candidate, history, ingest, publish_run, samples, write_table
from trufas.db.alarms.listing import list_alarms
from trufas.db.engine.backup import read_manifest, restore_backup, without_constraints, write_backup
from trufas.db.engine.schema import VERSION_TABLE, known_revisions, migrate, stored_revision
from trufas.db.engine.store import Store, connect_store, open_store
from trufas.db.models.base import Base
from trufas.db.models.reviews import Decision
from trufas.db.review.decisions import decide
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import load_settings


def tables_of(store):
    found = MetaData()
    found.reflect(store.engine, only=lambda name, _: name != VERSION_TABLE)
    return found.sorted_tables


def contents(store, like=None):
    """Every row of every table; with `like`, only the tables and columns that those contents have."""
    with store.engine.connect() as connection:
        rows = {
            table.name: [
                dict(row) for row in connection.execute(select(table).order_by(*table.primary_key)).mappings()
            ]
            for table in tables_of(store)
        }
    if like is None:
        return rows
    if isinstance(like["alarms"][0].get("reasons"), str):
        rows["alarms"] = [row | {"reasons": ", ".join(row["reasons"])} for row in rows["alarms"]]
    return {name: [{key: row[key] for key in old[0]} for row in rows[name]] for name, old in like.items()}


def fill(store):
    """Put a row in every table of whichever schema the store has."""
    values = {
        int: 1,
        float: 0.1,
        str: "ñ'",
        bytes: b"\0\xff",
        bool: True,
        datetime: datetime.now(UTC),
        list: ["ñ'"],
    }

    def value(column):
        today = Base.metadata.tables[column.table.name].columns[column.name]
        if members := getattr(today.type, "enums", None):
            return members[0]
        return values.get(column.type.python_type, {"a": [1.5]})

    tables = tables_of(store)
    # The rows make no sense, as a stored row may not. A CHECK must not keep such a store from opening.
    with store.engine.begin() as connection, without_constraints(connection, tables):
        for table in tables:
            given = [
                each
                for each in table.columns
                if each.identity is None and not (each.nullable and each.foreign_keys)
            ]
            connection.execute(insert(table).values({each.name: value(each) for each in given}))
    return contents(store)


@pytest.fixture
def busy_store(store, tmp_path):
    ingest(store, write_table(tmp_path / "S1.csv", *samples(0, 50)))
    publish_run(store, 2, {"S1": [candidate()], "S2": [candidate(5.0)]}, requests={"automatic": True})
    with store.session() as session:
        decide(
            session, load_settings().requests, 1, Decision.ACCEPT, actor="Zoë", comment="a\tb", replaces=None
        )
    return store


def test_a_backup_restored_into_an_empty_home_is_equal_and_carries_on(busy_store, cli, tmp_path, monkeypatch):
    (written,) = cli("backup", tmp_path, "--json").json
    (path,) = tmp_path.glob("*.zip")
    assert (written["path"], stat.S_IMODE(path.stat().st_mode)) == (str(path), 0o600)
    assert "exists already" in cli("backup", path).err
    assert "not empty" in cli("restore", path).err
    before = contents(busy_store)
    assert all(before[name] for name in ("segments", "alarms", "reviews", "requests", "messages"))

    monkeypatch.delenv("TRUFAS_DATABASE_URL")
    assert "no store to back up" in cli("backup").err
    with open_store(load_settings()) as restored:
        assert cli("restore", path).status == 0
        after = contents(restored)
        assert (len(after.pop("restores")), before.pop("restores"), after) == (1, [], before)
        ingest(restored, write_table(tmp_path / "next" / "S1.csv", *samples(50, 90)))
        publish_run(restored, 3, {"S1": [candidate()], "S3": [candidate(7.0)]})
        assert len(history(restored, "S1")) == 90
        with restored.session() as session:
            assert sorted(alarm.id for alarm in list_alarms(session)) == [1, 2, 3]


def test_a_folder_gathers_backups_and_gives_back_its_newest(
    busy_store, cli, new_database, tmp_path, monkeypatch
):
    folder = tmp_path / "not yet"
    assert "holds no backup" in cli("restore", tmp_path).err
    (written,) = cli("backup", f"{folder}/", "--json").json
    (folder / "trufas-20200101T000000Z.zip").write_text("older")
    with new_database() as url:
        monkeypatch.setenv("TRUFAS_DATABASE_URL", url)
        assert cli("restore", folder, "--json").json == [written]


@pytest.mark.parametrize("damage", ["cut", "flipped", "newer"])
def test_a_bad_backup_is_refused_and_leaves_the_store_empty(busy_store, new_database, tmp_path, damage):
    write_backup(busy_store.engine, path := tmp_path / "b.zip")
    data = bytearray(path.read_bytes())
    if damage == "newer":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("manifest.json", '{"format": 1, "revision": "9999", "version": "9.0"}')
    elif damage == "cut":
        path.write_bytes(data[: len(data) // 2])
    else:
        data[data.index(b"tables/segments") + 200] ^= 1
        path.write_bytes(data)
    with new_database() as url, closing(Store(url)) as empty:
        with pytest.raises(TrufasError, match=r"b\.zip: "), empty.explaining_errors():
            restore_backup(empty.engine, path)
        assert tables_of(empty) == []


@pytest.mark.slow
@pytest.mark.parametrize("revision", known_revisions())
def test_a_store_and_a_backup_of_each_revision_upgrade_with_their_data_whole(
    revision, new_database, tmp_path
):
    with new_database() as url, closing(Store(url)) as old:
        migrate(old.engine, revision)
        before = fill(old)
        write_backup(old.engine, tmp_path / "old.zip")
        with open_store(load_settings(database_url=url)) as upgraded, upgraded.engine.connect() as connection:
            assert stored_revision(connection) == known_revisions()[-1]
            assert contents(upgraded, like=before) == before
    with new_database() as url, closing(Store(url)) as restored:
        restore_backup(restored.engine, tmp_path / "old.zip")
        # A restore adds to its own log, and forgets the folders of the old home.
        kept = {name: rows for name, rows in before.items() if name not in ("restores", "folders")}
        assert contents(restored, like=kept) == kept


def test_the_embedded_store_is_backed_up_before_an_upgrade_or_else_left_alone(home):
    with connect_store(load_settings()) as old:
        migrate(old.engine, "0001")
        fill(old)
        (home / "backups").write_text("in the way")
        with pytest.raises((OSError, TrufasError)), open_store(load_settings()):
            pass
        (home / "backups").unlink()
        for _ in range(2):
            with open_store(load_settings()):
                pass
    (path,) = (home / "backups").iterdir()
    manifest = read_manifest(path)
    assert (manifest.revision, set(manifest.rows.values())) == ("0001", {1})
