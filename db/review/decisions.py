"""People's decisions on alarms. A run never alters one: it can only flag that the evidence has changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.alarms.listing import AlarmRow, get_alarm
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import Clash
from trufas.db.fields import find_field, lock_field
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.fields import Field, Star
from trufas.db.models.reviews import Decision, DecisionInForce, Reason, Review
from trufas.db.requests.allocator import allocate, end_rest
from trufas.pipeline.detection.linking import KnownSignal, likeness, unrelatedness
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.errors import InputError
from trufas.pipeline.planning.outcomes import NOTHING_SEEN
from trufas.pipeline.results import Candidate
from trufas.settings.requests import RequestSettings

# A depth or an S/N that has moved by this factor is other evidence than the person saw.
MUCH = 1.5


@dataclass(frozen=True, kw_only=True)
class ReviewRow(Listed):
    """One decision, with the period and S/N that the person saw."""

    id: int
    alarm_id: int
    field: str
    star_id: str
    decision: Decision
    comment: str
    actor: str
    recorded_at: datetime
    period_days: float | None
    snr: float
    reason: Reason | None


@dataclass(frozen=True)
class Seen:
    """An alarm as a person saw it. `review_id` is None if it was undecided, and `revision` if not said."""

    review_id: int | None = None
    revision: int | None = None


class AlreadyDecided(Clash):
    """Another review is in force on an alarm than the one that the person saw."""

    def __init__(self, alarm_id: int, review_id: int, cause: str) -> None:
        super().__init__(cause)
        self.alarm_id, self.review_id = alarm_id, review_id


def decide(
    session: Session,
    settings: RequestSettings,
    alarm_id: int,
    decision: Decision,
    *,
    actor: str,
    comment: str = "",
    reason: Reason | None = None,
    replaces: int | None,
    revision: int | None = None,
) -> ReviewRow:
    """`decide_all` for one alarm."""
    chosen = {alarm_id: Seen(replaces, revision)}
    return decide_all(session, settings, chosen, decision, actor=actor, comment=comment, reason=reason)[0]


def decide_all(
    session: Session,
    settings: RequestSettings,
    chosen: Mapping[int, Seen],
    decision: Decision,
    *,
    actor: str,
    comment: str = "",
    reason: Reason | None = None,
) -> list[ReviewRow]:
    """Record one decision on several alarms, all or none. Their fields' requests follow at once.

    Raises:
        Clash: An alarm was merged, or its decision or its figures are not those that the person saw.
    """
    actor, comment, decision = check_actor(actor), check_comment(comment), Decision(decision)
    if decision is Decision.NOTE and not comment:
        raise InputError("expected a comment: a note has nothing else")
    field_ids = sorted(set(session.scalars(select(Alarm.field_id).where(Alarm.id.in_(chosen)))))
    for field_id in field_ids:
        lock_field(session, field_id)
    rows = []
    for alarm_id, seen in chosen.items():
        now, alarm = get_alarm(session, alarm_id), session.get_one(Alarm, alarm_id)
        _check_unchanged(now, decision, seen, actor)
        review = Review(
            alarm_id=alarm_id,
            decision=decision,
            reason=reason and Reason(reason),
            comment=comment,
            actor=actor,
            candidate=alarm.candidate,
            was_active=alarm.state is AlarmState.ACTIVE,
        )
        session.add(review)
        session.flush()
        if decision is Decision.UNDO:
            _take_back(session, alarm)
        elif decision is not Decision.NOTE:
            session.merge(DecisionInForce(alarm_id=alarm_id, review_id=review.id, evidence_changed=None))
        if decision not in (Decision.UNDO, Decision.NOTE):
            alarm.join_doubt = None
        if decision not in (Decision.DEFER, Decision.NOTE):
            end_rest(session, alarm.star_pk)
        rows.append(_row(review, now.field, now.star_id))
    for field_id in field_ids if decision is not Decision.NOTE else ():
        allocate(session, field_id, settings)
    return rows


def _check_unchanged(now: AlarmRow, decision: Decision, seen: Seen, actor: str) -> None:
    if now.state is AlarmState.MERGED:
        raise Clash(
            f"alarm {now.id} of {now.star_id} was merged into alarm {now.merged_into_id}: decide that one"
        )
    if now.review_id is None and decision is Decision.UNDO:
        raise Clash(f"alarm {now.id} is undecided, so there is nothing to undo")
    if decision is Decision.NOTE:
        return
    if decision is not Decision.UNDO and seen.revision not in (None, now.revision):
        signal = now.candidate
        at = f"at {signal.period_days:.5f} d" if signal.period_days else "one event"
        raise Clash(
            f"alarm {now.id} of {now.star_id} has changed since you saw it, by a run or a correction: "
            f"it is now {at}, {now.state}, with S/N {signal.snr:.1f}. Look at it again"
        )
    # One's own decision cannot be taken back unawares.
    is_own_undo = decision is Decision.UNDO and seen.review_id is None and now.decided_by == actor
    if now.review_id == seen.review_id or is_own_undo:
        return
    if now.review_id is None:
        raise Clash(
            f"alarm {now.id} of {now.star_id} is undecided, so there is no review {seen.review_id} to replace"
        )
    raise AlreadyDecided(
        now.id,
        now.review_id,
        f"{now.decided_by} decided alarm {now.id} of {now.star_id} at {now.decided_at:%Y-%m-%d %H:%M} UTC: "
        + str(now.decision)
        + (f' ("{now.comment}")' if now.comment else "")
        + f", in review {now.review_id}",
    )


def _take_back(session: Session, alarm: Alarm) -> None:
    """Put back the alarm's own decision from before the one in force, or none."""
    standing: list[Review] = []
    for review in session.scalars(select(Review).where(Review.alarm_id == alarm.id).order_by(Review.id)):
        if review.decision is Decision.UNDO:
            del standing[-1:]
        elif review.decision is not Decision.NOTE:
            standing.append(review)
    in_force = session.get_one(DecisionInForce, alarm.id)
    if standing:
        in_force.review_id = standing[-1].id
        in_force.evidence_changed = "; ".join(_changes(standing[-1], alarm)) or None
    else:
        session.delete(in_force)


