"""Settings from flags, `TRUFAS_*` variables and `trufas.toml`, in that order."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.tables.text import decode
from trufas.pipeline.settings import SearchSettings
from trufas.settings.backup import BackupSettings
from trufas.settings.console import ConsoleSettings
from trufas.settings.requests import NoticeSettings, RequestSettings
from trufas.settings.run import RunSettings
from trufas.settings.schedule import ScheduleSettings

CONFIG_NAME = "trufas.toml"
DEFAULT_HOME = Path("~/.trufas")


class FlagError(InputError):
    """A flag's value cannot be used: wrong usage, where a bad variable or file is a failure."""


class Settings(BaseModel):
    """Everything that can be set. `docs/settings.md` lists it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    home: Path = Field(
        default=DEFAULT_HOME, validate_default=True, description="The folder of all local state."
    )
    database_url: SecretStr | None = Field(
        default=None, description="An existing outside database, as postgresql://user:password@host/name."
    )
    log_format: Literal["text", "json"] = Field(default="text", description="`json` logs one object a line.")
    search: SearchSettings = SearchSettings()
    read: ReadOptions = ReadOptions()
    run: RunSettings = RunSettings()
    requests: RequestSettings = RequestSettings()
    notices: NoticeSettings = NoticeSettings()
    console: ConsoleSettings = ConsoleSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    backup: BackupSettings = BackupSettings()

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @property
    def backups(self) -> Path:
        """The folder of the backups."""
        return self.home / self.backup.folder.expanduser()

    @property
    def console_port_file(self) -> Path:
        """Where a running console says which port it has."""
        return self.home / "console.port"

    def inbox(self, field: str) -> Path:
        """Where a field's deliveries arrive, unless a run names another folder."""
        return self.home / "inbox" / check_field_name(field)


def check_field_name(name: str) -> str:
    """The name, if it can name a field, and so a folder."""
    if not 0 < len(name) <= 60 or not name.isprintable() or name[0] in ". " or {"/", "\\"} & set(name):
        raise InputError(
            f"expected a field name of 1 to 60 characters, with no slash and no leading dot; got {name!r}"
        )
    return name


class _Variables(Settings, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TRUFAS_", env_nested_delimiter="__", env_ignore_empty=True)


def load_settings(**flags: object) -> Settings:
    """The settings in force. Flags are nested as the settings are, and None means not given.

    For example `load_settings(search={"preset": "paper", "period_min_days": None})`.

    Raises:
        InputError: A value cannot be used. The message names it and where it came from.
    """
    given = _without_none(flags)
    try:
        variables = EnvSettingsSource(_Variables)()
    except SettingsError as error:
        raise InputError(f"a TRUFAS_* variable cannot be read: {error}") from error
    path = find_config(Path(given.get("home") or variables.get("home") or DEFAULT_HOME))
    stored = _read_config(path) if path else {}
    try:
        return Settings.model_validate(_merged(_merged(stored, variables), given))
    except ValidationError as error:
        problem = error.errors()[0]
        keys = [str(key) for key in problem["loc"]]
        cause = "no such setting" if problem["type"] == "extra_forbidden" else problem["msg"]
        message = f"{'.'.join(keys)}: {cause.removeprefix('Value error, ')}"
        if _holds(given, keys):
            raise FlagError(message) from None
        source = f"TRUFAS_{'__'.join(keys).upper()}" if _holds(variables, keys) else path
        raise InputError(f"{source}: {message}") from None


def with_search(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The settings, with some of the search's changed."""
    try:
        search = SearchSettings.model_validate(settings.search.model_dump() | dict(changes))
    except ValidationError as error:
        raise FlagError(f"search: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return settings.model_copy(update={"search": search})


def find_config(home: Path) -> Path | None:
    """The file that `TRUFAS_CONFIG` names, or else `trufas.toml` here, or else in the home."""
    if named := os.environ.get("TRUFAS_CONFIG"):
        return Path(named).expanduser()
    places = (Path(CONFIG_NAME), home.expanduser() / CONFIG_NAME)
    # os.path.isfile, unlike Path.is_file, answers False for a folder that we may not enter.
    return next((path for path in places if os.path.isfile(path)), None)  # noqa: PTH113


def _read_config(path: Path) -> dict[str, Any]:
    try:
        text = decode(path.read_bytes())
        stored = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    if isinstance(stored.get("home"), str):
        stored["home"] = path.parent / Path(stored["home"]).expanduser()
    return stored


def _without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    cleaned = {
        key: _without_none(each) if isinstance(each, Mapping) else each for key, each in values.items()
    }
    return {key: each for key, each in cleaned.items() if each is not None and each != {}}


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _holds(values: object, keys: list[str]) -> bool:
    for key in keys:
        if not isinstance(values, Mapping) or key not in values:
            return False
        values = values[key]
    return True
