"""A run while it is going: its lock, its record in the store, and its end, whether good or bad."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Crashed
from sqlalchemy.orm import Session

from trufas.db.deliveries.report import IngestReport
from trufas.db.engine.locks import run_lock
from trufas.db.models.runs import LIVE_KINDS, Run
from trufas.db.runs.comparison import compare_runs
from trufas.db.runs.lifecycle import fail_run, latest_completed, mark_killed, pin_deliveries, start_run
from trufas.db.runs.reuse import reuse_searches
from trufas.db.runs.schedules import answer_wish
from trufas.db.runs.searches import pending_stars
from trufas.flows.runtime.cancelling import RunCancelled, watching_for_cancel
from trufas.flows.runtime.plan import Plan
from trufas.flows.runtime.service import Service
from trufas.flows.runtime.summary import RunSummary, summarise
from trufas.flows.sending.dispatch import after_run
from trufas.pipeline.errors import TrufasError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class OpenRun:
    """A run that holds its field's lock. `check_cancel` raises `RunCancelled` once that was asked for."""

    service: Service
    plan: Plan
    id: int
    check_cancel: Callable[[], None]

    def pin_histories(self, ingested: IngestReport) -> list[int]:
        """Fix the run's data, take over what is unchanged, and return the stars that need a search."""

        def pin(session: Session) -> list[int]:
            run = session.get_one(Run, self.id)
            run.record(files_waiting=len(ingested.waiting), files_refused=len(ingested.refused))
            run.record(files_copied=ingested.files_copied)
            pin_deliveries(session, self.id, self.plan.past)
            if self.plan.reuse:
                reuse_searches(session, self.id)
            return pending_stars(session, self.id)

        return self.service.transact(pin)

    def report(self, ingested: IngestReport) -> RunSummary:
        """Sum up the completed run, also to the log and to Prefect."""
        summary = self.service.transact(self._summarise, ingested)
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
        return summary

    def _summarise(self, session: Session, ingested: IngestReport) -> RunSummary:
        summary = summarise(session, self.id, ingested)
        if self.plan.kind in LIVE_KINDS:
            return summary
        latest = latest_completed(session, self.plan.field_id)
        baseline = self.plan.past.run_id if self.plan.past else latest.id if latest else None
        return replace(summary, comparison=compare_runs(session, self.id, baseline))


@contextmanager
def open_run(service: Service, field: str, plan: Plan) -> Iterator[OpenRun]:
    """Wait for the field, and start a run. If the block raises, the run has failed."""
    with ExitStack() as stack:
        lock = partial(run_lock, service.store.engine, plan.field_id, partial(_waiting, service, field))
        service.persist(lambda: stack.enter_context(lock()))
        for killed in service.transact(mark_killed, plan.field_id):
            # It would be running in Prefect for ever, unless it belongs to another Prefect server.
            with suppress(Exception), get_client(sync_client=True) as client:
                client.set_flow_run_state(UUID(killed), Crashed(message="Its process was killed."))
        run_id = service.transact(start_run, plan.field_id, plan.settings, flow_run.get_id(), plan.kind)
        if plan.kind in LIVE_KINDS:
            service.transact(answer_wish, plan.field_id)
        logger.info("run %d of %s started", run_id, field, extra={"field": field, "run_id": run_id})
        try:
            with watching_for_cancel() as check:
                yield OpenRun(service, plan, run_id, check)
        except BaseException as error:
            _give_up(service, run_id, error)
            if isinstance(error, RunCancelled):
                raise RunCancelled(f"run {run_id} was cancelled in Prefect") from None
            if plan.kind in LIVE_KINDS and isinstance(error, Exception):
                # The notice of a failure must not hide the failure.
                with suppress(Exception):
                    after_run(service.store, service.settings, run_id)
            raise


def _waiting(service: Service, field: str) -> None:
    logger.warning("waiting for another run of %s to end", field, extra={"field": field})
    service.progress(f"Waiting for another run of {field}", 0, 1)


def _give_up(service: Service, run_id: int, error: BaseException) -> None:
    stopped = not isinstance(error, Exception)
    if stopped:
        service.workers.close()
    # If the store is what failed, the next run marks this one.
    with suppress(TrufasError), service.store.session() as session:
        fail_run(session, run_id, "it was interrupted" if stopped else str(error) or type(error).__name__)
