import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import CheckConstraint, Enum, text
from sqlalchemy.exc import IntegrityError

from tests.support import candidate, publish_run
from trufas.db.engine.schema import (
    VERSION_TABLE,
    SchemaError,
    alembic_config,
    known_revisions,
    stored_revision,
)
from trufas.db.engine.store import StoreError, open_store, parse_url
from trufas.db.models.base import Base
from trufas.pipeline.errors import InputError
from trufas.settings.load import load_settings


def test_migrations_and_models_agree(store):
    with store.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, Base.metadata) == []


def test_file_names_give_the_order_of_revisions():
    scripts = ScriptDirectory.from_config(alembic_config(None))
    assert [script.revision for script in scripts.walk_revisions()][::-1] == known_revisions()


def test_connections_at_once_create_the_schema_once(new_database):
    def connect(url):
        with open_store(load_settings(database_url=url)) as store, store.engine.connect() as connection:
            return stored_revision(connection)

    with new_database() as url, ThreadPoolExecutor(3) as threads:
        assert list(threads.map(connect, [url] * 3)) == [known_revisions()[-1]] * 3


def test_a_newer_schema_is_refused(store):
    with store.session() as session:
        session.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(SchemaError, match="9999"), open_store(load_settings()):
        pass


@pytest.mark.parametrize("scheme", ["postgresql", "postgres", "postgresql+psycopg", "postgresql+psycopg2"])
def test_every_spelling_connects_with_psycopg2(scheme):
    assert parse_url(f"{scheme}://a:b@localhost/c").drivername == "postgresql+psycopg2"


def test_a_bad_url_is_explained_without_its_password(tmp_path):
    with pytest.raises(InputError, match="sqlite"):
        parse_url("sqlite:///x.db")
    settings = load_settings(database_url=f"postgresql://me:hunter2@/none?host={tmp_path}")
    with pytest.raises(StoreError, match="cannot use the database none") as error, open_store(settings):
        pass
    assert "hunter2" not in str(error.value)


def test_each_kind_and_state_has_its_check_and_the_models_name_them_all(store):
    query = (
        "SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint WHERE contype = 'c' AND conrelid <> 0"
    )
    with store.session() as session:
        stored = dict(session.execute(text(query)).all())
    for table in Base.metadata.tables.values():
        for column in (each for each in table.columns if isinstance(each.type, Enum)):
            assert (
                re.findall(r"'(\w+)'", stored.pop(f"ck_{table.name}_{column.name}_member"))
                == column.type.enums
            )
        for check in (each for each in table.constraints if isinstance(each, CheckConstraint)):
            assert re.findall(r"'(\w+)'", stored.pop(check.name)) == re.findall(
                r"'(\w+)'", str(check.sqltext)
            )
    assert stored == {}


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE requests SET state = 'lost'",
        "UPDATE requests SET kind = 'release'",
        "UPDATE requests SET state = 'acknowledged'",
        "UPDATE alarms SET state = 'merged'",
        "UPDATE runs SET finished_at = NULL",
        "INSERT INTO corrections (star_pk, kind, comment, actor) VALUES (1, 'refit', '', 'ana')",
    ],
)
def test_a_row_that_makes_no_sense_is_refused(store, change):
    publish_run(store, 1, {"A": [candidate()]})
    with pytest.raises(IntegrityError, match="violates check constraint"), store.session() as session:
        session.execute(text(change))
