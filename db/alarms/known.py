"""A field's lists of known objects, and the names that they give its alarms."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields

from sqlalchemy import ColumnElement, delete, insert, select
from sqlalchemy.orm import Session

from trufas.db.fields import lock_field
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Known, Star
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.known import KnownObject, identify, star_key


def store_known(session: Session, field_id: int, objects: Sequence[KnownObject]) -> int:
    """Add a list's objects, and name the field's alarms. Returns how many are on stars of the field.

    An object replaces the earlier one of its star that has its name, or that has no name and its period.
    """
    lock_field(session, field_id)
    held = _by_number(session, field_id)
    outdated = [
        row_id
        for new in objects
        for row_id, old in _of_star(held, new.star_id).items()
        if old.name == new.name
        and (new.name or old.period_days == new.period_days or same_period(old.period_days, new.period_days))
    ]
    session.execute(delete(Known).where(Known.id.in_(outdated)))
    session.execute(insert(Known), [{"field_id": field_id} | vars(each) for each in objects])
    name_alarms(session, field_id)
    listed = _group(dict(enumerate(objects)))
    stars = session.scalars(select(Star.name).where(Star.field_id == field_id))
    return len({n for star_id in stars for n in _of_star(listed, star_id)})


def name_alarms(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> None:
    """Give each alarm the name and kind of the known object that it is, or none."""
    if not (held := _by_number(session, field_id)):
        return
    for star_id, alarm in session.execute(
        select(Star.name, Alarm).join_from(Alarm, Star).where(Alarm.field_id == field_id, *conditions)
    ):
        objects = list(_of_star(held, star_id).values())
        found = identify(alarm.signal, objects) if objects else None
        alarm.known_as = (found.name or found.kind.value) if found else None
        alarm.known_kind = found.kind if found else None


Grouped = dict[str, dict[int, KnownObject]]


def _by_number(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> Grouped:
    columns = (getattr(Known, each.name) for each in fields(KnownObject))
    rows = session.execute(
        select(Known.id, *columns).where(Known.field_id == field_id, *conditions).order_by(Known.id)
    )
    return _group({row_id: KnownObject(*values) for row_id, *values in rows})


def _group(objects: dict[int, KnownObject]) -> Grouped:
    grouped: Grouped = defaultdict(dict)
    for key, each in objects.items():
        grouped[star_key(each.star_id)[1]][key] = each
    return grouped


def _of_star(grouped: Grouped, star_id: str) -> dict[int, KnownObject]:
    catalogue, number = star_key(star_id)
    alike = grouped.get(number, {}).items()
    return {key: each for key, each in alike if not catalogue or star_key(each.star_id)[0] in ("", catalogue)}


def known_objects(session: Session, field_id: int, star_id: str) -> list[KnownObject]:
    """Those on one star, oldest first."""
    alike = Known.star_id.contains(star_key(star_id)[1], autoescape=True)
    return list(_of_star(_by_number(session, field_id, alike), star_id).values())
