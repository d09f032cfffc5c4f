"""What a run remembers of each star's earlier alarms. It is pinned, so that the run can be repeated."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import CompoundSelect, Select, delete, func, insert, literal, select, true, union
from sqlalchemy.orm import Session

from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate, Memory
from trufas.db.models.runs import Run
from trufas.pipeline.results import Candidate


def pin_memory(session: Session, run: Run, before: Run | None, changed: CompoundSelect | None) -> None:
    """Remember each alarm as it last stood up to the run `before`.

    A star that is not among the `changed` since then remembers what it did then. Otherwise, searching the
    same data again could give another answer each time. With None, all count as changed.
    """
    session.execute(delete(Memory).where(Memory.run_id == run.id))
    if before is None:
        return
    is_changed = true() if changed is None else Alarm.star_pk.in_(changed)
    so_far = (Alarm.field_id == run.field_id, AlarmUpdate.run_id <= before.id)
    merged = select(AlarmUpdate.alarm_id).join(Alarm).where(*so_far, AlarmUpdate.state == AlarmState.MERGED)
    stood = (
        select(literal(run.id), AlarmUpdate.alarm_id, func.max(AlarmUpdate.run_id))
        .join(Alarm)
        .where(*so_far, is_changed, AlarmUpdate.state == AlarmState.ACTIVE, Alarm.id.not_in(merged))
        .group_by(AlarmUpdate.alarm_id)
    )
    kept = (
        select(literal(run.id), Memory.alarm_id, Memory.seen_run_id)
        .join(Alarm, Alarm.id == Memory.alarm_id)
        .where(Memory.run_id == before.id, ~is_changed)
    )
    session.execute(insert(Memory).from_select(["run_id", "alarm_id", "seen_run_id"], union(stood, kept)))


def remembered(session: Session, run_id: int, star_pks: Sequence[int]) -> dict[int, list[Candidate]]:
    """Each star's alarms as the run remembers them, the strongest first."""
    query = (
        select(Alarm.star_pk, AlarmUpdate.candidate)
        .select_from(Memory)
        .join(AlarmUpdate)
        .join(Alarm)
        .where(Memory.run_id == run_id, Alarm.star_pk.in_(star_pks))
        .order_by(AlarmUpdate.candidate["snr"].as_float().desc(), Alarm.id)
    )
    found: dict[int, list[Candidate]] = defaultdict(list)
    for star_pk, candidate in session.execute(query):
        found[star_pk].append(Candidate.from_dict(candidate or {}))
    return found


def remembering_otherwise(run_id: int, other_id: int) -> Select[int]:
    """The stars of which two runs remember different things."""
    differing = (
        select(Memory.alarm_id)
        .where(Memory.run_id.in_((run_id, other_id)))
        .group_by(Memory.alarm_id, Memory.seen_run_id)
        .having(func.count() == 1)
    )
    return select(Alarm.star_pk).where(Alarm.id.in_(differing))
