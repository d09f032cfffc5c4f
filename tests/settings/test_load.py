import subprocess
import sys

import pytest

from trufas.pipeline.errors import InputError
from trufas.settings.load import FlagError, load_settings


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "trufas.toml"


def test_flags_beat_variables_which_beat_the_file(config, monkeypatch):
    config.write_text('[search]\npreset = "paper"\nperiod_min_days = 1\nperiod_max_days = 10\n')
    monkeypatch.setenv("TRUFAS_SEARCH__PERIOD_MIN_DAYS", "2")
    monkeypatch.setenv("TRUFAS_SEARCH__PERIOD_MAX_DAYS", "20")
    monkeypatch.setenv("TRUFAS_SOMETHING_ELSE", "x")
    search = load_settings(search={"preset": None, "period_max_days": 30}).search
    assert (search.preset, search.period_min_days, search.period_max_days) == ("paper", 2, 30)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_is_read_as_editors_save_it(config, encoding):
    config.write_bytes("# café\r\n[run]\r\nworkers = 3\r\n".encode(encoding))
    assert load_settings().run.workers == 3


def test_the_home_may_hold_the_file(config, home):
    home.mkdir()
    (home / "trufas.toml").write_text("[requests]\nbinaries = true\n")
    assert load_settings().requests.binaries


def test_an_error_names_the_setting_and_its_source(config, monkeypatch):
    with pytest.raises(FlagError, match=r"schedule\.cron"):
        load_settings(schedule={"cron": "weekly"})
    config.write_text("[run]\nworker = 3\n")
    with pytest.raises(InputError, match=r"trufas\.toml: run\.worker: no such setting"):
        load_settings()
    config.write_text("[run\n")
    with pytest.raises(InputError, match="not valid TOML"):
        load_settings()
    config.unlink()
    monkeypatch.setenv("TRUFAS_SCHEDULE__TIMEZONE", "Mars/Olympus")
    with pytest.raises(InputError, match="TRUFAS_SCHEDULE__TIMEZONE"):
        load_settings()


@pytest.mark.parametrize("name", ["", "..", "a/b", "a\nb"])
def test_a_field_name_cannot_leave_the_inbox(name):
    with pytest.raises(InputError, match="field name"):
        load_settings().inbox(name)


def test_the_command_line_loads_neither_the_store_nor_prefect():
    code = "import sys, trufas.cli.app; print({'sqlalchemy', 'prefect', 'psycopg2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
