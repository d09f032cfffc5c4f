"""The end of a run: vet the field as a whole, then update its alarms and requests, in one transaction."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.acts import SERVICE
from trufas.db.allocator import allocate
from trufas.db.follow_ups import hand_on_follow_ups
from trufas.db.locks import Lock, hold
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.fields import Field, Star
from trufas.db.models.runs import Detection, Outcome, Run, RunState, Search
from trufas.db.reviews import weigh_decisions
from trufas.db.runs import record_counts
from trufas.db.searches import pending_stars
from trufas.db.settings import RequestSettings
from trufas.pipeline.errors import TrufasError
from trufas.pipeline.linking import KnownSignal, link
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.field import vet_field

# A history of whole weeks may run over by an exposure, or by the light's travel time.
_WEEK_SLACK_DAYS = 0.02


def week_of(first_bjd: float | None, last_bjd: float | None) -> int:
    """The length of a history in weeks begun; 0 for no history."""
    if first_bjd is None or last_bjd is None:
        return 0
    return max(math.ceil((last_bjd - first_bjd - _WEEK_SLACK_DAYS) / 7), 1)


def publish(session: Session, run_id: int) -> None:
    """Turn a run's staged detections into alarms and requests, and complete it. A second call does nothing.

    Raises:
        TrufasError: Part of the field has not been searched, or the run was given up.
    """
    run = session.get_one(Run, run_id)
    hold(session, Lock.ALARMS, run.field_id)
    session.refresh(run, with_for_update={"key_share": True})
    if run.state is RunState.COMPLETED:
        return
    if run.state is not RunState.RUNNING:
        raise TrufasError(f"run {run_id} is marked as {run.state}, so it raises no alarms")
    if pending := pending_stars(session, run_id):
        raise TrufasError(f"run {run_id} has {len(pending)} stars still to search, so it raises no alarms")
    searches = session.scalars(
        select(Search).join(Star).where(Search.run_id == run_id).order_by(Star.name)
    ).all()
    outcomes = Counter(search.outcome for search in searches)
    found = vet_run(session, run, outcomes[Outcome.SEARCHED])
    tally = _update_alarms(session, run, searches, found)
    _set_clock(session.get_one(Field, run.field_id), searches)
    weigh_decisions(session, run.field_id)
    hand_on_follow_ups(session, run.field_id, SERVICE)
    counts = {
        "week": max((week_of(search.first_bjd, search.last_bjd) for search in searches), default=0),
        "stars_searched": outcomes[Outcome.SEARCHED],
        "stars_too_short": outcomes[Outcome.TOO_SHORT],
        "stars_failed": outcomes[Outcome.FAILED],
        "search_cpu_s": round(sum(search.cpu_s for search in searches), 3),
        "detections": sum(map(len, found.values())),
    }
    requests = allocate(
        session, run.field_id, RequestSettings.model_validate(run.settings["requests"]), run_id
    )
    active = select(func.count()).where(Alarm.field_id == run.field_id, Alarm.state == AlarmState.ACTIVE)
    record_counts(
        session,
        run_id,
        alarms_active=session.execute(active).scalar_one(),
        requests_new=len(requests),
        **counts,
        **tally,
    )
    run.state, run.finished_at = RunState.COMPLETED, session.scalar(select(func.clock_timestamp()))


def _set_clock(field: Field, searches: Sequence[Search]) -> None:
    """Hysteresis counts weeks of data, so that repeating a run, or running daily, does not hasten it."""
    times = [time for each in searches for time in (each.first_bjd, each.last_bjd) if time is not None]
    if times:
        field.week = week_of(min(times), max(times))


def vet_run(session: Session, run: Run, stars_searched: int) -> dict[int, Sequence[Candidate]]:
    """Each star's candidates, best first, once signals that the whole field shares are marked."""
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
    vetted = vet_field(own, stars_searched) if settings.vetting and settings.preset != "paper" else own
    for name, rows in staged.items():
        for detection, before, after in zip(rows, own[name], vetted[name], strict=True):
            if after != before:
                detection.vetted = after.to_dict()
    return {rows[0].star_pk: vetted[name] for name, rows in staged.items()}


def _update_alarms(
    session: Session, run: Run, searches: Sequence[Search], found: dict[int, Sequence[Candidate]]
) -> dict[str, int]:
    standing: dict[int, list[Alarm]] = defaultdict(list)
    unmerged = (Alarm.field_id == run.field_id, Alarm.state != AlarmState.MERGED)
    for alarm in session.scalars(select(Alarm).where(*unmerged).order_by(Alarm.id)):
        standing[alarm.star_pk].append(alarm)
    same_run = (AlarmUpdate.alarm_id == Alarm.id) & (AlarmUpdate.run_id == Alarm.updated_run_id)
    latest = {
        each.alarm_id: each
        for each in session.scalars(select(AlarmUpdate).join(Alarm, same_run).where(*unmerged))
    }
    raised: list[tuple[Alarm, Search]] = []
    faded = 0
    # A search that failed says nothing of its star, whose alarms stay as they were.
    for search in (each for each in searches if each.outcome is not Outcome.FAILED):
        alarms, candidates = standing[search.star_pk], found.get(search.star_pk, ())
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
    return {"alarms_new": len(raised), "alarms_faded": faded}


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
