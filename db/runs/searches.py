"""A worker's job: read stars' histories, search them, and stage what it finds. It raises no alarm."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import STARS_A_QUERY, Pin, load_histories, observed_stars
from trufas.db.engine.bulk import storable
from trufas.db.engine.store import Store
from trufas.db.models.runs import Detection, Outcome, Run, Search
from trufas.db.runs.lifecycle import pin_of, require_running
from trufas.db.runs.memory import remembered
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StarSearch:
    """One star's outcome: the columns of a `Search`, and its candidates as JSON values."""

    star_pk: int
    outcome: Outcome
    note: str
    samples: int = 0
    first_bjd: float | None = None
    last_bjd: float | None = None
    cpu_s: float = 0.0
    candidates: tuple[dict[str, Any], ...] = ()
    variability: dict[str, Any] | None = None


def pending_stars(session: Session, run_id: int, among: Sequence[int] | None = None) -> list[int]:
    """The stars, of these or of the whole field, for which the run has staged nothing yet."""
    staged = select(Search.star_pk).where(Search.run_id == run_id)
    if among is None:
        run = session.get_one(Run, run_id)
        among = observed_stars(session, run.field_id, pin_of(run))
    else:
        staged = staged.where(Search.star_pk.in_(among))
    done = set(session.scalars(staged))
    return [star_pk for star_pk in among if star_pk not in done]


def search_stars(
    store: Store, run_id: int, star_pks: Sequence[int], on_star: Callable[[int | None], None] = lambda _: None
) -> None:
    """Search these stars with the run's own data and settings. A second call does only what is left.

    `on_star` is told each star before its search, and None before a turn to the database.
    """
    with store.session() as session:
        pending = pending_stars(session, run_id, star_pks)
    for start in range(0, len(pending), STARS_A_QUERY):
        with store.session() as session:
            require_running(run := session.get_one(Run, run_id))
            settings = SearchSettings.model_validate(run.settings["search"])
            some = pending[start : start + STARS_A_QUERY]
            histories, earlier = _read(session, some, pin_of(run)), remembered(session, run_id, some)
        searches = []
        for star_pk, history in histories:
            on_star(star_pk)
            searches.append(_search(star_pk, history, settings, earlier[star_pk]))
        on_star(None)
        with store.session() as session:
            stage(session, run_id, searches)


def stage(session: Session, run_id: int, searches: Sequence[StarSearch]) -> None:
    """Store outcomes and detections. If two workers did the same star, the first one's stand."""
    rows = [
        {"run_id": run_id} | {name: value for name, value in vars(each).items() if name != "candidates"}
        for each in searches
    ]
    adding = insert(Search).on_conflict_do_nothing().returning(Search.star_pk)
    added = set(session.connection().scalars(adding, rows))
    detections = [
        {"run_id": run_id, "star_pk": each.star_pk, "rank": rank, "candidate": candidate}
        for each in searches
        for rank, candidate in enumerate(each.candidates)
        if each.star_pk in added
    ]
    if detections:
        session.connection().execute(insert(Detection), detections)


def _read(session: Session, star_pks: Sequence[int], pin: Pin) -> list[tuple[int, LightCurve | Exception]]:
    """Each star's history, or the error that its stored samples give."""
    try:
        return list(load_histories(session, star_pks, pin))
    except SQLAlchemyError:
        raise
    except Exception as error:
        if len(star_pks) == 1:
            return [(star_pks[0], error)]
        return [each for star_pk in star_pks for each in _read(session, [star_pk], pin)]


def _search(
    star_pk: int, history: LightCurve | Exception, settings: SearchSettings, earlier: Sequence[Candidate]
) -> StarSearch:
    if isinstance(history, Exception):
        return _failure(star_pk, history)
    if not len(history):
        return StarSearch(star_pk, Outcome.TOO_SHORT, "every sample of this star was withdrawn or masked")
    started = time.process_time()
    try:
        result = search_curve(history, settings, earlier)
        candidates = tuple(candidate.to_dict() for candidate in result.candidates)
        # A value that JSON cannot hold must cost this star, and not the batch that it is stored with.
        variability = result.variability.to_dict() if result.variability else None
        json.dumps([candidates, variability], allow_nan=False)
    except Exception as error:
        return _failure(star_pk, error)
    return StarSearch(
        star_pk,
        Outcome.SEARCHED if result.searched else Outcome.TOO_SHORT,
        "\n".join(result.notes),
        samples=len(history),
        first_bjd=float(history.time[0]),
        last_bjd=float(history.time[-1]),
        cpu_s=time.process_time() - started,
        variability=variability,
        candidates=candidates,
    )


def _failure(star_pk: int, error: Exception) -> StarSearch:
    logger.info("the search of star %d failed", star_pk, exc_info=error)
    return StarSearch(star_pk, Outcome.FAILED, storable(f"{type(error).__name__}: {error}"))
