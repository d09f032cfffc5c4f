"""A served field's deployment in Prefect. A person's pause there stands until a person lifts it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, RRule

from trufas.db.runs.schedules import next_tick
from trufas.flows.runtime.served import ServedField

# Tells the pause of a field that is no longer served from a person's.
_OUR_PAUSE = "paused-by-trufas"
# Prefect's cron parser reads these as ours does. It differs on L, W and #, and if both days are set.
_PLAIN_CRON = re.compile(r"([\d*,/-]+ ){2}([\d*,/-]+ [\d*,/-]+ \*|\* [\d*,/-]+ [\d*,/-]+)")
_LISTED_TICKS = 40


@dataclass(frozen=True)
class Deployment:
    """One that is in Prefect. If it was given a list of ticks for a cron, it needs more by `renew_at`."""

    id: UUID
    renew_at: datetime | None


def deployment_name(field: str) -> str:
    """Prefect bans a few characters from names, and dislikes a dot."""
    return "".join(f"~{ord(each):x}" if each in "%&<>.~" else each for each in field)


def deploy(client: SyncPrefectClient, flow: Flow[Any, Any], served: ServedField) -> Deployment:
    """Make or update a field's deployment."""
    name, paused, active = deployment_name(served.name), False, True
    try:
        before = client.read_deployment_by_name(f"{flow.name}/{name}")
    except ObjectNotFound:
        tags = []
    else:
        paused, tags = (
            before.paused and _OUR_PAUSE not in before.tags,
            [each for each in before.tags if each != _OUR_PAUSE],
        )
        active = _has_active_schedule(before)
    try:
        schedule, renew_at = Cron(_plain(served.cron), timezone=served.timezone, active=active), None
    except ValueError:
        ticks = [datetime.now(UTC)]
        while len(ticks) <= _LISTED_TICKS:
            ticks.append(next_tick(served.cron, served.timezone, ticks[-1]).astimezone(UTC))
        dates = [f"{each:%Y%m%dT%H%M%S}" for each in ticks[1:]]
        rule = f"DTSTART:{dates[0]}\nRRULE:FREQ=YEARLY;COUNT=1\nRDATE:{','.join(dates[1:])}"
        schedule, renew_at = RRule(rule, timezone="UTC", active=active), ticks[_LISTED_TICKS // 2]
    deployment = RunnerDeployment.from_flow(
        flow,
        name=name,
        schedules=[schedule],
        parameters={"field": served.name, "inbox": str(served.inbox) if served.inbox else None},
        paused=paused,
        tags=tags,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return Deployment(deployment.apply(_sync=True), renew_at)  # type: ignore[arg-type, call-arg]


def withdraw(client: SyncPrefectClient, deployment: Deployment) -> None:
    """Pause the deployment of a field that is no longer served."""
    if not (now := client.read_deployment(deployment.id)).paused:
        client.update_deployment(deployment.id, DeploymentUpdate(tags=[*now.tags, _OUR_PAUSE]))
        client.pause_deployment(deployment.id)


def is_paused(client: SyncPrefectClient, deployment: Deployment) -> bool:
    """Prefect has a switch for the deployment, and one for each of its schedules."""
    now = client.read_deployment(deployment.id)
    return now.paused or not _has_active_schedule(now)


def _has_active_schedule(deployment: DeploymentResponse) -> bool:
    return not deployment.schedules or any(each.active for each in deployment.schedules)


def _plain(cron: str) -> str:
    if not _PLAIN_CRON.fullmatch(cron):
        raise ValueError(f"Prefect may misread {cron!r}")
    return cron
