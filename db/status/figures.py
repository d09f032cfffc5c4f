"""How each field is doing, as plain figures. `trufas status` and the metrics both read these."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import count_quarantined
from trufas.db.deliveries.histories import held
from trufas.db.fields import field_names, find_field
from trufas.db.models.deliveries import Conflict, Delivery, Segment
from trufas.db.models.fields import Field, Star
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import CLOSED_STATES, Request
from trufas.db.models.runs import LIVE_KINDS, Run, RunState, Schedule
from trufas.db.runs.lifecycle import latest_completed, pin_of
from trufas.db.runs.listing import RunRow, get_run
from trufas.db.runs.missing import MissingRow, missing_stars, most_missing_by_chance
from trufas.db.runs.schedules import due_at
from trufas.db.runs.weeks import week_problem
from trufas.db.survey import count_stars, twin_problem
from trufas.pipeline.readers.reading import Place


@dataclass(frozen=True, kw_only=True)
class FieldFigures:
    """One field.

    Attributes:
        latest: Its newest run, in any state. Dry runs and repeats do not count.
        completed: Its newest run that was published.
        longest_run: The most time that a completed run has taken.
        due_at: The first tick that no run has covered; None if the field is not scheduled.
        served_until: Ahead of the clock while `trufas serve` has the field.
        last_arrival: When its newest delivery was stored.
        unsearched: Deliveries admitted or withdrawn since `completed`.
        conflicts: Deliveries of that run or later that contradict another, and are not withdrawn.
        messages_waiting: Those whose destination their sender cannot reach.
        unplaced: Stars whose times wait for a position.
        asked_by: Who has asked for a run that has yet to start.
        inbox: The folder that it remembers.
        missing: The stars that lack its latest week.
        most_missing: How many may, before that is clearly more than usual.
    """

    field: str
    stars: int
    latest: RunRow | None
    completed: RunRow | None
    longest_run: timedelta
    due_at: datetime | None
    served_until: datetime | None
    last_arrival: datetime | None
    unsearched: int
    conflicts: int
    requests_overdue: int
    requests_refused: int
    messages_waiting: int
    closed: bool
    paused: bool
    quarantined: int
    unplaced: int
    week_problem: str | None
    twin_problem: str | None
    asked_by: str | None
    inbox: str | None
    missing: list[MissingRow]
    most_missing: float


def field_figures(session: Session, field: str | None = None) -> list[FieldFigures]:
    """Those of one field or of all."""
    return [_figures(session, name) for name in (field_names(session) if field is None else [field])]


def _figures(session: Session, name: str) -> FieldFigures:
    def count(*conditions: ColumnElement[bool]) -> int:
        return session.execute(select(func.count()).where(*conditions)).scalar_one()

    field_id = find_field(session, name)
    own, schedule = session.get_one(Field, field_id), session.get(Schedule, field_id)
    latest = session.scalar(
        select(func.max(Run.id)).where(Run.field_id == field_id, Run.kind.in_(LIVE_KINDS))
    )
    last = latest_completed(session, field_id)
    pinned = last.last_delivery_id if last else 0
    # Repeating a run must not hide the conflicts of the week.
    before = latest_completed(session, field_id, Run.last_delivery_id < pinned)
    delivered, requested = Delivery.field_id == field_id, Request.field_id == field_id
    changed = held(None) != held(pin_of(last)) if last else held(None)
    recent = Delivery.id > (before.last_delivery_id if before else 0)
    pending = (Message.field_id == field_id, Message.state == MessageState.PENDING)
    longest = select(func.max(Run.finished_at - Run.started_at)).where(
        Run.field_id == field_id, Run.state == RunState.COMPLETED
    )
    earthbound = (
        select(Segment.star_pk).join(Delivery).where(held(None), Segment.clock.startswith(Place.EARTH))
    )
    return FieldFigures(
        field=name,
        stars=count_stars(session, field_id),
        latest=get_run(session, latest) if latest else None,
        completed=get_run(session, last.id) if last else None,
        longest_run=session.scalar(longest) or timedelta(),
        due_at=due_at(session, schedule) if schedule and not schedule.paused else None,
        served_until=schedule.served_until if schedule else None,
        last_arrival=session.scalar(
            select(Delivery.arrived_at).where(delivered).order_by(Delivery.id.desc()).limit(1)
        ),
        unsearched=count(delivered, changed),
        conflicts=count(delivered, recent, held(None), Delivery.id.in_(select(Conflict.delivery_id))),
        requests_overdue=count(requested, Request.overdue.is_(True), Request.state.not_in(CLOSED_STATES)),
        requests_refused=count(requested, Request.refusal_stands.is_(True)),
        messages_waiting=count(*pending, Message.waiting.is_(True)),
        closed=own.closed_at is not None,
        paused=bool(schedule and schedule.paused),
        quarantined=count_quarantined(session, field_id),
        unplaced=count(Star.field_id == field_id, Star.ra_deg.is_(None), Star.id.in_(earthbound)),
        week_problem=week_problem(session, last) if last else None,
        twin_problem=twin_problem(session, field_id),
        asked_by=schedule.asked_by if schedule else None,
        inbox=own.inbox,
        missing=missing_stars(session, name),
        most_missing=most_missing_by_chance(session, field_id, own.week),
    )
