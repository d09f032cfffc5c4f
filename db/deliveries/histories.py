"""Reading stars' histories back from their deliveries."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, CompoundSelect, func, or_, select, true
from sqlalchemy.orm import Session

from trufas.db.deliveries.packing import unpack
from trufas.db.fields import star_properties
from trufas.db.models.corrections import Correction, CorrectionKind, in_force
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Change, Position, Properties, Star
from trufas.pipeline.history import merge
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.times import from_clock
from trufas.pipeline.star import UNKNOWN_STAR

# Few enough that memory stays flat when stars are at the fast cadence.
STARS_A_QUERY = 16
# A history of whole weeks may run over by an exposure, or by the light's travel time.
WEEK_SLACK_DAYS = 0.02
_MASK = Correction.kind == CorrectionKind.MASK


@dataclass(frozen=True)
class Pin:
    """What a field held at one point of its history: its deliveries and its `Change`s up to these ids."""

    last_delivery_id: int
    last_change_id: int


@dataclass(frozen=True, eq=False)
class DeliveredCurve:
    """One star's samples in one delivery: as they are `stored`, and as a `curve` in BJD(TDB)."""

    delivery_id: int
    path: str
    stored: LightCurve
    curve: LightCurve


def week_of(first_bjd: float | None, last_bjd: float | None) -> int:
    """The length of a history in weeks begun; 0 for no history."""
    if first_bjd is None or last_bjd is None:
        return 0
    return max(math.ceil((last_bjd - first_bjd - WEEK_SLACK_DAYS) / 7), 1)


def latest_delivery_id(session: Session, field_id: int) -> int:
    """The id of the field's newest delivery, or 0."""
    return session.scalar(select(func.max(Delivery.id)).where(Delivery.field_id == field_id)) or 0


def latest_change_id(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> int:
    """The id of the field's newest change, of those that meet these conditions, or 0."""
    return session.scalar(select(func.max(Change.id)).where(Change.field_id == field_id, *conditions)) or 0


def held(pin: Pin | None) -> ColumnElement[bool]:
    """The condition on `Delivery` for being part of a history, now or at a pin."""
    admitted = Delivery.admitted_at.is_not(None)
    if pin is None:
        return admitted & Delivery.withdrawn_at.is_(None)
    kept = or_(Delivery.withdrawn_at.is_(None), Delivery.withdrawn_in > pin.last_change_id)
    return admitted & _admitted_by(pin) & kept


def _admitted_by(pin: Pin) -> ColumnElement[bool]:
    return (Delivery.id <= pin.last_delivery_id) & (Delivery.admitted_in <= pin.last_change_id)


def delivered_curves(
    session: Session, star_pks: Sequence[int], pin: Pin | None = None, among: Sequence[int] | None = None
) -> dict[int, list[DeliveredCurve]]:
    """Each star's deliveries, or those `among` some, in their order of arrival. Contradicted samples stay."""
    query = (
        select(Segment.star_pk, Segment.delivery_id, Delivery.path, Segment.packed, Segment.instrument)
        .add_columns(Segment.clock)
        .join(Delivery)
        .where(Segment.star_pk.in_(star_pks), held(pin), true() if among is None else Delivery.id.in_(among))
        .order_by(Segment.star_pk, Segment.delivery_id)
    )
    rows = session.execute(query).all()
    positions = star_positions(session, star_pks, pin) if any(row.clock for row in rows) else {}
    found: dict[int, list[DeliveredCurve]] = defaultdict(list)
    for row in rows:
        curve = stored = unpack(row.packed, row.instrument)
        if row.clock:
            star = positions.get(row.star_pk, StarInfo(""))
            curve = replace(stored, time=from_clock(stored.time, row.clock, star))
        found[row.star_pk].append(DeliveredCurve(row.delivery_id, row.path, stored, curve))
    return found


def star_positions(session: Session, star_pks: Sequence[int], pin: Pin | None) -> dict[int, StarInfo]:
    """Those of the stars that have one, now or at a pin."""
    known = select(Position).where(
        Position.star_pk.in_(star_pks), Position.change_id <= pin.last_change_id if pin else true()
    )
    return {
        each.star_pk: StarInfo("", each.ra_deg, each.dec_deg)
        for each in session.scalars(known.order_by(Position.id))
    }


def changed_stars(field_id: int, earlier: Pin, later: Pin) -> CompoundSelect:
    """The stars whose history differs between two pins: by a delivery, position, property or mask."""
    of_field = select(Segment.star_pk).join(Delivery).where(Delivery.field_id == field_id)
    first, last = sorted((earlier.last_change_id, later.last_change_id))
    moved = select(Position.star_pk).where(Position.change_id.between(first + 1, last))
    retimed = of_field.where(Segment.clock.is_not(None), Segment.star_pk.in_(moved))
    resized = select(Properties.star_pk).where(Properties.change_id.between(first + 1, last))
    masked = select(Correction.star_pk).where(_MASK, in_force(first) != in_force(last))
    return of_field.where(held(earlier) != held(later)).union(retimed, resized, masked)


def star_masks(session: Session, star_pks: Sequence[int], pin: Pin | None = None) -> list[Correction]:
    """The stretches that people keep out of these stars' searches, now or at a pin."""
    masks = select(Correction).where(
        _MASK, Correction.star_pk.in_(star_pks), in_force(pin.last_change_id if pin else None)
    )
    return list(session.scalars(masks.order_by(Correction.id)))


def unmasked(history: LightCurve, masks: Sequence[Correction]) -> LightCurve:
    """The samples outside these masks."""
    for mask in masks:
        first, last = mask.first_bjd or 0.0, mask.last_bjd or 0.0
        history = history.select((history.time < first) | (history.time > last))
    return history


def load_histories(
    session: Session, star_pks: Sequence[int], pin: Pin | None = None, *, whole: bool = False
) -> Iterator[tuple[int, LightCurve]]:
    """Each star's key and history, in the order given. Only a `whole` one keeps its masked stretches."""
    for start in range(0, len(star_pks), STARS_A_QUERY):
        some = star_pks[start : start + STARS_A_QUERY]
        names = dict(session.execute(select(Star.id, Star.name).where(Star.id.in_(some))).all())
        deliveries = delivered_curves(session, some, pin)
        properties = star_properties(session, some, pin.last_change_id if pin else None)
        masks = [] if whole else star_masks(session, some, pin)
        for star_pk in some:
            history = merge([each.curve for each in deliveries[star_pk]], names[star_pk])
            history = unmasked(history, [each for each in masks if each.star_pk == star_pk])
            yield star_pk, replace(history, star=properties.get(star_pk, UNKNOWN_STAR))


def load_history(
    session: Session, star_pk: int, pin: Pin | None = None, *, whole: bool = False
) -> LightCurve:
    """One star's history. It is empty for a star with no data."""
    return next(load_histories(session, [star_pk], pin, whole=whole))[1]


def observed_stars(session: Session, field_id: int, pin: Pin | None = None) -> list[int]:
    """The keys of a field's stars whose history has had a delivery, withdrawn or not, by name."""
    delivered = select(Segment.star_pk).join(Delivery).where(Segment.star_pk == Star.id)
    delivered = delivered.where(Delivery.admitted_at.is_not(None))
    if pin is not None:
        delivered = delivered.where(_admitted_by(pin))
    return list(
        session.scalars(
            select(Star.id).where(Star.field_id == field_id, delivered.exists()).order_by(Star.name)
        )
    )
