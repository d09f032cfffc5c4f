"""Listing deliveries, and withdrawing wrong ones. A withdrawn one stays stored, outside every history."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, func, or_, select, update
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import QUARANTINED
from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound, database_time
from trufas.db.fields import find_field, find_star
from trufas.db.models.deliveries import Conflict, Delivery, Segment
from trufas.db.models.fields import Field

_MAX_ID_DIGITS = 18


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
        conditions.append(Delivery.id.in_(ids))
    return _rows(session, *conditions, last=last)


def quarantined_ids(session: Session, field: str) -> Sequence[int]:
    """Those of a field's files that wait for a person, oldest first."""
    waiting = select(Delivery.id).where(Delivery.field_id == find_field(session, field), QUARANTINED)
    return session.scalars(waiting.order_by(Delivery.id)).all()


def withdraw(
    session: Session, field: str, targets: Sequence[str], actor: str, reason: str
) -> list[DeliveryRow]:
    """Take deliveries out of their histories. Returns those that were not withdrawn before.

    A target is a delivery's id, or the path of a file or folder as it was ingested. Where a file was
    rewritten, its path means every version.

    Raises:
        NotFound: A target matches no delivery of the field. Nothing is withdrawn.
    """
    field_id = find_field(session, field)
    hold(session, Lock.DELIVERIES, field_id)
    of_field = Delivery.field_id == field_id
    for target in targets:
        if not session.scalar(select(select(Delivery.id).where(of_field, _matching(target)).exists())):
            raise NotFound(f"{target}: field {field} has no such delivery; `trufas deliveries` lists them")
    now = database_time(session)
    session.execute(
        update(Delivery)
        .where(of_field, Delivery.withdrawn_at.is_(None), or_(*map(_matching, targets)))
        .values(withdrawn_at=now, withdrawn_by=storable(actor), withdrawn_reason=storable(reason)),
        execution_options={"synchronize_session": False},
    )
    return _rows(session, of_field, Delivery.withdrawn_at == now)


def _matching(target: str) -> ColumnElement[bool]:
    if target.isascii() and target.isdigit() and len(target) <= _MAX_ID_DIGITS:
        return Delivery.id == int(target)
    if not target:
        raise NotFound("expected a delivery's id or path; got an empty word")
    path = Path(target)
    spellings = {
        storable(each) for each in (path.absolute(), path.resolve(), os.path.normpath(path.absolute()))
    }
    inside = (Delivery.path.startswith(each.rstrip("/") + "/", autoescape=True) for each in spellings)
    return or_(Delivery.path.in_(spellings), *inside)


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
