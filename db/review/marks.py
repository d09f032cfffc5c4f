"""Pins and vetoes: a person's word on a star's window, whatever its alarms."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.engine.rows import Listed
from trufas.db.fields import find_field, find_star, lock_field
from trufas.db.identity import is_star
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.fields import Field, Star
from trufas.db.models.requests import RequestKind
from trufas.db.models.reviews import Mark, StarMark
from trufas.db.requests.allocator import allocate, end_rest
from trufas.settings.requests import RequestSettings


@dataclass(frozen=True, kw_only=True)
class MarkRow(Listed):
    """A pin, a veto, or the clearing of one."""

    id: int
    field: str
    star_id: str
    mark: Mark
    comment: str
    actor: str
    recorded_at: datetime


def mark_star(
    session: Session,
    settings: RequestSettings,
    field: str,
    star_id: str,
    mark: Mark,
    *,
    actor: str,
    comment: str = "",
) -> MarkRow:
    """Pin a star to a window, veto it, or clear either. The field's requests follow at once."""
    field_id = find_field(session, field)
    star_pk = find_star(session, field_id, star_id)
    entry = StarMark(
        star_pk=star_pk, mark=Mark(mark), actor=check_actor(actor), comment=check_comment(comment)
    )
    lock_field(session, field_id)
    session.add(entry)
    end_rest(session, star_pk, RequestKind.RELEASE if entry.mark is Mark.CLEAR else None)
    allocate(session, field_id, settings)
    return _mark_row(entry, field, session.get_one(Star, star_pk).name)


def mark_in_force(session: Session, field: str, star_id: str) -> Mark | None:
    """A star's pin or veto, once nobody else can change it."""
    lock_field(session, field_id := find_field(session, field))
    find_star(session, field_id, star_id)
    return next((each.mark for each in list_marks(session, field, star_id=star_id)), None)


def list_marks(
    session: Session, field: str | None = None, *, star_id: str | None = None, log: bool = False
) -> list[MarkRow]:
    """The pins and vetoes in force, oldest first; with `log`, every one that was ever set or cleared."""
    query = (
        select(StarMark, Field.name, Star.name).join_from(StarMark, Star).join(Field).order_by(StarMark.id)
    )
    if field is not None:
        query = query.where(Star.field_id == find_field(session, field))
    if star_id is not None:
        query = query.where(is_star(star_id))
    rows = [_mark_row(*row) for row in session.execute(query)]
    latest = {(each.field, each.star_id): each.id for each in rows}
    return [
        each
        for each in rows
        if log or (each.id == latest[each.field, each.star_id] and each.mark is not Mark.CLEAR)
    ]


def _mark_row(entry: StarMark, field: str, star_id: str) -> MarkRow:
    return MarkRow(
        id=entry.id,
        field=field,
        star_id=star_id,
        mark=entry.mark,
        comment=entry.comment,
        actor=entry.actor,
        recorded_at=entry.recorded_at,
    )
