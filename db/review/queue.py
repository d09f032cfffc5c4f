"""The alarms as a reviewer works through them: filtered, sorted and ranked. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Select, SQLColumnExpression, and_, func, or_, select, true
from sqlalchemy.orm import Session

from trufas.db.alarms.listing import ALARM_ROWS, RANKING, AlarmRow, alarm_row
from trufas.db.fields import find_field, named_like
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.fields import Star
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import OPEN_SWITCH, Request, RequestState
from trufas.db.models.reviews import Decision, DecisionInForce, Review
from trufas.db.models.runs import LIVE_KINDS, Run, RunState
from trufas.pipeline.results import Verdict


class View(StrEnum):
    """A part of the queue."""

    ALL = "all"
    TO_REVIEW = "to_review"
    NEW = "new"
    CHANGED = "changed"
    ACCEPTED = "accepted"
    DEFERRED = "deferred"
    BINARY = "binary"
    REJECTED = "rejected"


class Sort(StrEnum):
    """What the queue is ordered by. Ties keep their rank."""

    RANK = "rank"
    STAR = "star"
    MAGNITUDE = "magnitude"
    PERIOD = "period"
    DEPTH = "depth"
    SNR = "snr"
    COINCIDENCE = "coincidence"
    A_OVER_SIGMA = "a_over_sigma"
    WEEK = "week"


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which alarms, in which order. `star` is any part of a star's name, in any case."""

    field: str | None = None
    view: View = View.ALL
    star: str = ""
    verdict: Verdict | None = None
    state: AlarmState | None = None
    ccd: str | None = None
    min_snr: float | None = None
    sort: Sort = Sort.RANK
    descending: bool = False


@dataclass(frozen=True)
class QueueRow:
    """An alarm, whether its field's latest week raised it, and the state of its star's open switch."""

    alarm: AlarmRow
    new: bool
    window: RequestState | None


@dataclass(frozen=True)
class Backlog:
    """Requests to approve, switches that brought no fast data, and messages that could not be delivered."""

    proposed: int
    overdue: int
    dead_letters: int


