"""Letting stored files into the histories: if nothing is in doubt, or when a person accepts them."""

from collections.abc import Collection, Sequence

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Row,
    ScalarSelect,
    Select,
    any_,
    func,
    literal,
    select,
    update,
)
from sqlalchemy.orm import Session, aliased

from trufas.db.deliveries.doubts import WAITING, find_doubts
from trufas.db.deliveries.histories import delivered_curves
from trufas.db.deliveries.report import Contradiction, IngestReport, QuarantinedFile
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Clash, NotFound
from trufas.db.fields import note_change
from trufas.db.logs import SERVICE, check_actor
from trufas.db.models.deliveries import Conflict, Delivery, Segment
from trufas.db.models.fields import Star
from trufas.pipeline.arrays import SECONDS_PER_DAY
from trufas.pipeline.history import SAME_TIME_S, compare, merge

QUARANTINED = WAITING & Delivery.quarantine_reason.is_not(None)
# Fewer samples can have the same fluxes by chance.
_FEWEST_TO_REPEAT = 30


def check_deliveries(session: Session, field_id: int, report: IngestReport) -> None:
    """Admit or quarantine all that waits. What was quarantined before is admitted once its doubt is gone."""
    hold(session, Lock.DELIVERIES, field_id)
    waiting = (Delivery.field_id == field_id, WAITING)
    if not session.scalar(select(select(Delivery.id).where(*waiting).exists())):
        return
    doubts = find_doubts(session, field_id)
    for delivery in session.scalars(select(Delivery).where(among(doubts)).order_by(Delivery.id)):
        if delivery.quarantine_reason is None:
            report.quarantined.append(QuarantinedFile(delivery.id, delivery.path, doubts[delivery.id]))
        delivery.quarantine_reason = doubts[delivery.id]
    admit(session, field_id, [WAITING, ~among(doubts)], SERVICE, report)


def accept(session: Session, delivery_ids: Collection[int], actor: str) -> IngestReport:
    """Let quarantined files into the histories, all or none. The next run searches them.

    Raises:
        NotFound: One of them does not exist.
        Clash: One of them is not in quarantine.
    """
    actor, report = check_actor(actor), IngestReport()
    fields = dict(session.execute(select(Delivery.id, Delivery.field_id).where(among(delivery_ids))).all())
    if missing := sorted(set(delivery_ids) - set(fields)):
        raise NotFound(f"no delivery {missing[0]}; `trufas deliveries --quarantined` lists those that wait")
    for field_id in sorted(set(fields.values())):
        hold(session, Lock.DELIVERIES, field_id)
    if other := session.scalar(select(func.min(Delivery.id)).where(among(delivery_ids), ~QUARANTINED)):
        raise Clash(f"delivery {other} is not in quarantine")
    for field_id in sorted(set(fields.values())):
        admit(session, field_id, [among(delivery_ids)], actor, report)
    return report


def count_quarantined(session: Session, field_id: int) -> int:
    """How many of a field's files wait for a person."""
    return session.execute(
        select(func.count()).where(Delivery.field_id == field_id, QUARANTINED)
    ).scalar_one()


def among(delivery_ids: Collection[int]) -> ColumnElement[bool]:
    """The condition on `Delivery` for being one of these, however many they are."""
    return Delivery.id == any_(
        literal([each for each in delivery_ids if abs(each) < 2**63], ARRAY(BigInteger))
    )


def admit(
    session: Session, field_id: int, chosen: Sequence[ColumnElement[bool]], actor: str, report: IngestReport
) -> None:
    """Let these waiting files into the histories. The `actor` answers for those that were in doubt."""
    change = note_change(session, field_id)
    changing = (
        update(Delivery).where(Delivery.field_id == field_id).execution_options(synchronize_session=False)
    )
    session.execute(changing.where(*chosen, QUARANTINED).values(accepted_by=actor))
    session.execute(changing.where(*chosen).values(admitted_at=change.recorded_at, admitted_in=change.id))
    repeated: dict[int, bool] = {}
    for row in session.execute(_admitted(change.id).execution_options(yield_per=5000)):
        new = _compare_overlap(session, row, report) if row.overlapped else row.samples
        report.samples_new += new
        same_fluxes = row.same_fluxes and row.scatter > 0 and row.samples >= _FEWEST_TO_REPEAT
        repeated[row.delivery_id] = repeated.get(row.delivery_id, True) and (same_fluxes or not new)
    repeats = [delivery_id for delivery_id, whole in repeated.items() if whole]
    report.files_repeated += len(repeats)
    session.execute(changing.where(among(repeats)).values(repeats=True))


def _admitted(change_id: int) -> Select:
    """Each segment admitted by this change, and what it shares with the earlier ones of its history."""
    old, its = aliased(Segment), aliased(Delivery)
    earlier = (its.admitted_in < change_id) | (
        (its.admitted_in == change_id) & (its.id < Segment.delivery_id)
    )
    # As a subquery of each row, so that the plan holds while the tables' statistics are out of date.
    in_history = (
        select(earlier & its.withdrawn_at.is_(None)).where(its.id == old.delivery_id).correlate(old, Segment)
    )
    before = select(func.array_agg(old.delivery_id)).where(old.star_pk == Segment.star_pk)
    margin = SAME_TIME_S / SECONDS_PER_DAY
    overlap = (old.first_bjd < Segment.last_bjd + margin) & (old.last_bjd > Segment.first_bjd - margin)

    def sharing(condition: ColumnElement[bool]) -> ScalarSelect:
        others = before.where(condition, old.delivery_id != Segment.delivery_id, in_history.scalar_subquery())
        return others.correlate(Segment).scalar_subquery()

    return (
        select(Segment.star_pk, Segment.delivery_id, Segment.samples, Segment.scatter, Delivery.path)
        .add_columns(
            sharing(overlap).label("overlapped"),
            sharing(old.flux_crc == Segment.flux_crc).label("same_fluxes"),
        )
        .join_from(Segment, Delivery)
        .where(Delivery.admitted_in == change_id)
        .order_by(Segment.delivery_id, Segment.star_pk)
    )


def _compare_overlap(session: Session, row: Row, report: IngestReport) -> int:
    """Count a segment's repeated and contradicting samples, and return the number of its new ones."""
    found = delivered_curves(session, [row.star_pk], among=[*row.overlapped, row.delivery_id])[row.star_pk]
    curves = {each.delivery_id: each.curve for each in found}
    curve = curves.pop(row.delivery_id)
    known, differ = compare(merge(list(curves.values())), curve)
    report.samples_repeated += int((known & ~differ).sum())
    if (times := curve.time[differ]).size:
        first, last = float(times[0]), float(times[-1])
        session.add(
            Conflict(
                delivery_id=row.delivery_id,
                star_pk=row.star_pk,
                samples=times.size,
                first_bjd=first,
                last_bjd=last,
            )
        )
        report.conflicts.append(
            Contradiction(row.path, session.get_one(Star, row.star_pk).name, times.size, first, last)
        )
    return int((~known).sum())
