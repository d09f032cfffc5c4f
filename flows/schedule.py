"""The weekly flow on a cron: one Prefect deployment a field."""

import asyncio
from collections.abc import Callable, Mapping
from pathlib import Path

from prefect.deployments.runner import EntrypointType
from prefect.runner import Runner
from prefect.schedules import Cron

from trufas.db.settings import ScheduleSettings
from trufas.flows.weekly import weekly_flow

POLL_S = 5


def serve_schedule(
    inboxes: Mapping[str, Path], schedule: ScheduleSettings, on_ready: Callable[[], None]
) -> None:
    """Run each field from its inbox at every tick, until SIGINT or SIGTERM.

    Each run is a new process, which reads the settings from the variables and the file that this one has.
    """
    asyncio.run(_serve(inboxes, schedule, on_ready))


async def _serve(
    inboxes: Mapping[str, Path], schedule: ScheduleSettings, on_ready: Callable[[], None]
) -> None:
    # One run at a time, for each already uses every core.
    runner = Runner(name="trufas", limit=1, query_seconds=POLL_S, prefetch_seconds=0, webserver=False)
    for field, inbox in inboxes.items():
        deployment = await weekly_flow.ato_deployment(
            name=_deployment_name(field),
            schedules=[Cron(schedule.cron, timezone=schedule.timezone)],
            parameters={"field": field, "inbox": str(inbox)},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        await runner.aadd_deployment(deployment)
    on_ready()
    await runner.start()


def _deployment_name(field: str) -> str:
    """Prefect bans a few characters from names, and dislikes a dot."""
    return "".join(f"~{ord(each):x}" if each in "%&<>.~" else each for each in field)
