"""The weekly flow: ingest, search every star, raise alarms, request, send."""

import logging
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import flow, get_client, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Cancelled, Crashed, State
from sqlalchemy.orm import Session

from trufas.db.fields import ensure_field, find_field
from trufas.db.ingest import IngestReport
from trufas.db.locks import run_lock
from trufas.db.models.runs import LIVE_KINDS, Run, RunKind
from trufas.db.publish import publish
from trufas.db.reuse import reuse_searches
from trufas.db.runs import fail_run, latest_completed, mark_killed, pin_deliveries, record_counts, start_run
from trufas.db.searches import pending_stars
from trufas.db.settings import Settings, with_search
from trufas.db.store import NotFound
from trufas.db.trials import Past, compare_runs, conclude_trial, find_past
from trufas.flows.cancelling import RunCancelled, watching_for_cancel
from trufas.flows.dispatch import after_run
from trufas.flows.ingest import ingest_flow
from trufas.flows.search import search_field
from trufas.flows.service import Service, current_service
from trufas.flows.summary import RunSummary, summarise
from trufas.flows.tasks import retried, store_task
from trufas.pipeline.errors import InputError, TrufasError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Plan:
    """What a run is to do, settled before it starts."""

    field_id: int
    kind: RunKind
    settings: Settings
    inbox: Path | None
    past: Past | None
    reuse: bool


@flow(name="trufas-weekly", flow_run_name="{field}", persist_result=False)
def weekly_flow(
    field: str,
    inbox: str | None = None,
    dry_run: bool = False,
    as_of: str | None = None,
    search_all: bool = False,
    search: dict[str, Any] | None = None,
) -> RunSummary | State[None]:
    """One run of one field. If another is going, it waits its turn.

    Args:
        field: The field's name.
        inbox: The folder of its deliveries, if not the usual one.
        dry_run: Search what is stored and compare with the last run. Ingest and command nothing.
        as_of: Likewise for a past run, week or time, and with its settings unless this is a dry run.
        search_all: Also search the stars whose history and settings have not changed.
        search: Changes to the search's settings.
    """
    with current_service() as service, ExitStack() as stack:
        plan = service.transact(partial(_plan, service, field, inbox, dry_run, as_of, search_all, search))
        lock = partial(run_lock, service.store.engine, plan.field_id, partial(_waiting, service, field))
        service.store.persist(lambda: stack.enter_context(lock()), service.settings.run.reconnect_s)
        run_id = _start(service, plan, field)
        try:
            with watching_for_cancel() as check:
                ingested = ingest_flow(field, [str(plan.inbox)], run_id) if plan.inbox else IngestReport()
                search_field(service, run_id, service.transact(partial(_pin, plan, run_id, ingested)), check)
                check()
            finish = raise_alarms_and_request if plan.kind in LIVE_KINDS else vet_only
            retried(finish, service.settings)(run_id)
        except RunCancelled as error:
            _give_up(service, run_id, error)
            return Cancelled(message=f"run {run_id} was cancelled in Prefect")
        except BaseException as error:
            _give_up(service, run_id, error)
            if plan.kind in LIVE_KINDS and isinstance(error, Exception):
                # The notice of a failure must not hide the failure.
                with suppress(Exception):
                    after_run(service.store, service.settings, run_id)
            raise
        if plan.kind in LIVE_KINDS:
            retried(send_requests_and_notice, service.settings)(run_id)
        summary = service.transact(partial(_summarise, plan, run_id, ingested))
    _report(summary)
    return summary


@store_task
def raise_alarms_and_request(run_id: int) -> None:
    """Publish the whole field's alarms and requests at once."""
    _conclude(publish, run_id)


@store_task
def send_requests_and_notice(run_id: int) -> None:
    """Empty the outbox. What a receiver does not take now is left to `trufas serve` or the next run."""
    with current_service() as service:
        sending = partial(after_run, service.store, service.settings, run_id)
        service.store.persist(sending, service.settings.run.reconnect_s)


@store_task
def vet_only(run_id: int) -> None:
    """End a run that commands nothing."""
    _conclude(conclude_trial, run_id)


def _conclude(step: Callable[[Session, int], None], run_id: int) -> None:
    with current_service() as service:
        service.transact(lambda session: step(session, run_id))


