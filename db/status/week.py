"""A field's week as an operator goes through it: data, run, alarms, requests and the mission centre."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.store import database_time
from trufas.db.fields import find_field, inboxes
from trufas.db.models.deliveries import Delivery
from trufas.db.models.requests import IN_DOUBT, Request, RequestKind, RequestState
from trufas.db.models.runs import Run
from trufas.db.review.queue import Selection, View, view_counts
from trufas.db.runs.lifecycle import latest_completed
from trufas.db.runs.listing import RunProgress, run_progress
from trufas.db.status.figures import FieldFigures
from trufas.settings.load import Settings


@dataclass(frozen=True, kw_only=True)
class FieldWeek:
    """One field.

    Attributes:
        files: Those stored since the last run of an earlier week.
        is_served: Whether `trufas serve` would make a run that is asked for.
        progress: That of the run that is going, if one is.
        requests: Switches and releases by state, but for releases that have done their work.
        in_doubt: Those that the mission centre may or may not carry out.
    """

    figures: FieldFigures
    inboxes: list[Path]
    files: int
    is_served: bool
    progress: RunProgress | None
    alarms: dict[View, int]
    requests: Counter[RequestState]
    in_doubt: int


def week_of_field(session: Session, settings: Settings, figures: FieldFigures) -> FieldWeek:
    """That of the field which these figures describe."""
    field_id, week = (
        find_field(session, figures.field),
        figures.completed.counts.week if figures.completed else 0,
    )
    before = latest_completed(session, field_id, Run.counts["week"].as_integer() < week)
    recent = (Delivery.field_id == field_id, Delivery.id > (before.last_delivery_id if before else 0))
    is_done = (Request.kind == RequestKind.RELEASE) & (Request.state == RequestState.ACKNOWLEDGED)
    commands = (Request.field_id == field_id, Request.kind != RequestKind.FOLLOW_UP)
    by_state = select(Request.state, func.count()).where(*commands, ~is_done).group_by(Request.state)
    return FieldWeek(
        figures=figures,
        inboxes=inboxes(session, settings, figures.field),
        files=session.execute(select(func.count(Delivery.digest.distinct())).where(*recent)).scalar_one(),
        is_served=bool(figures.served_until and figures.served_until > database_time(session)),
        progress=run_progress(session, figures.latest) if figures.latest else None,
        alarms=view_counts(session, Selection(field=figures.field)),
        requests=Counter(dict(session.execute(by_state).all())),
        in_doubt=session.execute(select(func.count(Request.id)).where(*commands, IN_DOUBT)).scalar_one(),
    )
