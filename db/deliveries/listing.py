"""Listing deliveries."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import QUARANTINED, among
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field, find_star
from trufas.db.models.deliveries import Conflict, Delivery, Segment
from trufas.db.models.fields import Field


class Trouble(StrEnum):
    """Why a stored file is worth a look."""

    QUARANTINED = "quarantined"
    IN_CONFLICT = "in_conflict"
    ACCEPTED = "accepted"
    WITHDRAWN = "withdrawn"


_STANDS = Delivery.withdrawn_at.is_(None)
_TROUBLES = {
    Trouble.QUARANTINED: QUARANTINED,
    Trouble.IN_CONFLICT: _STANDS & Delivery.id.in_(select(Conflict.delivery_id)),
    Trouble.ACCEPTED: _STANDS & Delivery.accepted_by.is_not(None),
    Trouble.WITHDRAWN: ~_STANDS,
}


@dataclass(frozen=True)
class DeliveryRow(Listed):
    """A delivery as lists show it. `conflicts` counts its samples that contradicted stored ones.

    `Delivery` explains the rest. A file keeps its `quarantine_reason` once it is accepted.
    """

    id: int
    field: str
    path: str
    arrived_at: datetime
    stars: int
    samples: int
    first_bjd: float
    last_bjd: float
    conflicts: int
    withdrawn_at: datetime | None
    withdrawn_by: str | None
    withdrawn_reason: str | None
    quarantined: bool
    quarantine_reason: str | None
    accepted_by: str | None
    reading: dict[str, Any] | None


def list_deliveries(
    session: Session,
    field: str | None = None,
    *,
    star_id: str | None = None,
    problems: bool = False,
    quarantined: bool = False,
    ids: Collection[int] | None = None,
    last: int | None = None,
) -> list[DeliveryRow]:
    """Deliveries in their order of arrival: all, those of a field or its star, or those with a problem."""
    conditions: list[ColumnElement[bool]] = []
    if field is not None:
        field_id = find_field(session, field)
        conditions.append(Delivery.field_id == field_id)
        if star_id is not None:
            own = select(Segment.delivery_id).where(Segment.star_pk == find_star(session, field_id, star_id))
            conditions.append(Delivery.id.in_(own))
    if problems:
        conflicting = Delivery.id.in_(select(Conflict.delivery_id))
        conditions.append(Delivery.withdrawn_at.is_not(None) | conflicting | QUARANTINED)
    if quarantined:
        conditions.append(QUARANTINED)
    if ids is not None:
        conditions.append(among(ids))
    return _rows(session, *conditions, last=last)


def get_delivery(session: Session, delivery_id: int) -> DeliveryRow:
    """One delivery."""
    for row in _rows(session, among([delivery_id])):
        return row
    raise NotFound(f"no delivery {delivery_id}")


def troubled_ids(session: Session, field: str) -> dict[Trouble, Sequence[int]]:
    """A field's files with each kind of trouble, oldest first."""
    own = select(Delivery.id).where(Delivery.field_id == find_field(session, field)).order_by(Delivery.id)
    return {kind: session.scalars(own.where(condition)).all() for kind, condition in _TROUBLES.items()}


def _rows(session: Session, *conditions: ColumnElement[bool], last: int | None = None) -> list[DeliveryRow]:
    chosen = select(Delivery.id).where(*conditions).order_by(Delivery.id.desc()).limit(last)
    conflicts = select(func.coalesce(func.sum(Conflict.samples), 0)).where(
        Conflict.delivery_id == Delivery.id
    )
    query = (
        select(
            Delivery.id,
            Field.name.label("field"),
            Delivery.path,
            Delivery.arrived_at,
            func.count().label("stars"),
            func.sum(Segment.samples).cast(Segment.samples.type).label("samples"),
            func.min(Segment.first_bjd).label("first_bjd"),
            func.max(Segment.last_bjd).label("last_bjd"),
            conflicts.scalar_subquery().cast(Conflict.samples.type).label("conflicts"),
            Delivery.withdrawn_at,
            Delivery.withdrawn_by,
            Delivery.withdrawn_reason,
            QUARANTINED.label("quarantined"),
            Delivery.quarantine_reason,
            Delivery.accepted_by,
            Delivery.reading,
        )
        .join_from(Delivery, Field)
        .join(Segment, Segment.delivery_id == Delivery.id)
        .where(Delivery.id.in_(chosen))
        .group_by(Delivery.id, Field.name)
        .order_by(Delivery.id)
    )
    return [DeliveryRow(**row) for row in session.execute(query).mappings()]
