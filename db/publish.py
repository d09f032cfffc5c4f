"""The end of a run: vet the field as a whole, then update its alarms and requests, in one transaction."""

from sqlalchemy.orm import Session

from trufas.db.alarms.known import name_alarms
from trufas.db.alarms.tracking import fit_corrected, update_alarms
from trufas.db.fields import lock_field
from trufas.db.logs import SERVICE
from trufas.db.models.fields import Field
from trufas.db.models.runs import Run, RunState
from trufas.db.quality import run_quality
from trufas.db.requests.allocator import allocate
from trufas.db.review.decisions import weigh_decisions
from trufas.db.review.follow_ups import hand_on_follow_ups
from trufas.db.runs.results import complete_run, vet_run
from trufas.db.runs.reuse import prune_searches
from trufas.db.runs.searches import pending_stars
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import RequestSettings


def publish(session: Session, run_id: int) -> None:
    """Turn a run's staged detections into alarms and requests, and complete it. A second call does nothing.

    Raises:
        TrufasError: Part of the field has not been searched, or the run was given up.
    """
    run = session.get_one(Run, run_id)
    if _is_published(run):
        return
    if pending := pending_stars(session, run_id):
        raise TrufasError(f"run {run_id} has {len(pending)} stars still to search, so it raises no alarms")
    # All that reads light curves, or the whole field, comes before the lock that people's acts wait for.
    found = vet_run(session, run)
    fits, quality = fit_corrected(session, run, found), run_quality(session, run)
    prune_searches(session, run.field_id)
    lock_field(session, run.field_id)
    session.refresh(run, with_for_update={"key_share": True})
    if _is_published(run):
        return
    update_alarms(session, run, complete_run(session, run, found), found, fits)
    name_alarms(session, run.field_id)
    # Hysteresis counts weeks of data, so that repeating a run, or running daily, does not hasten it.
    field = session.get_one(Field, run.field_id)
    field.week = run.counts["week"] or field.week
    weigh_decisions(session, run.field_id)
    hand_on_follow_ups(session, run.field_id, SERVICE)
    requests = allocate(
        session, run.field_id, RequestSettings.model_validate(run.settings["requests"]), run_id
    )
    run.record(requests_new=len(requests))
    run.quality = quality


def _is_published(run: Run) -> bool:
    if run.state not in (RunState.COMPLETED, RunState.RUNNING):
        raise TrufasError(f"run {run.id} is marked as {run.state}, so it raises no alarms")
    return run.state is RunState.COMPLETED
