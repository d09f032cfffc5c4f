"""The weekly flow on a cron: one Prefect deployment a field, whose runs are made in this process.

Prefect's own runner would make every tick that was missed, start a new interpreter for each, and outlast a
SIGTERM by half a minute.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound, PrefectSignal
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Pending

from trufas.db.engine.store import Store
from trufas.db.fields import ensure_field, find_field, remember_inbox
from trufas.db.models.runs import Schedule
from trufas.db.runs.lifecycle import latest_completed
from trufas.db.runs.schedules import answer_wish, due_at, is_run_wanted, keep_schedule, next_tick, note_pause
from trufas.flows.runtime import deployments
from trufas.flows.runtime.served import ServedField
from trufas.flows.runtime.service import Service, search_workers
from trufas.flows.runtime.summary import RunSummary
from trufas.flows.weekly import weekly_flow
from trufas.servers.jobs import Job
from trufas.settings.load import Settings

logger = logging.getLogger(__name__)

# The store is asked this often whether a run is wanted. A whole turn costs ten times as much, and so waits
# for that, up to so many times.
POLL_S, IDLE_POLLS = 3.0, 5
# Prefect has this long to bring a tick, before the run is made without it.
_GRACE = timedelta(seconds=90)
# Runs that were asked for by hand are told from the schedule's by their lack of this tag.
_CATCH_UP = "catch-up"


class Scheduler:
    """Keeps the deployments, and makes their runs one at a time, for each already uses every core.

    The settings and the list of fields are read anew at each turn.
    """

    def __init__(
        self,
        store: Store,
        settings: Callable[[], Settings],
        fields: Callable[[], list[ServedField]],
        on_run: Callable[[RunSummary], None] = lambda summary: None,
    ) -> None:
        self._store, self._settings, self._fields, self._on_run = store, settings, fields, on_run
        self._started_at = datetime.now(UTC)
        self._deployed: dict[ServedField, deployments.Deployment] = {}
        self._jobs: dict[str, Job] = {}
        self._tried_at: dict[str, datetime] = {}

    def deploy(self, client: SyncPrefectClient) -> None:
        """Bring Prefect's deployments into line with the fields that are served."""
        fields = self._fields()
        for gone in set(self._deployed) - set(fields):
            with suppress(ObjectNotFound):
                deployments.withdraw(client, self._deployed.pop(gone))
        for served in fields:
            self._attempt(f"the deployment of {served.name}", partial(self._deploy, client, served))

    def serve(self, on_ready: Callable[[], None]) -> None:
        """Deploy, and then make each run as it falls due, until interrupted. No failure ends this."""
        # Making a client costs more than all the calls of a turn.
        with get_client(sync_client=True) as client:
            self.deploy(client)
            on_ready()
            while True:
                self._attempt("the schedule", partial(self.turn, client))
                self._wait()

    def _wait(self) -> None:
        for _ in range(IDLE_POLLS):
            time.sleep(POLL_S)
            # The next turn reports whatever fails here.
            with suppress(Exception), self._store.session() as session:
                if is_run_wanted(session):
                    return

    def turn(self, client: SyncPrefectClient) -> None:
        """Make every run that is due now."""
        self.deploy(client)
        for served in self._fields():
            self._attempt(f"the schedule of {served.name}", partial(self._take_turn, client, served))

    def _attempt(self, name: str, work: Callable[[], None]) -> None:
        """One field's trouble holds up no other, and is logged once."""
        self._jobs.setdefault(name, Job(name)).attempt(work)

    def _deploy(self, client: SyncPrefectClient, served: ServedField) -> None:
        known = self._deployed.get(served)
        if known is None or (known.renew_at and known.renew_at < datetime.now(UTC)):
            with self._store.session() as session:
                keep_schedule(
                    session, field_id := ensure_field(session, served.name), served.cron, served.timezone
                )
                if served.inbox:
                    remember_inbox(session, self._settings(), field_id, served.inbox)
            self._deployed[served] = deployments.deploy(client, weekly_flow, served)

    def _take_turn(self, client: SyncPrefectClient, served: ServedField) -> None:
        # Another field's run may have taken hours, in which this one was closed or renamed.
        if served not in self._deployed or served not in self._fields():
            return
        try:
            flow_run = self._next_run(client, served, self._deployed[served])
        except ObjectNotFound:
            # Somebody deleted the deployment, or Prefect lost its database.
            del self._deployed[served]
            return
        if flow_run:
            self._run(served, flow_run)

    def _next_run(
        self, client: SyncPrefectClient, served: ServedField, deployment: deployments.Deployment
    ) -> FlowRun | None:
        """The flow run to make now, if any. However many ticks have passed, they make one."""
        now = datetime.now(UTC)
        paused = deployments.is_paused(client, deployment)
        with self._store.session() as session:
            note_pause(session, field_id := find_field(session, served.name), paused)
            is_asked = session.get_one(Schedule, field_id).asked_by is not None
        due = client.get_scheduled_flow_runs_for_deployments([deployment.id], scheduled_before=now)
        waiting = [client.read_flow_run(each.id) for each in due]
        ticks = [each for each in waiting if each.auto_scheduled or _CATCH_UP in each.tags]
        chosen = [each for each in waiting if each not in ticks]
        # One that is older than this service may name an inbox that it no longer reads.
        own = [each for each in ticks if (each.expected_start_time or now) > self._started_at and not paused]
        own = [
            each
            for each in own
            if not each.auto_scheduled or _is_tick(served, each.expected_start_time or now)
        ]
        chosen += sorted(own, key=lambda each: each.expected_start_time or now)[-1:]
        for flow_run in (each for each in ticks if each not in chosen):
            client.set_flow_run_state(
                flow_run.id, Cancelled(message="One run makes up for all missed ticks.")
            )
        if not chosen and not paused and (reason := self._owed(served, now)):
            logger.info("running %s now: %s", served.name, reason, extra={"field": served.name})
            chosen = [client.create_flow_run_from_deployment(deployment.id, tags=[_CATCH_UP])]
        if not chosen and is_asked:
            chosen = [client.create_flow_run_from_deployment(deployment.id)]
        for flow_run in chosen:
            # Of two services that share a Prefect server, only one is accepted.
            if client.set_flow_run_state(flow_run.id, Pending()).status is SetStateStatus.ACCEPT:
                return client.read_flow_run(flow_run.id)
        return None

    def _owed(self, served: ServedField, now: datetime) -> str | None:
        """Why the field needs a run that no tick is bringing."""
        tried_at = self._tried_at.get(served.name)
        if tried_at and now - tried_at < timedelta(minutes=self._settings().schedule.retry_minutes):
            return None
        with self._store.session() as session:
            field_id = find_field(session, served.name)
            due = due_at(session, session.get_one(Schedule, field_id))
            last = latest_completed(session, field_id)
        if due < max(self._started_at, now - _GRACE):
            return f"the run of {due:%Y-%m-%d %H:%M %Z} was missed or did not complete"
        if last and last.counts.get("files_waiting"):
            return "files were still being copied during its last run"
        return None

    def _run(self, served: ServedField, flow_run: FlowRun) -> None:
        settings = self._settings()
        ticked = flow_run.auto_scheduled or _CATCH_UP in flow_run.tags
        try:
            with (
                search_workers(settings) as workers,
                Service(settings, self._store, workers, on_schedule=ticked).as_current(),
            ):
                summary = run_flow(weekly_flow, flow_run=flow_run, parameters=flow_run.parameters)
        # Prefect signals, past any `except Exception`, when somebody suspends a run.
        except (Exception, PrefectSignal) as error:
            logger.error("the run of %s failed: %s", served.name, error, extra={"field": served.name})
            # One that failed before it began would otherwise be tried at every turn.
            with self._store.session() as session:
                answer_wish(session, find_field(session, served.name))
        else:
            if isinstance(summary, RunSummary):
                self._on_run(summary)
        finally:
            self._tried_at[served.name] = datetime.now(UTC)


def _is_tick(served: ServedField, moment: datetime) -> bool:
    """Our parser has the last word on a cron, as on the nights when the clocks change."""
    return (
        next_tick(served.cron, served.timezone, moment - timedelta(seconds=1)).timestamp()
        == moment.timestamp()
    )
