"""What a run found, once every star is searched and the field is vetted as a whole."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import star_positions, week_of
from trufas.db.engine.store import database_time
from trufas.db.models.fields import Star
from trufas.db.models.runs import Detection, Outcome, Run, RunState, Search
from trufas.db.runs.lifecycle import pin_of
from trufas.db.runs.weeks import count_stars
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.field import vet_field


def complete_run(session: Session, run: Run, found: Mapping[int, Sequence[Candidate]]) -> Sequence[Search]:
    """Count what was searched and `found`, and mark the run as completed. Returns its searches."""
    searches = session.scalars(
        select(Search).join(Star).where(Search.run_id == run.id).order_by(Star.name)
    ).all()
    outcomes = Counter(search.outcome for search in searches)
    times = [time for each in searches for time in (each.first_bjd, each.last_bjd) if time is not None]
    run.record(
        week=week_of(min(times, default=None), max(times, default=None)),
        stars_searched=outcomes[Outcome.SEARCHED],
        stars_too_short=outcomes[Outcome.TOO_SHORT],
        stars_failed=outcomes[Outcome.FAILED],
        search_cpu_s=round(sum(search.cpu_s for search in searches), 3),
        detections=sum(map(len, found.values())),
        **count_stars(searches),
    )
    run.state, run.finished_at = RunState.COMPLETED, database_time(session)
    return searches


def vet_run(session: Session, run: Run) -> dict[int, Sequence[Candidate]]:
    """Each star's candidates, best first, once signals that the whole field shares are marked."""
    searched = select(func.count()).where(Search.run_id == run.id, Search.outcome == Outcome.SEARCHED)
    stars_searched = session.execute(searched).scalar_one()
    query = (
        select(Star.name, Detection)
        .join(Star, Star.id == Detection.star_pk)
        .where(Detection.run_id == run.id)
    )
    staged: dict[str, list[Detection]] = defaultdict(list)
    for name, detection in session.execute(query.order_by(Star.name, Detection.rank)):
        staged[name].append(detection)
    own = {name: tuple(Candidate.from_dict(each.candidate) for each in rows) for name, rows in staged.items()}
    settings = SearchSettings.model_validate(run.settings["search"])
    placed = star_positions(session, [rows[0].star_pk for rows in staged.values()], pin_of(run))
    stars = {name: placed.get(rows[0].star_pk, StarInfo(name)) for name, rows in staged.items()}
    positions = {name: (star.ra_deg, star.dec_deg) for name, star in stars.items()}
    vetted = (
        vet_field(own, stars_searched, positions) if settings.vetting and settings.preset != "paper" else own
    )
    for name, rows in staged.items():
        for detection, before, after in zip(rows, own[name], vetted[name], strict=True):
            if after != before:
                detection.vetted = after.to_dict()
    return {rows[0].star_pk: vetted[name] for name, rows in staged.items()}
