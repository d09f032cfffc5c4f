"""A field's lists of known objects, and the names that they give its alarms."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields

from sqlalchemy import ColumnElement, delete, func, insert, select
from sqlalchemy.orm import Session

from trufas.db.fields import lock_field
from trufas.db.identity import DELIVERED
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Known, Star
from trufas.pipeline.identity import may_be_one, star_key
from trufas.pipeline.known import KnownObject, identify, matching

# One and a half of Kepler's pixels. It allows for 15 years of most stars' proper motion.
_SAME_PLACE_DEG = 6 / 3600


class _Listed:
    """Objects by their keys, to be found by their star's number or position."""

    def __init__(self, objects: dict[int, KnownObject]) -> None:
        self.objects, self._keys = objects, defaultdict[str | int, list[int]](list)
        for key, each in objects.items():
            self._keys[star_key(each.star_id)[1]].append(key)
            if each.dec_deg is not None:
                self._keys[int(each.dec_deg // _SAME_PLACE_DEG)].append(key)

    @classmethod
    def stored(cls, session: Session, field_id: int, *conditions: ColumnElement[bool]) -> "_Listed":
        columns = (getattr(Known, each.name) for each in fields(KnownObject))
        rows = session.execute(select(Known.id, *columns).where(Known.field_id == field_id, *conditions))
        return cls({row_id: KnownObject(*values) for row_id, *values in rows})

    def named(self, star_id: str) -> list[int]:
        alike = self._keys.get(star_key(star_id)[1], ())
        return [key for key in alike if may_be_one(self.objects[key].star_id, star_id)]

    def on(self, star: Star) -> dict[int, KnownObject]:
        keys = self.named(f"{star.catalogue} {star.number}" if star.catalogue else star.name)
        if star.ra_deg is not None and star.dec_deg is not None:
            band, shrink = int(star.dec_deg // _SAME_PLACE_DEG), math.cos(math.radians(star.dec_deg))
            for key in (key for near in (band - 1, band, band + 1) for key in self._keys.get(near, ())):
                east = ((self.objects[key].ra_deg or 0.0) - star.ra_deg + 180) % 360 - 180
                north = (self.objects[key].dec_deg or 0.0) - star.dec_deg
                keys += [key] * (math.hypot(east * shrink, north) < _SAME_PLACE_DEG)
        return {key: self.objects[key] for key in sorted(keys)}


def store_known(session: Session, field_id: int, objects: Sequence[KnownObject]) -> int:
    """Add a list's objects in place of those that they replace, and name the field's alarms.

    Returns how many are on stars of the field.
    """
    lock_field(session, field_id)
    held = _Listed.stored(session, field_id)
    outdated = [key for new in objects for key in held.named(new.star_id) if new.replaces(held.objects[key])]
    session.execute(delete(Known).where(Known.id == func.any([*outdated, 0])))
    session.execute(insert(Known), [{"field_id": field_id} | vars(each) for each in objects])
    name_alarms(session, field_id)
    return count_on_stars(session, field_id, objects)


def count_on_stars(
    session: Session, field_id: int, objects: Sequence[KnownObject], *, with_data: bool = False
) -> int:
    """How many of these objects are on stars of the field, or on those that have had a delivery."""
    stars = session.scalars(select(Star).where(Star.field_id == field_id, *[DELIVERED] * with_data))
    listed = _Listed(dict(enumerate(objects)))
    return len({key for star in stars for key in listed.on(star)})


def name_alarms(session: Session, field_id: int, *conditions: ColumnElement[bool]) -> None:
    """Give each alarm the name and kind of the known object that it is, or none."""
    if not (held := _Listed.stored(session, field_id)).objects:
        return
    for star, alarm in session.execute(
        select(Star, Alarm).join_from(Alarm, Star).where(Alarm.field_id == field_id, *conditions)
    ):
        objects = list(held.on(star).values())
        found = identify(alarm.signal, objects) if objects else None
        alarm.known_as = (found.name or found.kind.value) if found else None
        alarm.known_kind = found.kind if found else None


def known_objects(session: Session, star: Star) -> list[KnownObject]:
    """Those on one star, oldest first."""
    alike = Known.star_id.contains(star.number or star.name, autoescape=True)
    if star.dec_deg is not None:
        alike |= func.abs(Known.dec_deg - star.dec_deg) < _SAME_PLACE_DEG
    return list(_Listed.stored(session, star.field_id, alike).on(star).values())


def known_matches(session: Session, alarm_id: int) -> list[KnownObject]:
    """Every object that an alarm may be. The first gives it its name."""
    alarm = session.get_one(Alarm, alarm_id)
    return matching(alarm.signal, known_objects(session, session.get_one(Star, alarm.star_pk)))
