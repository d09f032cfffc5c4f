"""The weekly flow: ingest, search every star, raise alarms, request."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from prefect import flow, get_run_logger, unmapped
from prefect.artifacts import create_markdown_artifact
from prefect.futures import as_completed
from prefect.runtime import flow_run
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from trufas.db.fields import ensure_field, find_field
from trufas.db.ingest import IngestReport
from trufas.db.locks import run_lock
from trufas.db.models.runs import Outcome
from trufas.db.publish import publish
from trufas.db.runs import fail_run, pin_deliveries, record_counts, start_run
from trufas.db.searches import StarSearch, pending_stars, stage
from trufas.db.store import NotFound, StoreError
from trufas.flows.ingest import ingest_flow
from trufas.flows.service import Service, current_service
from trufas.flows.summary import RunSummary, summarise
from trufas.flows.tasks import retried, store_task
from trufas.flows.workers import WorkerDied, search_in_worker
from trufas.pipeline.errors import InputError

# Several batches a worker keep all of them busy to the end of a small field.
BATCHES_A_WORKER = 4
MIN_BATCH = 8


@flow(name="trufas-weekly", flow_run_name="{field}", persist_result=False)
def weekly_flow(field: str, inbox: str | None = None) -> RunSummary:
    """One run of one field. If another is going, it waits its turn."""
    with current_service() as service:
        store = service.store
        field_id, folder = _locate(service, field, inbox)
        with store.explaining_errors(), run_lock(store.engine, field_id, lambda: _waiting(service, field)):
            with store.session() as session:
                run_id = start_run(session, field_id, service.settings, flow_run.get_id())
            try:
                ingested = ingest_flow(field, [str(folder)], run_id) if folder else IngestReport()
                search_field(service, run_id, _pin(service, run_id, ingested))
                retried(raise_alarms_and_request, service.settings)(run_id)
            except BaseException as error:
                _give_up(service, run_id, error)
                raise
            summary = summarise(store, run_id, ingested)
    for star in summary.failed:
        get_run_logger().warning("star %s failed: %s", star.star_id, star.error)
    key = "-".join(["trufas", *re.findall("[a-z0-9]+", field.lower())])
    create_markdown_artifact(summary.to_markdown(), key=key, description=f"Summary of run {run_id}")
    return summary


def search_field(service: Service, run_id: int, star_pks: Sequence[int]) -> None:
    """Map the search over batches of stars, and wait for all of them."""
    even = math.ceil(len(star_pks) / (BATCHES_A_WORKER * service.workers.size))
    size = min(max(even, MIN_BATCH), service.settings.run.batch_size)
    # Quoted, or Prefect would walk every id in search of futures.
    batches = [quote(star_pks[start : start + size]) for start in range(0, len(star_pks), size)]
    if not batches:
        return
    done = 0
    service.progress("Searching stars", done, len(star_pks))
    for future in as_completed(list(retried(search_batch, service.settings).map(unmapped(run_id), batches))):
        done += future.result()
        service.progress("Searching stars", done, len(star_pks))


@store_task
def search_batch(run_id: int, star_pks: Sequence[int]) -> int:
    """Have a worker search these stars and stage their detections. Returns how many they are."""
    with current_service() as service:
        try:
            service.workers.call(search_in_worker, service.store.url, run_id, star_pks)
        except WorkerDied:
            _search_singly(service, run_id, star_pks)
    return len(star_pks)


@store_task
def raise_alarms_and_request(run_id: int) -> None:
    """Publish the whole field's alarms and requests at once."""
    with current_service() as service, service.store.session() as session:
        publish(session, run_id)


def run_weekly(field: str, inbox: Path | None) -> RunSummary:
    """Run the flow on the current service, with a thread for each of its workers."""
    with current_service() as service:
        runner = ThreadPoolTaskRunner[object](max_workers=service.workers.size)
        folder = None if inbox is None else str(inbox.absolute())
        return weekly_flow.with_options(task_runner=runner)(field, folder)


def _locate(service: Service, field: str, inbox: str | None) -> tuple[int, Path | None]:
    """The field's id and its inbox, if it has one. A field is created only by an inbox, never by a typo."""
    folder = service.settings.inbox(field) if inbox is None else Path(inbox)
    if inbox is not None and not folder.exists():
        raise InputError(f"{folder}: no such folder")
    with service.store.session() as session:
        if folder.exists():
            return ensure_field(session, field), folder
        try:
            return find_field(session, field), None
        except NotFound as error:
            raise NotFound(f"{error}. Name its deliveries with --inbox, or put them in {folder}") from None


def _waiting(service: Service, field: str) -> None:
    get_run_logger().info("waiting for another run of %s to end", field)
    service.progress(f"Waiting for another run of {field}", 0, 1)


def _pin(service: Service, run_id: int, ingested: IngestReport) -> list[int]:
    with service.store.session() as session:
        record_counts(
            session,
            run_id,
            files_stored=ingested.files_stored,
            files_refused=len(ingested.refused),
            conflicts=len(ingested.conflicts),
            samples_new=ingested.samples_new,
        )
        pin_deliveries(session, run_id)
        return pending_stars(session, run_id)


def _search_singly(service: Service, run_id: int, star_pks: Sequence[int]) -> None:
    """After a worker's death, find the star that kills one, if any does, and lose that star alone."""
    with service.store.session() as session:
        pending = pending_stars(session, run_id, star_pks)
    for star_pk in pending:
        try:
            service.workers.call(search_in_worker, service.store.url, run_id, [star_pk])
        except WorkerDied as death:
            if service.workers.closed:
                raise
            with service.store.session() as session:
                stage(session, run_id, [StarSearch(star_pk, Outcome.FAILED, str(death))])


def _give_up(service: Service, run_id: int, error: BaseException) -> None:
    stopped = not isinstance(error, Exception)
    if stopped:
        # Prefect waits for running tasks before it lets the flow end.
        service.workers.close()
    # If the store is what failed, the next run marks this one.
    with suppress(StoreError), service.store.session() as session:
        fail_run(session, run_id, "it was interrupted" if stopped else str(error) or type(error).__name__)
