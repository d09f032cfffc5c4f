"""Carrying alarms from run to run: each goes on, fades or merges, and new ones are raised."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.runs import Outcome, Run, Search
from trufas.db.runs.results import week_of
from trufas.pipeline.detection.linking import KnownSignal, link
from trufas.pipeline.results import Candidate


def update_alarms(
    session: Session, run: Run, searches: Sequence[Search], found: dict[int, Sequence[Candidate]]
) -> None:
    """Bring a field's alarms in line with what a run found, and count them in the run."""
    known: dict[int, list[Alarm]] = defaultdict(list)
    unmerged = (Alarm.field_id == run.field_id, Alarm.state != AlarmState.MERGED)
    for alarm in session.scalars(select(Alarm).where(*unmerged).order_by(Alarm.id)):
        known[alarm.star_pk].append(alarm)
    same_run = (AlarmUpdate.alarm_id == Alarm.id) & (AlarmUpdate.run_id == Alarm.updated_run_id)
    latest = {
        each.alarm_id: each
        for each in session.scalars(select(AlarmUpdate).join(Alarm, same_run).where(*unmerged))
    }
    raised: list[tuple[Alarm, Search]] = []
    faded = 0
    # A search that failed says nothing of its star, whose alarms stay as they were.
    for search in (each for each in searches if each.outcome is not Outcome.FAILED):
        alarms, candidates = known[search.star_pk], found.get(search.star_pk, ())
        links = link([KnownSignal(each.signal, each.first_bjd, each.last_bjd) for each in alarms], candidates)
        for index, alarm in enumerate(alarms):
            seen = candidates[links.continued[index]] if index in links.continued else None
            heir = alarms[links.merged[index]] if index in links.merged else None
            was_active = alarm.state is AlarmState.ACTIVE
            _follow(session, alarm, latest[alarm.id], search, seen, heir)
            faded += was_active and alarm.state is AlarmState.FADED
        for index, candidate in enumerate(candidates):
            if candidate.alarm and index not in links.continued.values():
                raised.append((_new_alarm(run, search, candidate), search))
    session.add_all(alarm for alarm, _ in raised)
    session.flush()
    session.add_all(_update(alarm, search, alarm.signal) for alarm, search in raised)
    active = select(func.count()).where(Alarm.field_id == run.field_id, Alarm.state == AlarmState.ACTIVE)
    run.record(alarms_new=len(raised), alarms_faded=faded, alarms_active=session.execute(active).scalar_one())


def _follow(
    session: Session,
    alarm: Alarm,
    last: AlarmUpdate,
    search: Search,
    seen: Candidate | None,
    heir: Alarm | None,
) -> None:
    """Carry one alarm through one run, unless the run only repeats what the last one said."""
    state = AlarmState.MERGED if heir else AlarmState.ACTIVE if seen and seen.alarm else AlarmState.FADED
    last_seen = Candidate.from_dict(last.candidate) if last.candidate else None
    if (state, seen, search.samples) == (last.state, last_seen, last.samples):
        return
    if state is AlarmState.FADED and (last.state is AlarmState.ACTIVE or search.samples != last.samples):
        alarm.misses += 1
    if seen and seen.alarm:
        _adopt(alarm, search, seen)
    alarm.state, alarm.updated_run_id = state, search.run_id
    alarm.merged_into_id = heir.id if heir else None
    session.add(_update(alarm, search, seen))


def _new_alarm(run: Run, search: Search, candidate: Candidate) -> Alarm:
    alarm = Alarm(
        field_id=run.field_id,
        star_pk=search.star_pk,
        state=AlarmState.ACTIVE,
        raised_run_id=run.id,
        raised_week=week_of(search.first_bjd, search.last_bjd),
        updated_run_id=run.id,
    )
    _adopt(alarm, search, candidate)
    return alarm


def _adopt(alarm: Alarm, search: Search, candidate: Candidate) -> None:
    assert search.first_bjd is not None
    assert search.last_bjd is not None
    alarm.candidate = candidate.to_dict()
    alarm.period_days, alarm.verdict = candidate.period_days, candidate.verdict
    alarm.snr, alarm.score = float(candidate.snr), float(candidate.score)
    alarm.first_bjd, alarm.last_bjd, alarm.misses = search.first_bjd, search.last_bjd, 0


def _update(alarm: Alarm, search: Search, seen: Candidate | None) -> AlarmUpdate:
    return AlarmUpdate(
        alarm_id=alarm.id,
        run_id=search.run_id,
        state=alarm.state,
        candidate=seen.to_dict() if seen else None,
        week=week_of(search.first_bjd, search.last_bjd),
        samples=search.samples,
    )