def list_reviews(
    session: Session, field: str | None = None, *, alarm_id: int | None = None
) -> list[ReviewRow]:
    """The log of decisions, oldest first. An alarm's includes those on the alarms that merged into it."""
    query = (
        select(Review, Field.name, Star.name)
        .join_from(Review, Alarm)
        .join(Star, Star.id == Alarm.star_pk)
        .join(Field, Field.id == Alarm.field_id)
        .order_by(Review.id)
    )
    if field is not None:
        query = query.where(Alarm.field_id == find_field(session, field))
    if alarm_id is not None:
        family, heirs = set(), {get_alarm(session, alarm_id).id}
        while heirs:
            family |= heirs
            heirs = set(session.scalars(select(Alarm.id).where(Alarm.merged_into_id.in_(heirs)))) - family
        query = query.where(Review.alarm_id.in_(family))
    return [_row(*row) for row in session.execute(query)]


def weigh_decisions(session: Session, field_id: int) -> None:
    """Hand on the decisions of merged alarms, and flag those whose evidence has changed much."""
    decided = (
        select(DecisionInForce, Alarm, Review)
        .join(Alarm, Alarm.id == DecisionInForce.alarm_id)
        .join(Review, Review.id == DecisionInForce.review_id)
        .where(Alarm.field_id == field_id)
        .order_by(Review.id.desc())
    )
    rows = session.execute(decided).all()
    undone = session.scalars(select(Review.alarm_id).where(Review.decision == Decision.UNDO))
    decided_ids = {*(alarm.id for _, alarm, _ in rows), *undone}
    for _, alarm, review in rows:
        if (
            alarm.merged_into_id is not None
            and alarm.merged_into_id not in decided_ids
            and _is_carried_on(session, alarm)
        ):
            decided_ids.add(alarm.merged_into_id)
            session.add(DecisionInForce(alarm_id=alarm.merged_into_id, review_id=review.id))
    for in_force, alarm, review in session.execute(decided.where(Alarm.state != AlarmState.MERGED)).all():
        in_force.evidence_changed = "; ".join(_changes(review, alarm)) or None


def _is_carried_on(session: Session, merged: Alarm) -> bool:
    """Whether its heir is the same signal. A decision on a chance pairing says nothing of the true ones."""
    by_a_run = session.get_one(AlarmUpdate, (merged.id, merged.updated_run_id)).state is AlarmState.MERGED
    heir = session.get_one(Alarm, merged.merged_into_id)
    if by_a_run:
        return likeness(KnownSignal(merged.signal, merged.first_bjd, merged.last_bjd), heir.signal) > 0
    return unrelatedness(heir.signal, merged.signal) is None


def _changes(review: Review, alarm: Alarm) -> list[str]:
    then, now = Candidate.from_dict(review.candidate), alarm.signal
    active = alarm.state is AlarmState.ACTIVE
    # A rejected signal should weaken and an accepted one should grow: neither is news.
    rejected, accepted = review.decision is Decision.REJECT, review.decision is Decision.ACCEPT
    changes = []
    if active != review.was_active and not (accepted if active else rejected):
        changes.append("it is active again" if active else "it has faded")
    if now.odds.count(NOTHING_SEEN) > then.odds.count(NOTHING_SEEN) and not rejected:
        changes.append("follow-up saw nothing")
    if now.verdict != then.verdict:
        changes.append(f"verdict {then.verdict or 'none'} to {now.verdict or 'none'}")
    if then.period_days and now.period_days:
        if not same_period(now.period_days, then.period_days):
            changes.append(f"period {then.period_days:.4f} to {now.period_days:.4f} d")
    elif then.period_days or now.period_days:
        changes.append(
            f"it now has a period, {now.period_days:.4f} d" if now.period_days else "it lost its period"
        )
    if (now.snr > MUCH * then.snr and not accepted) or (then.snr > MUCH * now.snr and not rejected):
        changes.append(f"S/N {then.snr:.1f} to {now.snr:.1f}")
    if max(now.depth_ppm, then.depth_ppm) > MUCH * min(now.depth_ppm, then.depth_ppm):
        changes.append(f"depth {then.depth_ppm:.0f} to {now.depth_ppm:.0f} ppm")
    return changes


def _row(review: Review, field: str, star_id: str) -> ReviewRow:
    return ReviewRow(
        id=review.id,
        alarm_id=review.alarm_id,
        field=field,
        star_id=star_id,
        decision=review.decision,
        comment=review.comment,
        actor=review.actor,
        recorded_at=review.recorded_at,
        period_days=review.candidate["period_days"],
        snr=review.candidate["snr"],
        reason=review.reason,
    )
