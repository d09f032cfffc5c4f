"""Settings of the schedule."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from trufas.settings.section import Section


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
    fields: dict[str, FieldSchedule] = Field(
        default={}, description="By field, a table of its own `cron`, `timezone` or `paused`."
    )
