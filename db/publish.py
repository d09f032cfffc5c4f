"""The end of a run: vet the field as a whole, then update its alarms and requests, in one transaction."""

from sqlalchemy.orm import Session

from trufas.db.alarms.known import name_alarms
from trufas.db.alarms.tracking import update_alarms
from trufas.db.engine.locks import Lock, hold
from trufas.db.logs import SERVICE
from trufas.db.models.fields import Field
from trufas.db.models.runs import Run, RunState
from trufas.db.quality import record_quality
from trufas.db.requests.allocator import allocate
from trufas.db.review.decisions import weigh_decisions
from trufas.db.review.follow_ups import hand_on_follow_ups
from trufas.db.runs.results import complete_run
from trufas.db.runs.searches import pending_stars
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import RequestSettings


def publish(session: Session, run_id: int) -> None:
    """Turn a run's staged detections into alarms and requests, and complete it. A second call does nothing.

    Raises:
        TrufasError: Part of the field has not been searched, or the run was given up.
    """
    run = session.get_one(Run, run_id)
    hold(session, Lock.ALARMS, run.field_id)
    session.refresh(run, with_for_update={"key_share": True})
    if run.state is RunState.COMPLETED:
        return
    if run.state is not RunState.RUNNING:
        raise TrufasError(f"run {run_id} is marked as {run.state}, so it raises no alarms")
    if pending := pending_stars(session, run_id):
        raise TrufasError(f"run {run_id} has {len(pending)} stars still to search, so it raises no alarms")
    searches, found = complete_run(session, run)
    update_alarms(session, run, searches, found)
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
    record_quality(session, run)
