"""How each field is doing, as plain figures. `trufas status` and the metrics both read these."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import held
from trufas.db.fields import field_names, find_field
from trufas.db.models.deliveries import Conflict, Delivery
from trufas.db.models.fields import Star
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import CLOSED_STATES, Request, RequestState
from trufas.db.models.runs import LIVE_KINDS, Run, RunState, Schedule
from trufas.db.runs.lifecycle import latest_completed
from trufas.db.runs.listing import RunRow, get_run
from trufas.db.runs.schedules import due_at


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
        unsearched: Deliveries stored or withdrawn since `completed`.
        conflicts: Deliveries of that run or later that contradict another, and are not withdrawn.
        oldest_unsent: When the outbox's most belated message was due.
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
    requests_proposed: int
    requests_overdue: int
    messages_failing: int
    dead_letters: list[int]
    oldest_unsent: datetime | None


def field_figures(session: Session, field: str | None = None) -> list[FieldFigures]:
    """Those of one field or of all."""
    return [_figures(session, name) for name in (field_names(session) if field is None else [field])]


def _figures(session: Session, name: str) -> FieldFigures:
    def count(*conditions: ColumnElement[bool]) -> int:
        return session.execute(select(func.count()).where(*conditions)).scalar_one()

    field_id = find_field(session, name)
    schedule = session.get(Schedule, field_id)
    latest = session.scalar(
        select(func.max(Run.id)).where(Run.field_id == field_id, Run.kind.in_(LIVE_KINDS))
    )
    last = latest_completed(session, field_id)
    pinned = last.last_delivery_id if last else 0
    # Repeating a run must not hide the conflicts of the week.
    before = latest_completed(session, field_id, Run.last_delivery_id < pinned)
    delivered, requested = Delivery.field_id == field_id, Request.field_id == field_id
    changed = Delivery.id > pinned
    if last:
        changed |= Delivery.withdrawn_at > last.pinned_at
    recent = Delivery.id > (before.last_delivery_id if before else 0)
    pending = (Message.field_id == field_id, Message.state == MessageState.PENDING)
    dead = select(Message.id).where(Message.field_id == field_id, Message.state == MessageState.DEAD)
    longest = select(func.max(Run.finished_at - Run.started_at)).where(
        Run.field_id == field_id, Run.state == RunState.COMPLETED
    )
    return FieldFigures(
        field=name,
        stars=count(Star.field_id == field_id),
        latest=get_run(session, latest) if latest else None,
        completed=get_run(session, last.id) if last else None,
        longest_run=session.scalar(longest) or timedelta(),
        due_at=due_at(session, schedule) if schedule else None,
        served_until=schedule.served_until if schedule else None,
        last_arrival=session.scalar(
            select(Delivery.arrived_at).where(delivered).order_by(Delivery.id.desc()).limit(1)
        ),
        unsearched=count(delivered, changed),
        conflicts=count(delivered, recent, held(None), Delivery.id.in_(select(Conflict.delivery_id))),
        requests_proposed=count(requested, Request.state == RequestState.PROPOSED),
        requests_overdue=count(requested, Request.overdue.is_(True), Request.state.not_in(CLOSED_STATES)),
        messages_failing=count(*pending, Message.failures > 0),
        dead_letters=list(session.scalars(dead.order_by(Message.id))),
        oldest_unsent=session.scalar(select(func.min(Message.next_attempt_at)).where(*pending)),
    )
