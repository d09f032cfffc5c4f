"""The stars that lack their field's latest week, why they do, and which weeks one star lacks."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePath
from statistics import median

from sqlalchemy import func, select, union
from sqlalchemy.dialects.postgresql import distinct_on
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import QUARANTINED
from trufas.db.deliveries.histories import WEEK_SLACK_DAYS, held
from trufas.db.engine.rows import Listed
from trufas.db.fields import find_field, star_number
from trufas.db.models.deliveries import Delivery, Refusal, Segment
from trufas.db.models.fields import Star
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.models.runs import LIVE_KINDS, Run, RunState, Search
from trufas.db.runs.lifecycle import latest_completed
from trufas.db.runs.weeks import BEHIND_DAYS, SEASON_DAYS

# The usual count is the median of this many earlier weeks, and chance adds up to this many of its sigmas.
USUAL_WEEKS, CHANCE_SIGMAS = 4, 3.0
# A shorter number in a file's name may be a date or a counter.
_CATALOGUE_NUMBER = re.compile(r"[1-9]\d{4,}")
_HOLDING = (RequestState.SENT, RequestState.ACKNOWLEDGED, RequestState.ACTIVE)


class Cause(StrEnum):
    """Why a star has no data in the latest week."""

    ABSENT = "absent"
    REFUSED = "refused"
    QUARANTINED = "quarantined"
    WITHDRAWN = "withdrawn"


@dataclass(frozen=True)
class MissingRow(Listed):
    """A star with no data in its field's latest `week`.

    Attributes:
        detail: Why its file was refused, quarantined or withdrawn.
        delivery_id: That file, if it is stored.
        last_bjd: The end of its history; None if it has none.
    """

    field: str
    week: int
    star_id: str
    ccd: str | None
    holds_window: bool
    cause: Cause
    detail: str | None
    delivery_id: int | None
    last_bjd: float | None


def missing_stars(session: Session, field: str) -> list[MissingRow]:
    """Those of the season, and every holder of a window, as of the last run's week. Holders come first."""
    field_id = find_field(session, field)
    if (run := latest_completed(session, field_id)) is None:
        return []
    searched = Search.run_id == run.id
    latest = session.scalar(select(func.max(Search.last_bjd)).where(searched)) or 0.0
    since = latest - BEHIND_DAYS
    holding = select(Request.star_pk).where(
        Request.field_id == field_id, Request.kind == RequestKind.SWITCH, Request.state.in_(_HOLDING)
    )
    current = select(Search.star_pk).where(searched, Search.last_bjd >= since)
    behind = select(Search.star_pk).where(searched, Search.last_bjd.between(latest - SEASON_DAYS, since))
    doubted = list(session.scalars(union(behind, holding.except_(current))))
    # A run's own end for a star leaves out its masked days, and whatever has come since.
    ends = select(Segment.star_pk, func.max(Segment.last_bjd)).join(Delivery).group_by(Segment.star_pk)
    last_bjd = dict(session.execute(ends.where(held(None), Segment.star_pk == func.any([*doubted, 0]))).all())
    keys = [each for each in doubted if last_bjd.get(each, 0.0) < since]
    if not keys:
        return []
    holders, causes = set(session.scalars(holding)), _Causes(session, run, keys, since)
    rows = [
        MissingRow(
            field, run.counts["week"], name, ccd, key in holders, *causes.of(key, name), last_bjd.get(key)
        )
        for key, name, ccd in session.execute(
            select(Star.id, Star.name, Star.ccd).where(Star.id == func.any(keys))
        )
    ]
    return sorted(rows, key=lambda each: (not each.holds_window, each.cause, each.star_id))


class _Causes:
    """A refused file was never read, so only its name can tell its star."""

    def __init__(self, session: Session, run: Run, star_pks: Collection[int], since: float) -> None:
        files = (
            select(Segment.star_pk, Segment.last_bjd, Delivery.id, Delivery.path, Delivery.withdrawn_at)
            .add_columns(QUARANTINED.label("waits"), Delivery.quarantine_reason, Delivery.withdrawn_reason)
            .join(Delivery)
            .where(Segment.star_pk == func.any(list(star_pks)))
        )
        newest = files.ext(distinct_on(Segment.star_pk)).order_by(Segment.star_pk, Delivery.id.desc())
        self.newest = {each.star_pk: each for each in session.execute(newest)}
        self.since = since
        by_hand = Refusal.run_id.is_(None) & (Refusal.refused_at >= run.started_at)
        refusals = select(Refusal.path, Refusal.cause).where(
            Refusal.field_id == run.field_id, (Refusal.run_id == run.id) | by_hand
        )
        self.refused = {
            name: cause
            for path, cause in session.execute(refusals.order_by(Refusal.id))
            for name in (_stem(path), *_CATALOGUE_NUMBER.findall(_stem(path)))
        }

    def of(self, star_pk: int, name: str) -> tuple[Cause, str | None, int | None]:
        file = self.newest.get(star_pk)
        if file and file.waits:
            return Cause.QUARANTINED, file.quarantine_reason, file.id
        for known_by in (name, file and _stem(file.path), star_number(name)):
            if known_by and known_by in self.refused:
                return Cause.REFUSED, self.refused[known_by], None
        if file and file.withdrawn_at and file.last_bjd >= self.since:
            return Cause.WITHDRAWN, file.withdrawn_reason or None, file.id
        return Cause.ABSENT, None, None


def _stem(path: str) -> str:
    return PurePath(path.removesuffix(".gz")).stem


def most_missing_by_chance(session: Session, field_id: int, week: int) -> float:
    """How many stars may lack a week before that is clearly more than in the weeks before it."""
    of_week = Run.counts["week"].as_integer()
    earlier = (
        select(Run.counts["stars_missing"].as_integer())
        .where(Run.field_id == field_id, Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
        .where(of_week < week)
        .order_by(Run.id.desc())
        .limit(USUAL_WEEKS)
    )
    usual = median([each or 0 for each in session.scalars(earlier)] or [0])
    return usual + CHANCE_SIGMAS * math.sqrt(max(usual, 0.5))


def weeks_missing(session: Session, field_id: int, star_pk: int) -> list[int]:
    """The weeks in which the field's last run had data, and this star's history has none."""
    run = latest_completed(session, field_id)
    start = run and session.scalar(select(func.min(Search.first_bjd)).where(Search.run_id == run.id))
    if not (run and run.quality and start):
        return []
    weeks = {week for week, *_ in run.quality["rows"]}
    spans = select(Segment.first_bjd, Segment.last_bjd).join(Delivery)
    for first_bjd, last_bjd in session.execute(spans.where(Segment.star_pk == star_pk, held(None))):
        first = math.floor((first_bjd - start + WEEK_SLACK_DAYS) / 7) + 1
        last = math.ceil((last_bjd - start - WEEK_SLACK_DAYS) / 7)
        weeks.difference_update(range(first, max(first, last) + 1))
    return sorted(weeks)
