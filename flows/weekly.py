"""The weekly flow. Prefect's deployments name it by this module's path, so it cannot move."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.exceptions import CancelledRun
from prefect.states import Cancelled, State

from trufas.db.deliveries.report import IngestReport
from trufas.db.models.runs import LIVE_KINDS
from trufas.db.publish import publish
from trufas.db.runs.comparison import complete_unpublished
from trufas.flows.ingest import ingest_flow
from trufas.flows.runtime.cancelling import RunCancelled
from trufas.flows.runtime.plan import plan_run
from trufas.flows.runtime.run import open_run
from trufas.flows.runtime.service import Service, current_service
from trufas.flows.runtime.summary import RunSummary
from trufas.flows.runtime.tasks import retried_task
from trufas.flows.search import search_each_star
from trufas.flows.sending.dispatch import after_run
from trufas.words import Progress


@flow(name="trufas-weekly", flow_run_name="{field}", persist_result=False)
def weekly_flow(
    field: str,
    inbox: str | None = None,
    dry_run: bool = False,
    as_of: str | None = None,
    search_all: bool = False,
    search: dict[str, Any] | None = None,
) -> RunSummary | State[None]:
    """Ingest the week's files, append them to the histories, search each star, raise alarms, ask for windows.

    Args:
        field: The field's name. If another run of it is going, this one waits its turn.
        inbox: The folder of its deliveries, which later runs then read as well as the usual one.
        dry_run: Search what is stored and compare with the last run. Ingest and command nothing.
        as_of: Likewise for a past run, week or time, and with its settings unless this is a dry run.
        search_all: Also search the stars whose history and settings have not changed.
        search: Changes to the search's settings.
    """
    with current_service() as service:
        plan = service.transact(plan_run, service, field, inbox, dry_run, as_of, search_all, search)
        try:
            with open_run(service, field, plan) as run:
                folders = list(map(str, plan.inboxes))
                ingested = ingest_flow(field, folders, run.id) if folders else IngestReport()
                stars = run.pin_histories(ingested)
                search_each_star(run, stars)
                if plan.kind in LIVE_KINDS:
                    raise_alarms_and_request(run.id)
                    send_requests_and_notice(run.id)
                else:
                    vet_only(run.id)
                return run.report(ingested)
        except RunCancelled as error:
            return Cancelled(message=str(error))


@retried_task
def raise_alarms_and_request(run_id: int) -> None:
    """Publish the whole field's alarms and requests at once."""
    with current_service() as service:
        service.transact(publish, run_id)


@retried_task
def send_requests_and_notice(run_id: int) -> None:
    """Empty the outbox. What a receiver does not take now is left to `trufas serve` or the next run."""
    with current_service() as service:
        service.persist(lambda: after_run(service.store, service.settings, run_id))


@retried_task
def vet_only(run_id: int) -> None:
    """End a run that commands nothing."""
    with current_service() as service:
        service.transact(complete_unpublished, run_id)


def run_field(
    service: Service,
    field: str,
    inbox: Path | None = None,
    progress: Progress | None = None,
    **options: Any,  # noqa: ANN401
) -> RunSummary:
    """Run `weekly_flow`, with any of its further options, on this service."""
    with replace(service, progress=progress or service.progress).as_current():
        try:
            summary = weekly_flow(field, None if inbox is None else str(inbox.absolute()), **options)
        except CancelledRun as error:
            raise RunCancelled(str(error)) from None
    assert isinstance(summary, RunSummary)
    return summary
