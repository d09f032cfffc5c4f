"""People's corrections: refit, join, raise, mask, report follow-up, and undo any of them.

Each is logged, and the star's alarms and the field's requests follow at once and in every later run.
"""

import math
from dataclasses import dataclass
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from trufas.db.alarms.corrected import CorrectedStar
from trufas.db.alarms.known import name_alarms
from trufas.db.alarms.listing import AlarmRow, get_alarm
from trufas.db.alarms.reports import UNTIMED_OUTCOMES
from trufas.db.alarms.tracking import new_alarm, track_point
from trufas.db.deliveries.histories import load_history
from trufas.db.engine.store import Clash, NotFound
from trufas.db.fields import find_field, find_star, lock_field, locked, note_change
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.corrections import Correction, CorrectionKind
from trufas.db.models.fields import Star
from trufas.db.models.reviews import DecisionInForce, Review
from trufas.db.models.runs import Search
from trufas.db.requests.allocator import allocate, end_rest
from trufas.db.review.correction_log import CorrectionRow, list_corrections
from trufas.db.review.decisions import weigh_decisions
from trufas.db.review.follow_ups import FollowUpRow, follow_reports, get_follow_up, hand_on_follow_ups
from trufas.pipeline.detection.detrended import Detrended
from trufas.pipeline.detection.linking import KnownSignal, likeness, unrelatedness
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.errors import InputError
from trufas.pipeline.planning.outcomes import check_transit_time
from trufas.pipeline.planning.transits import MINUTES_PER_DAY
from trufas.pipeline.refit import Guess
from trufas.pipeline.results import Candidate, FollowUpOutcome
from trufas.settings.requests import RequestSettings


def refold(session: Session, alarm_id: int, guess: Guess) -> tuple[Candidate, Detrended]:
    """What a refit would give, and the curve that it is measured on. Nothing is stored."""
    if (alarm := session.get(Alarm, alarm_id)) is None:
        raise NotFound(f"no alarm {alarm_id}")
    star = CorrectedStar(session, alarm.star_pk)
    return star.fit(guess, [alarm.signal, alarm.found_signal], [alarm, star.heir(alarm_id)])


def refold_star(session: Session, field: str, star_id: str, guess: Guess) -> tuple[Candidate, Detrended]:
    """What `raise_alarm` would raise.

    Raises:
        Clash: One of the star's alarms is this signal.
    """
    star = CorrectedStar(session, find_star(session, find_field(session, field), star_id))
    alike = [
        each
        for each in star.alarms.values()
        if not each.merged_into_id
        and (each.period_days is guess.period_days or same_period(each.period_days, guess.period_days))
    ]
    signal, flat = star.fit(guess, without=alike)
    for each in alike:
        if likeness(KnownSignal(each.signal, each.first_bjd, each.last_bjd), signal):
            raise Clash(f"alarm {each.id} is this signal: refit or accept that one")
    return signal, flat


def refit_alarm(
    session: Session, settings: RequestSettings, alarm_id: int, guess: Guess, *, actor: str, comment: str = ""
) -> AlarmRow:
    """Hold an alarm to a person's ephemeris."""
    alarm = _unmerged(session, alarm_id)
    fitted = _ephemeris(refold(session, alarm_id, guess)[0])
    _record(
        session, settings, alarm.star_pk, CorrectionKind.REFIT, actor, comment, alarm_id=alarm_id, **fitted
    )
    return get_alarm(session, alarm_id)


@dataclass(frozen=True)
class Join:
    """Two alarms, the signal that joining them would give, and why they may be two signals after all."""

    alarm: AlarmRow
    other: AlarmRow
    signal: Candidate
    doubt: str | None


def preview_join(session: Session, alarm_id: int, other_id: int, period_days: float | None = None) -> Join:
    """What `join_alarms` would give. Nothing is stored.

    Unless it is given, the period is this alarm's, or else the other's, or else the time between two events.
    """
    alarm, other = _unmerged(session, alarm_id), get_alarm(session, other_id)
    if other_id == alarm_id or session.get_one(Alarm, other_id).star_pk != alarm.star_pk:
        raise InputError(f"expected another alarm of the same star; alarm {other_id} is on {other.star_id}")
    joined = _unmerged(session, other_id)
    signals = sorted((alarm.signal, joined.signal), key=lambda each: each.period_days is None)
    period = period_days or signals[0].period_days or abs(signals[0].epoch_bjd - signals[1].epoch_bjd)
    signal, _ = CorrectedStar(session, alarm.star_pk).fit(
        Guess(period, signals[0].epoch_bjd), signals, [alarm, joined]
    )
    return Join(
        get_alarm(session, alarm_id), other, signal, unrelatedness(alarm.signal, joined.signal, period_days)
    )