def _plan(
    service: Service,
    field: str,
    inbox: str | None,
    dry_run: bool,
    as_of: str | None,
    search_all: bool,
    search: dict[str, Any] | None,
    session: Session,
) -> _Plan:
    settings, changes = service.settings, search or {}
    if not dry_run and as_of is None:
        field_id, folder = _locate(session, settings, field, inbox)
        kind = RunKind.SCHEDULED if service.on_schedule else RunKind.MANUAL
        return _Plan(field_id, kind, with_search(settings, changes), folder, None, not search_all)
    field_id = find_field(session, field)
    past = None if as_of is None else find_past(session, field_id, as_of)
    if dry_run:
        return _Plan(field_id, RunKind.DRY_RUN, with_search(settings, changes), None, past, not search_all)
    if past and past.run_id:
        changes = session.get_one(Run, past.run_id).settings["search"] | changes
    # A repeat that copied the results of its original would prove nothing.
    return _Plan(field_id, RunKind.AS_OF, with_search(settings, changes), None, past, reuse=False)


def _locate(session: Session, settings: Settings, field: str, inbox: str | None) -> tuple[int, Path | None]:
    """The field's id and its inbox, if it has one. A field is created only by an inbox, never by a typo."""
    folder = settings.inbox(field) if inbox is None else Path(inbox)
    if folder.exists():
        return ensure_field(session, field), folder
    if inbox is not None:
        raise InputError(f"{folder}: no such folder")
    try:
        return find_field(session, field), None
    except NotFound as error:
        raise NotFound(f"{error}. Name its deliveries with --inbox, or put them in {folder}") from None


def _waiting(service: Service, field: str) -> None:
    logger.warning("waiting for another run of %s to end", field, extra={"field": field})
    service.progress(f"Waiting for another run of {field}", 0, 1)


def _start(service: Service, plan: _Plan, field: str) -> int:
    for killed in service.transact(lambda session: mark_killed(session, plan.field_id)):
        # It would be running in Prefect for ever, unless it belongs to another Prefect server.
        with suppress(Exception), get_client(sync_client=True) as client:
            client.set_flow_run_state(UUID(killed), Crashed(message="Its process was killed."))
    run_id = service.transact(
        lambda session: start_run(session, plan.field_id, plan.settings, flow_run.get_id(), plan.kind)
    )
    logger.info("run %d of %s started", run_id, field, extra={"field": field, "run_id": run_id})
    return run_id


def _pin(plan: _Plan, run_id: int, ingested: IngestReport, session: Session) -> list[int]:
    """Fix the run's data, and return the stars that need a search."""
    record_counts(session, run_id, files_waiting=len(ingested.waiting), files_refused=len(ingested.refused))
    pin_deliveries(session, run_id, plan.past.pin if plan.past else None)
    if plan.reuse:
        reuse_searches(session, run_id)
    return pending_stars(session, run_id)


def _summarise(plan: _Plan, run_id: int, ingested: IngestReport, session: Session) -> RunSummary:
    summary = summarise(session, run_id, ingested)
    if plan.kind in LIVE_KINDS:
        return summary
    latest = latest_completed(session, plan.field_id)
    baseline = plan.past.run_id if plan.past else latest.id if latest else None
    return replace(summary, comparison=compare_runs(session, run_id, baseline))


def _report(summary: RunSummary) -> None:
    run = summary.run
    facts = {"field": run.field, "run_id": run.id, "kind": run.kind} | asdict(run.counts)
    logger.info("run %d of %s completed", run.id, run.field, extra=facts)
    for star in summary.failed:
        get_run_logger().warning("star %s failed: %s", star.star_id, star.error)
    key = "-".join(["trufas", *re.findall("[a-z0-9]+", run.field.lower())])
    try:
        create_markdown_artifact(summary.to_markdown(), key=key, description=f"Summary of run {run.id}")
    except Exception as error:  # The run is complete, whatever has become of Prefect.
        logger.warning("Prefect did not take the summary of run %d: %s", run.id, error)


def _give_up(service: Service, run_id: int, error: BaseException) -> None:
    stopped = not isinstance(error, Exception)
    if stopped:
        service.workers.close()
    # If the store is what failed, the next run marks this one.
    with suppress(TrufasError), service.store.session() as session:
        fail_run(session, run_id, "it was interrupted" if stopped else str(error) or type(error).__name__)