_WEEK = Run.counts["week"].as_integer()
_LATEST_WEEK = func.first_value(_WEEK).over(partition_by=Run.field_id, order_by=Run.id.desc())
_RUNS = (
    select(Run.id, (_WEEK == _LATEST_WEEK).label("this_week"))
    .where(Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
    .subquery()
)
# By the latest week and not the latest run, so that running a week again leaves its alarms new.
_NEW = Alarm.raised_run_id.in_(select(_RUNS.c.id).where(_RUNS.c.this_week))
_CHANGED = DecisionInForce.evidence_changed.is_not(None)
_UNDECIDED = Review.decision.is_(None) | (Review.decision == Decision.DEFER)
_VIEWS: dict[View, ColumnElement[bool]] = {
    View.ALL: true(),
    View.TO_REVIEW: or_(_UNDECIDED & (Alarm.state == AlarmState.ACTIVE), _CHANGED),
    View.NEW: _NEW,
    View.CHANGED: _CHANGED,
    View.ACCEPTED: Review.decision == Decision.ACCEPT,
    View.DEFERRED: Review.decision == Decision.DEFER,
    View.BINARY: Review.decision == Decision.BINARY,
    View.REJECTED: Review.decision == Decision.REJECT,
}
_SORTS: dict[Sort, SQLColumnExpression[Any]] = {
    Sort.STAR: Star.name,
    Sort.MAGNITUDE: Star.magnitude,
    Sort.PERIOD: Alarm.period_days,
    Sort.DEPTH: Alarm.candidate["depth_ppm"].as_float(),
    Sort.SNR: Alarm.snr,
    Sort.COINCIDENCE: Alarm.candidate["coincidence_pct"].as_float(),
    Sort.A_OVER_SIGMA: Alarm.candidate["a_over_sigma"].as_float(),
    Sort.WEEK: Alarm.raised_week,
}


def selected_ids(session: Session, selection: Selection, keep: int | None = None) -> list[int]:
    """The selection's alarms in its order. Alarm `keep` has its place even if it has left the selection."""
    chosen = and_(_filters(session, selection), _VIEWS[selection.view])
    query = _columns(Alarm.id).where(chosen if keep is None else or_(chosen, Alarm.id == keep))
    if selection.sort is Sort.RANK:
        ids = list(session.scalars(query.order_by(*RANKING)))
        return ids[::-1] if selection.descending else ids
    column = _SORTS[selection.sort]
    order = column.desc() if selection.descending else column.asc()
    return list(session.scalars(query.order_by(order.nulls_last(), *RANKING)))


def alarms_to_review(session: Session, field: str | None = None) -> list[AlarmRow]:
    """The active alarms that are undecided or deferred, and those that have changed since their decision."""
    return selected_alarms(session, Selection(field=field, view=View.TO_REVIEW))


def selected_alarms(session: Session, selection: Selection) -> list[AlarmRow]:
    """The selection's alarms in its order."""
    return [each.alarm for each in queue_rows(session, selected_ids(session, selection))]


def view_counts(session: Session, selection: Selection) -> dict[View, int]:
    """How many alarms each view holds under the selection's filters."""
    counts = _columns(*(func.count().filter(condition) for condition in _VIEWS.values()))
    return dict(zip(_VIEWS, session.execute(counts.where(_filters(session, selection))).one(), strict=True))


def queue_rows(session: Session, ids: Sequence[int]) -> list[QueueRow]:
    """These alarms, in the order given."""
    window = select(Request.state).where(Request.star_pk == Alarm.star_pk, OPEN_SWITCH)
    extras = _columns(Alarm.id, _NEW, window.scalar_subquery()).where(Alarm.id.in_(ids))
    more = {alarm_id: (bool(new), state) for alarm_id, new, state in session.execute(extras)}
    alarms = {row.id: alarm_row(row) for row in session.execute(ALARM_ROWS.where(Alarm.id.in_(ids)))}
    return [QueueRow(alarms[each], *more[each]) for each in ids]


def backlog(session: Session, field: str | None) -> Backlog:
    """What waits for a person beside the alarms, in one field or in all."""
    field_id = None if field is None else find_field(session, field)

    def count(table: type[Request | Message], condition: SQLColumnExpression[bool]) -> int:
        own = true() if field_id is None else table.field_id == field_id
        return session.execute(select(func.count()).select_from(table).where(own, condition)).scalar_one()

    return Backlog(
        proposed=count(Request, Request.state == RequestState.PROPOSED),
        overdue=count(Request, Request.overdue),
        dead_letters=count(Message, Message.state == MessageState.DEAD),
    )


def ccd_names(session: Session, field: str | None) -> list[str]:
    """The CCDs that have an alarm, sorted."""
    query = _columns(Star.ccd).where(_filters(session, Selection(field=field)), Star.ccd.is_not(None))
    return list(session.scalars(query.distinct().order_by(Star.ccd)))


def _columns(*columns: SQLColumnExpression[Any]) -> Select:
    return ALARM_ROWS.with_only_columns(*columns)


def _filters(session: Session, selection: Selection) -> ColumnElement[bool]:
    conditions = [Alarm.state == selection.state if selection.state else Alarm.state != AlarmState.MERGED]
    if selection.field is not None:
        conditions.append(Alarm.field_id == find_field(session, selection.field))
    if selection.star:
        conditions.append(named_like(selection.star))
    if selection.verdict:
        conditions.append(Alarm.verdict == selection.verdict)
    if selection.ccd:
        conditions.append(Star.ccd == selection.ccd)
    if selection.min_snr is not None:
        conditions.append(Alarm.snr >= selection.min_snr)
    return and_(*conditions)