def join_alarms(
    session: Session,
    settings: RequestSettings,
    join: Join,
    *,
    actor: str,
    comment: str = "",
    sure: bool = False,
) -> AlarmRow:
    """Make the other alarm part of this one. Unless the person is `sure`, any doubt stands in `status`."""
    alarm, joined = session.get_one(Alarm, join.alarm.id), session.get_one(Alarm, join.other.id)
    joined.state, joined.merged_into_id = AlarmState.MERGED, alarm.id
    alarm.join_doubt = alarm.join_doubt or (None if sure else join.doubt)
    ids = {"alarm_id": alarm.id, "joined_alarm_id": joined.id}
    _record(
        session,
        settings,
        alarm.star_pk,
        CorrectionKind.JOIN,
        actor,
        comment,
        **ids,
        **_ephemeris(join.signal),
    )
    return get_alarm(session, join.alarm.id)


def raise_alarm(
    session: Session,
    settings: RequestSettings,
    field: str,
    star_id: str,
    guess: Guess,
    *,
    actor: str,
    comment: str = "",
) -> AlarmRow:
    """Raise an alarm that the search did not. It stays active, however weak, until this is undone."""
    field_id = find_field(session, field)
    lock_field(session, field_id)
    star = CorrectedStar(session, find_star(session, field_id, star_id))
    search = session.get(Search, (star.run.id, star.star.id)) if star.run else None
    if star.run is None or search is None or search.first_bjd is None:
        raise Clash(f"the last run had no data of {star_id}: `trufas run` comes first")
    signal = refold_star(session, field, star_id, guess)[0]
    alarm = new_alarm(star.run, search, signal)
    # The track says what the search made of it.
    alarm.state = AlarmState.FADED
    session.add(alarm)
    session.flush()
    session.add(track_point(alarm, search, alarm.raised_week, None))
    fitted = _ephemeris(signal)
    _record(
        session, settings, alarm.star_pk, CorrectionKind.RAISE, actor, comment, alarm_id=alarm.id, **fitted
    )
    return get_alarm(session, alarm.id)


def mask_stretch(
    session: Session,
    settings: RequestSettings,
    field: str,
    star_id: str,
    first_bjd: float,
    last_bjd: float,
    *,
    actor: str,
    comment: str = "",
) -> CorrectionRow:
    """Keep a stretch of a star's history out of its fits and searches. The samples stay stored."""
    field_id = find_field(session, field)
    change_id, star_pk = _change_histories(session, field_id), find_star(session, field_id, star_id)
    if not -math.inf < first_bjd < last_bjd < math.inf:
        raise InputError(f"expected the first time before the last; got {first_bjd:g} and {last_bjd:g}")
    if not ((time := load_history(session, star_pk).time) >= first_bjd)[time <= last_bjd].any():
        span = f", which runs from {time[0]:.3f} to {time[-1]:.3f}" if time.size else ""
        raise InputError(
            f"no unmasked sample of the history{span}, lies from {first_bjd:.3f} to {last_bjd:.3f}"
        )
    stretch = {"first_bjd": first_bjd, "last_bjd": last_bjd, "change_id": change_id}
    return _record(session, settings, star_pk, CorrectionKind.MASK, actor, comment, **stretch)


