"""Settings from flags, `TRUFAS_*` variables and `trufas.toml`, in that order.

Every command imports this module, so it loads neither SQLAlchemy nor Prefect.
"""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from trufas.db.console_settings import ConsoleSettings
from trufas.db.request_settings import NoticeSettings, RequestSettings
from trufas.db.section import Section
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers import ReadOptions
from trufas.pipeline.readers.text import decode
from trufas.pipeline.settings import SearchSettings

CONFIG_NAME = "trufas.toml"
DEFAULT_HOME = Path("~/.trufas")


class FlagError(InputError):
    """A flag's value cannot be used: wrong usage, where a bad variable or file is a failure."""


class RunSettings(Section):
    """How a weekly run spreads its work and meets faults."""

    workers: int | None = Field(default=None, ge=1, description="Search processes; unset is one a core.")
    dask: str | None = Field(
        default=None,
        pattern=r"^(local|(\w+://)?\S+:\d+)$",
        description="Search on Dask: a scheduler's address, or `local` for a cluster on this machine.",
    )
    batch_size: int = Field(default=200, ge=1, description="The most stars in one Prefect task.")
    retries: int = Field(default=2, ge=0, description="Further tries of a task that fails as a whole.")
    retry_delay_s: float = Field(default=2.0, ge=0, description="The wait before each further try.")
    reconnect_s: float = Field(
        default=120.0, ge=0, description="How long a run waits for a lost database, or for a Dask worker."
    )
    star_timeout_s: float = Field(
        default=300.0, gt=0, le=1e6, description="A star whose search takes longer is recorded as failed."
    )
    settle_s: float = Field(
        default=2.0, ge=0, le=1e6, description="A file is whole once it has not changed for this long."
    )
    copy_wait_s: float = Field(
        default=10.0, ge=0, description="How long an ingest waits for files that are still being copied."
    )
    min_free_mb: float = Field(
        default=100.0, ge=0, description="With less room on the home's disk, no run or ingest starts."
    )


def _valid_cron(cron: str) -> str:
    from datetime import UTC, datetime

    from cronsim import CronSim, CronSimError

    expected = f"expected a cron of five fields, such as '0 6 * * 1'; got {cron!r}"
    if len(cron.split()) != 5:
        raise ValueError(expected)
    try:
        next(CronSim(cron, datetime.now(UTC)))
    except (CronSimError, StopIteration) as error:
        raise ValueError(f"{expected} ({error})") from error
    return cron


def _valid_timezone(timezone: str) -> str:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(f"expected a time zone such as 'Europe/Madrid'; got {timezone!r}") from error
    return timezone


Cron = Annotated[str, AfterValidator(_valid_cron)]
Timezone = Annotated[str, AfterValidator(_valid_timezone)]


class FieldSchedule(Section):
    """What differs for one field."""

    cron: Cron | None = Field(default=None, description="This field's own cron.")
    timezone: Timezone | None = Field(default=None, description="This field's own time zone.")
    paused: bool = Field(
        default=False, description="Leave the field out, as when its observations have ended."
    )


class ScheduleSettings(Section):
    """When `trufas serve` runs each field."""

    cron: Cron = Field(default="0 6 * * 1", description="Five cron fields; Mondays at 06:00 unless set.")
    timezone: Timezone = Field(default="UTC", description="The IANA time zone that the cron is read in.")
    retry_minutes: float = Field(
        default=30.0,
        gt=0,
        description="The wait before a run that failed or left files waiting is made again.",
    )
    fields: dict[str, FieldSchedule] = Field(default={}, description="Exceptions, by the field's name.")


class Settings(BaseModel):
    """Everything that can be set. `docs/settings.md` lists it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    home: Path = Field(default=DEFAULT_HOME, validate_default=True, description="Holds all local state.")
    database_url: SecretStr | None = Field(
        default=None, description="An outside PostgreSQL; unset is the embedded one."
    )
    log_format: Literal["text", "json"] = Field(default="text", description="`json` logs one object a line.")
    search: SearchSettings = SearchSettings()
    read: ReadOptions = ReadOptions()
    run: RunSettings = RunSettings()
    requests: RequestSettings = RequestSettings()
    notices: NoticeSettings = NoticeSettings()
    console: ConsoleSettings = ConsoleSettings()
    schedule: ScheduleSettings = ScheduleSettings()

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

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
