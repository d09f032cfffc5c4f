"""Whether a run's latest week is whole: stars that miss it, and files that only repeat the last."""

from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import held
from trufas.db.models.deliveries import Delivery
from trufas.db.models.runs import LIVE_KINDS, Run, RunCounts, RunState, Search
from trufas.db.runs.lifecycle import latest_completed, pin_of
from trufas.words import count

# A star whose data end this long before the field's has missed the week. The usual gaps are shorter.
BEHIND_DAYS = 5.0
# One that ends earlier than this is of another season, or lost for good.
SEASON_DAYS = 60.0


def count_stars(searches: Sequence[Search]) -> dict[str, int]:
    """The `RunCounts` of the stars that have the latest week, and of those that miss it."""
    ends = [each.last_bjd for each in searches if each.last_bjd is not None]
    latest = max(ends, default=0.0)
    return {
        "stars_current": sum(latest - end <= BEHIND_DAYS for end in ends),
        "stars_missing": sum(BEHIND_DAYS < latest - end < SEASON_DAYS for end in ends),
    }


def unobserved_stars(session: Session, field_id: int) -> set[int]:
    """The stars of whose latest week the field's last run has seen nothing."""
    if (run := latest_completed(session, field_id)) is None:
        return set()
    latest = session.scalar(select(func.max(Search.last_bjd)).where(Search.run_id == run.id)) or 0.0
    behind = Search.last_bjd.is_(None) | (Search.last_bjd < latest - BEHIND_DAYS)
    return set(session.scalars(select(Search.star_pk).where(Search.run_id == run.id, behind)))


def is_search_new(session: Session, field_id: int, week: int) -> bool:
    """Whether another version of the search has taken over in this week of the field."""
    before = latest_completed(session, field_id, Run.counts["week"].as_integer() < week)
    published = (Run.field_id == field_id, Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
    digests = select(Run.code_digest).where(*published, Run.id >= (before.id if before else 0)).distinct()
    return len(session.scalars(digests).all()) > 1


def week_problem(session: Session, run: Run) -> str | None:
    """What is wrong with a completed run's latest week, as a sentence. Running again does not hide it."""
    counts = RunCounts(**run.counts)
    if counts.stars_missing > counts.stars_current:
        stars = count(counts.stars_missing + counts.stars_current, "star")
        return f"Week {counts.week} has data for only {counts.stars_current:,} of {stars}."
    before = latest_completed(session, run.field_id, Run.last_delivery_id < run.last_delivery_id)
    recent = (Delivery.field_id == run.field_id, Delivery.id > (before.last_delivery_id if before else 0))
    files, repeats = session.execute(
        select(func.count(), func.count().filter(Delivery.repeats)).where(*recent, held(pin_of(run)))
    ).one()
    same_data = select(func.max(Run.counts["files_copied"].as_integer())).where(
        Run.field_id == run.field_id,
        Run.last_delivery_id == run.last_delivery_id,
        Run.counts["no_delivery"].as_boolean(),
    )
    copies = session.scalar(same_data) or 0
    if copies or 2 * repeats > files:
        return f"The latest delivery repeats what was stored before, in {count(copies or repeats, 'file')}."
    return None
