"""People's decisions on alarms. A run never alters one: it can only flag that the evidence has changed."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.alarms.listing import get_alarm
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import Clash
from trufas.db.fields import find_field, locked
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.fields import Field, Star
from trufas.db.models.reviews import Decision, DecisionInForce, Review
from trufas.db.requests.allocator import allocate, end_rest
from trufas.pipeline.ephemeris import same_period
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


def decide(
    session: Session,
    settings: RequestSettings,
    alarm_id: int,
    decision: Decision,
    *,
    actor: str,
    comment: str = "",
    replaces: int | None,
) -> ReviewRow:
    """Record a decision. The field's requests follow at once.

    `replaces` is the alarm's `review_id` as the person saw it: None if it was undecided.

    Raises:
        Clash: Another decision is in force than the one that the person saw, or the alarm was merged.
    """
    actor, comment, decision = check_actor(actor), check_comment(comment), Decision(decision)
    alarm = locked(session, Alarm, alarm_id)
    if alarm.state is AlarmState.MERGED:
        raise Clash(f"alarm {alarm_id} was merged into alarm {alarm.merged_into_id}: decide that one")
    now = get_alarm(session, alarm_id)
    if now.review_id != replaces:
        if now.review_id is None:
            raise Clash(f"alarm {alarm_id} is undecided, so there is no review {replaces} to replace")
        raise Clash(
            f"{now.decided_by} decided alarm {alarm_id} at {now.decided_at:%Y-%m-%d %H:%M} UTC: "
            + str(now.decision)
            + (f' ("{now.comment}")' if now.comment else "")
            + f", in review {now.review_id}"
        )
    review = Review(
        alarm_id=alarm_id,
        decision=decision,
        comment=comment,
        actor=actor,
        candidate=alarm.candidate,
        was_active=alarm.state is AlarmState.ACTIVE,
    )
    session.add(review)
    session.flush()
    session.merge(DecisionInForce(alarm_id=alarm_id, review_id=review.id, evidence_changed=None))
    if decision is not Decision.DEFER:
        end_rest(session, alarm.star_pk)
    allocate(session, alarm.field_id, settings)
    return _row(review, now.field, now.star_id)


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
    """After a run: hand on the decisions of merged alarms, and flag those whose evidence has changed much."""
    decided = (
        select(DecisionInForce, Alarm, Review)
        .join(Alarm, Alarm.id == DecisionInForce.alarm_id)
        .join(Review, Review.id == DecisionInForce.review_id)
        .where(Alarm.field_id == field_id)
        .order_by(Review.id.desc())
    )
    rows = session.execute(decided).all()
    decided_ids = {alarm.id for _, alarm, _ in rows}
    for _, alarm, review in rows:
        if alarm.merged_into_id is not None and alarm.merged_into_id not in decided_ids:
            decided_ids.add(alarm.merged_into_id)
            session.add(DecisionInForce(alarm_id=alarm.merged_into_id, review_id=review.id))
    for in_force, alarm, review in session.execute(decided.where(Alarm.state != AlarmState.MERGED)).all():
        in_force.evidence_changed = "; ".join(_changes(review, alarm)) or None


def _changes(review: Review, alarm: Alarm) -> list[str]:
    then, now = Candidate.from_dict(review.candidate), alarm.signal
    active = alarm.state is AlarmState.ACTIVE
    # A rejected signal should weaken and an accepted one should grow: neither is news.
    rejected, accepted = review.decision is Decision.REJECT, review.decision is Decision.ACCEPT
    changes = []
    if active != review.was_active and not (accepted if active else rejected):
        changes.append("it is active again" if active else "it has faded")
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
    )
