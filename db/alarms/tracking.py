"""Carrying alarms from run to run: each goes on, fades or merges, and new ones are raised."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.alarms.corrected import CorrectedStar, Fits, corrected_stars
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.runs import Outcome, Run, Search
from trufas.pipeline.detection.linking import KnownSignal, link
from trufas.pipeline.results import Candidate


def fit_corrected(session: Session, run: Run, found: Mapping[int, Sequence[Candidate]]) -> dict[int, Fits]:
    """By star, the fits that `update_alarms` will need. They are slow, and this writes and locks nothing."""
    fits = {}
    for star_pk, star in corrected_stars(session, run).items():
        claims = _claims([each for each in star.alarms.values() if not each.merged_into_id], star)
        candidates = found.get(star_pk, ())
        continued = link([signal for _, signal in claims], candidates).continued
        alarming: dict[int, Candidate] = {}
        for old, new in sorted(continued.items()):
            if candidates[new].alarm:
                alarming.setdefault(claims[old][0].id, candidates[new])
        raised = [each for n, each in enumerate(candidates) if each.alarm and n not in continued.values()]
        fits[star_pk] = star.fit_ahead(alarming, raised)
    return fits


def update_alarms(
    session: Session,
    run: Run,
    searches: Sequence[Search],
    found: Mapping[int, Sequence[Candidate]],
    fits: Mapping[int, Fits],
) -> None:
    """Bring a field's alarms in line with what a run found and people corrected, and count them."""
    unmerged = (Alarm.field_id == run.field_id, Alarm.state != AlarmState.MERGED)
    every = session.scalars(select(Alarm).where(*unmerged).order_by(Alarm.id)).all()
    were_active = [each for each in every if each.state is AlarmState.ACTIVE]
    known: dict[int, list[Alarm]] = defaultdict(list)
    for alarm in every:
        known[alarm.star_pk].append(alarm)
    same_run = (AlarmUpdate.alarm_id == Alarm.id) & (AlarmUpdate.run_id == Alarm.updated_run_id)
    latest = {
        each.alarm_id: each
        for each in session.scalars(select(AlarmUpdate).join(Alarm, same_run).where(*unmerged))
    }
    corrected, week = corrected_stars(session, run), run.counts["week"]
    raised: list[tuple[Alarm, Search]] = []
    # A search that failed says nothing of its star, whose alarms stay as they were.
    for search in (each for each in searches if each.outcome is not Outcome.FAILED):
        alarms, candidates = known[search.star_pk], found.get(search.star_pk, ())
        if not alarms and not candidates:
            continue
        claims = _claims(alarms, corrected.get(search.star_pk))
        links = link([signal for _, signal in claims], candidates)
        owners = {new: claims[old][0] for old, new in links.continued.items()}
        for index, candidate in enumerate(candidates):
            if candidate.alarm and index not in owners:
                owners[index] = new_alarm(run, search, candidate)
                raised.append((owners[index], search))
                session.add(owners[index])
        if links.explained:
            # An heir may be new, and needs its id.
            session.flush()
        heirs = {old: claims[other][0] for old, other in links.merged.items()}
        heirs |= {old: owners[new] for old, new in links.explained.items()}
        for index, alarm in enumerate(alarms):
            own = [n for n, (owner, _) in enumerate(claims) if owner is alarm]
            seen = [candidates[links.continued[n]] for n in own if n in links.continued]
            # An alarm that people have worked on is never merged away.
            heir = heirs.get(index) if len(own) == 1 else None
            best = max(seen, key=lambda each: each.alarm, default=None)
            _follow(session, alarm, latest[alarm.id], search, week, best, heir)
    session.flush()
    session.add_all(track_point(alarm, search, week, alarm.signal) for alarm, search in raised)
    for star_pk in corrected:
        CorrectedStar(session, star_pk, run).apply(fits.get(star_pk))
    run.record(
        alarms_new=len(raised),
        alarms_faded=sum(each.state is AlarmState.FADED for each in were_active),
        alarms_active=len(raised) + sum(each.state is AlarmState.ACTIVE for each in every),
    )


def _claims(alarms: Sequence[Alarm], star: CorrectedStar | None) -> list[tuple[Alarm, KnownSignal]]:
    """Each alarm with what the search found of it, and then with what people made of it or joined to it."""
    claims = [(each, KnownSignal(each.found_signal, each.first_bjd, each.last_bjd)) for each in alarms]
    for alarm in alarms:
        if alarm.found:
            claims.append((alarm, KnownSignal(alarm.signal, alarm.first_bjd, alarm.last_bjd)))
        for each in star.joined(alarm) if star else ():
            claims.append((alarm, KnownSignal(each.found_signal, each.first_bjd, each.last_bjd)))
    return claims


def _follow(
    session: Session,
    alarm: Alarm,
    last: AlarmUpdate,
    search: Search,
    week: int,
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
    session.add(track_point(alarm, search, week, seen))


def new_alarm(run: Run, search: Search, candidate: Candidate) -> Alarm:
    """An active alarm of this run, not yet stored."""
    alarm = Alarm(
        field_id=run.field_id,
        star_pk=search.star_pk,
        state=AlarmState.ACTIVE,
        raised_run_id=run.id,
        raised_week=run.counts["week"],
        updated_run_id=run.id,
    )
    _adopt(alarm, search, candidate)
    return alarm


def _adopt(alarm: Alarm, search: Search, candidate: Candidate) -> None:
    assert search.first_bjd is not None
    assert search.last_bjd is not None
    alarm.show(candidate)
    alarm.first_bjd, alarm.last_bjd, alarm.misses, alarm.found = search.first_bjd, search.last_bjd, 0, None


def track_point(alarm: Alarm, search: Search, week: int, seen: Candidate | None) -> AlarmUpdate:
    """What a search saw of an alarm, with the alarm's present state."""
    return AlarmUpdate(
        alarm_id=alarm.id,
        run_id=search.run_id,
        state=alarm.state,
        candidate=seen.to_dict() if seen else None,
        week=week,
        samples=search.samples,
    )
