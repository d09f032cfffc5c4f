"""Reading stars' histories back from their deliveries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from sqlalchemy import ColumnElement, or_, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.packing import unpack
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Star
from trufas.pipeline.history import merge
from trufas.pipeline.lightcurve import LightCurve

# Few enough that memory stays flat when stars are at the fast cadence.
STARS_A_QUERY = 16


@dataclass(frozen=True)
class Pin:
    """The deliveries held at one moment: those up to an id, less those withdrawn by then."""

    last_delivery_id: int
    at: datetime


@dataclass(frozen=True, eq=False)
class DeliveredCurve:
    """One star's samples in one delivery."""

    delivery_id: int
    path: str
    curve: LightCurve


def held(pin: Pin | None) -> ColumnElement[bool]:
    """The condition on `Delivery` for being part of a history, now or at a pin."""
    if pin is None:
        return Delivery.withdrawn_at.is_(None)
    kept = or_(Delivery.withdrawn_at.is_(None), Delivery.withdrawn_at > pin.at)
    return (Delivery.id <= pin.last_delivery_id) & kept


def delivered_curves(
    session: Session, star_pks: Sequence[int], pin: Pin | None = None
) -> dict[int, list[DeliveredCurve]]:
    """Each star's deliveries in their order of arrival, contradicted samples included."""
    query = (
        select(Segment.star_pk, Segment.delivery_id, Delivery.path, Segment.packed, Segment.instrument)
        .join(Delivery)
        .where(Segment.star_pk.in_(star_pks), held(pin))
        .order_by(Segment.star_pk, Segment.delivery_id)
    )
    found: dict[int, list[DeliveredCurve]] = defaultdict(list)
    for star_pk, rows in groupby(session.execute(query), key=lambda row: row.star_pk):
        found[star_pk] = [
            DeliveredCurve(row.delivery_id, row.path, unpack(row.packed, row.instrument)) for row in rows
        ]
    return found


def load_histories(
    session: Session, star_pks: Sequence[int], pin: Pin | None = None
) -> Iterator[tuple[int, LightCurve]]:
    """Each star's key and history, in the order given, reading a few stars at a time."""
    for start in range(0, len(star_pks), STARS_A_QUERY):
        some = star_pks[start : start + STARS_A_QUERY]
        names = dict(session.execute(select(Star.id, Star.name).where(Star.id.in_(some))).all())
        deliveries = delivered_curves(session, some, pin)
        for star_pk in some:
            yield star_pk, merge([each.curve for each in deliveries[star_pk]], names[star_pk])


def load_history(session: Session, star_pk: int, pin: Pin | None = None) -> LightCurve:
    """One star's history. It is empty for a star with no data."""
    return next(load_histories(session, [star_pk], pin))[1]


def observed_stars(session: Session, field_id: int, pin: Pin | None = None) -> list[int]:
    """The keys of a field's stars that have had a delivery, withdrawn or not, in the order of their names."""
    delivered = select(Segment.star_pk).where(Segment.star_pk == Star.id)
    if pin is not None:
        delivered = delivered.where(Segment.delivery_id <= pin.last_delivery_id)
    return list(
        session.scalars(
            select(Star.id).where(Star.field_id == field_id, delivered.exists()).order_by(Star.name)
        )
    )