def report_follow_up(
    session: Session,
    settings: RequestSettings,
    request_id: int,
    outcome: FollowUpOutcome | None = None,
    transit_bjd: float | None = None,
    transit_err_minutes: float | None = None,
    *,
    actor: str,
    comment: str = "",
) -> FollowUpRow:
    """Record what a follow-up found or measured, and close it. Each replaces what it reported before."""
    alarm = _unmerged(session, get_follow_up(session, request_id).alarm_id)
    error_days = None if transit_err_minutes is None else transit_err_minutes / MINUTES_PER_DAY
    if (transit_bjd is None) != (error_days is None) or not (outcome or transit_bjd):
        raise InputError("expected an outcome, or a transit time with its error, or both")
    if transit_bjd is not None and error_days is not None:
        if outcome in UNTIMED_OUTCOMES:
            raise InputError(f"expected no transit time with the outcome {outcome}")
        # Not against its own earlier report, which may be the mistake that this one mends.
        before = CorrectedStar(session, alarm.star_pk).untimed(alarm)
        check_transit_time(before, (alarm.first_bjd, alarm.last_bjd), transit_bjd, error_days)
    report = {
        "request_id": request_id,
        "outcome": outcome,
        "epoch_bjd": transit_bjd,
        "epoch_err_days": error_days,
    }
    row = _record(
        session,
        settings,
        alarm.star_pk,
        CorrectionKind.FOLLOW_UP,
        actor,
        comment,
        alarm_id=alarm.id,
        **report,
    )
    said = ": ".join(filter(None, (row.what.partition(": ")[2], row.comment)))
    follow_reports(session, request_id, row.actor, said)
    return get_follow_up(session, request_id)


def undo_correction(
    session: Session, settings: RequestSettings, correction_id: int, *, actor: str, comment: str = ""
) -> CorrectionRow:
    """Take a correction back. Returns the new line of the log."""
    if (old := session.get(Correction, correction_id)) is None:
        raise NotFound(f"no correction {correction_id}")
    change_id = _change_histories(session, session.get_one(Star, old.star_pk).field_id)
    if not (row := list_corrections(session, correction_id=correction_id)[0]).in_force:
        why = f"was undone by correction {row.undone_by}" if row.undone_by else "is an undo: do the act again"
        raise Clash(f"correction {correction_id} {why}")
    if old.joined_alarm_id:
        session.get_one(Alarm, old.alarm_id).join_doubt = None
        parted = session.get_one(Alarm, old.joined_alarm_id)
        parted.state, parted.merged_into_id = AlarmState.FADED, None
        theirs = select(Review.id).where(Review.alarm_id == old.joined_alarm_id)
        handed_on = (DecisionInForce.alarm_id != old.joined_alarm_id, DecisionInForce.review_id.in_(theirs))
        session.execute(delete(DecisionInForce).where(*handed_on))
    ids = {"alarm_id": old.alarm_id, "undoes_id": correction_id, "change_id": change_id}
    undo = _record(session, settings, old.star_pk, CorrectionKind.UNDO, actor, comment, **ids)
    if row.request_id:
        said = f"the report ({row.what.partition(': ')[2]}) is undone"
        follow_reports(session, row.request_id, undo.actor, ": ".join(filter(None, (said, undo.comment))))
    return undo


def last_refit(session: Session, alarm_id: int) -> CorrectionRow:
    """The latest refit in force on an alarm."""
    alarm = get_alarm(session, alarm_id)
    for each in reversed(list_corrections(session, alarm.field, star_id=alarm.star_id)):
        if each.in_force and (each.kind, each.alarm_id) == (CorrectionKind.REFIT, alarm_id):
            return each
    raise InputError(f"alarm {alarm_id} has no refit to undo")


def _unmerged(session: Session, alarm_id: int) -> Alarm:
    alarm = locked(session, Alarm, alarm_id)
    if alarm.merged_into_id:
        raise Clash(f"alarm {alarm_id} was merged into alarm {alarm.merged_into_id}: correct that one")
    return alarm


def _change_histories(session: Session, field_id: int) -> int:
    """The id of the change that a mask or an undo is, with the field's locks taken in their order."""
    change_id = note_change(session, field_id).id
    lock_field(session, field_id)
    return change_id


def _ephemeris(signal: Candidate) -> dict[str, Any]:
    return vars(Guess.of(signal))


def _record(
    session: Session,
    settings: RequestSettings,
    star_pk: int,
    kind: CorrectionKind,
    actor: str,
    comment: str,
    **values: object,
) -> CorrectionRow:
    entry = Correction(
        star_pk=star_pk, kind=kind, actor=check_actor(actor), comment=check_comment(comment), **values
    )
    session.add(entry)
    session.flush()
    star = CorrectedStar(session, star_pk)
    if star.alarms:
        star.apply()
        field_id = star.star.field_id
        name_alarms(session, field_id, Alarm.star_pk == star_pk)
        weigh_decisions(session, field_id)
        hand_on_follow_ups(session, field_id, entry.actor)
        end_rest(session, star_pk)
        allocate(session, field_id, settings, corrected=star_pk)
    return list_corrections(session, correction_id=entry.id)[0]
