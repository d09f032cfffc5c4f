"""Reading alarms. Only `trufas.db.publish` writes them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.fields import find_field
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.fields import Field, Star
from trufas.db.store import NotFound
from trufas.pipeline.results import Candidate

# The one order of merit: standing before faded, periodic before lone, and then by score.
RANKING = (
    Alarm.state != AlarmState.ACTIVE,
    Alarm.period_days.is_(None),
    Alarm.score.desc(),
    Alarm.snr.desc(),
    Alarm.id,
)


@dataclass(frozen=True, kw_only=True)
class AlarmRow:
    """An alarm as lists show it. `Alarm` explains the attributes."""

    id: int
    field: str
    star_id: str
    state: AlarmState
    merged_into_id: int | None
    raised_run_id: int
    raised_week: int
    raised_at: datetime
    updated_run_id: int
    candidate: Candidate

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON, with the candidate's fields. `alarm` is true only while the alarm stands."""
        own = {name: value for name, value in vars(self).items() if name != "candidate"}
        return own | self.candidate.to_dict() | {"alarm": self.state is AlarmState.ACTIVE}


@dataclass(frozen=True)
class TrackPoint:
    """What one run saw of an alarm; the candidate is None where it saw nothing."""

    run_id: int
    week: int
    state: AlarmState
    candidate: Candidate | None

    def to_dict(self) -> dict[str, Any]:
        """The point for JSON. Every key of a candidate is there, null where nothing was seen."""
        nothing = dict.fromkeys([*Candidate.__dataclass_fields__, "reasons"])
        seen = self.candidate.to_dict() if self.candidate else nothing
        return {"run_id": self.run_id, "week": self.week, "state": self.state} | seen


def list_alarms(session: Session, field: str | None = None, *, merged: bool = False) -> list[AlarmRow]:
    """The alarms of one field or of all, best first. Merged ones are left out unless asked for."""
    query = _ROWS.order_by(*RANKING)
    if field is not None:
        query = query.where(Alarm.field_id == find_field(session, field))
    if not merged:
        query = query.where(Alarm.state != AlarmState.MERGED)
    return [alarm_row(*row) for row in session.execute(query)]


def get_alarm(session: Session, alarm_id: int) -> AlarmRow:
    """One alarm."""
    found = session.execute(_ROWS.where(Alarm.id == alarm_id)).first()
    if found is None:
        raise NotFound(f"no alarm {alarm_id}")
    return alarm_row(*found)


def alarm_track(session: Session, alarm_id: int) -> list[TrackPoint]:
    """How an alarm grew, run by run."""
    updates = select(AlarmUpdate).where(AlarmUpdate.alarm_id == alarm_id).order_by(AlarmUpdate.run_id)
    return [
        TrackPoint(
            each.run_id,
            each.week,
            each.state,
            Candidate.from_dict(each.candidate) if each.candidate else None,
        )
        for each in session.scalars(updates)
    ]


def alarm_row(alarm: Alarm, field: str, star_id: str) -> AlarmRow:
    """An alarm with the names of its field and star."""
    return AlarmRow(
        id=alarm.id,
        field=field,
        star_id=star_id,
        state=alarm.state,
        merged_into_id=alarm.merged_into_id,
        raised_run_id=alarm.raised_run_id,
        raised_week=alarm.raised_week,
        raised_at=alarm.raised_at,
        updated_run_id=alarm.updated_run_id,
        candidate=alarm.signal,
    )


_ROWS = (
    select(Alarm, Field.name, Star.name)
    .join(Star, Star.id == Alarm.star_pk)
    .join(Field, Field.id == Alarm.field_id)
)
