"""Taking over earlier results. This is how a killed run is resumed, and how unchanged stars are skipped."""

from sqlalchemy import delete, func, literal, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import changed_stars
from trufas.db.models.runs import LIVE_KINDS, Detection, Outcome, Run, RunState, Search
from trufas.db.runs.lifecycle import pin_of
from trufas.db.runs.memory import remembering_otherwise

# Each run holds all that it took over, so older ones add little.
_DONORS = 3
_COPIED = ("star_pk", "outcome", "note", "samples", "first_bjd", "last_bjd", "variability")


def reuse_searches(session: Session, run_id: int) -> None:
    """Stage each star that an earlier run searched with the same deliveries, memory, settings and code.

    The earlier run need not have completed. A star that failed is always tried again.
    """
    run = session.get_one(Run, run_id)
    alike = select(Run).where(
        Run.field_id == run.field_id,
        Run.id < run.id,
        Run.settings["search"] == run.settings["search"],
        select(Search.run_id).where(Search.run_id == Run.id).exists(),
    )
    earlier = session.scalars(alike.order_by(Run.id.desc()))
    for donor in [each for each in earlier if each.code_digest == run.code_digest][:_DONORS]:
        _take_over(session, run, donor)
    staged = session.execute(select(func.count()).where(Search.run_id == run_id)).scalar_one()
    run.record(stars_unchanged=staged)


def prune_searches(session: Session, field_id: int) -> None:
    """Delete the old results that say only that nothing was found. Detections and failures stay for good."""
    published = (Run.field_id == field_id, Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
    oldest_kept = select(Run.id).where(*published).order_by(Run.id.desc()).offset(_DONORS - 1).limit(1)
    old = select(Run.id).where(Run.field_id == field_id, Run.id < oldest_kept.scalar_subquery())
    detected = select(Detection.rank).where(
        Detection.run_id == Search.run_id, Detection.star_pk == Search.star_pk
    )
    session.execute(
        delete(Search).where(Search.run_id.in_(old), Search.outcome != Outcome.FAILED, ~detected.exists()),
        execution_options={"synchronize_session": False},
    )


def _take_over(session: Session, run: Run, donor: Run) -> None:
    changed = changed_stars(run.field_id, pin_of(donor), pin_of(run))
    searched = select(Search.star_pk).where(Search.run_id == donor.id, Search.outcome != Outcome.FAILED)
    searches = select(literal(run.id), literal(0.0), *(getattr(Search, name) for name in _COPIED)).where(
        Search.run_id == donor.id,
        Search.star_pk.in_(searched.except_(changed, remembering_otherwise(run.id, donor.id))),
    )
    taken = (
        insert(Search)
        .from_select(["run_id", "cpu_s", *_COPIED], searches)
        .on_conflict_do_nothing()
        .returning(Search.star_pk)
    )
    star_pks = session.scalars(taken).all()
    detections = select(literal(run.id), Detection.star_pk, Detection.rank, Detection.candidate).where(
        Detection.run_id == donor.id, Detection.star_pk == func.any(star_pks)
    )
    if star_pks:
        session.execute(insert(Detection).from_select(["run_id", "star_pk", "rank", "candidate"], detections))
