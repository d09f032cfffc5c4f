"""Fields, and the stars in them."""

import re
import shlex
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TypeVar

from sqlalchemy import ColumnElement, func, select, true
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Clash, NotFound
from trufas.db.identity import STORED, is_star, resolve_stars, stars_like
from trufas.db.logs import SERVICE
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Change, Field, FieldEvent, Position, Properties, Star
from trufas.db.models.requests import Request
from trufas.pipeline.errors import InputError
from trufas.pipeline.identity import may_be_one, star_key
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.tables.limits import MAX_STAR_ID_LENGTH
from trufas.pipeline.star import UNKNOWN_STAR, StarProperties
from trufas.settings.load import Settings, check_field_name

Locked = TypeVar("Locked", Alarm, Request)
_FACTS = ("ra_deg", "dec_deg", "magnitude", "ccd")
_NUMBERED = re.compile(r"([a-z]*)[\s_-]*0*([0-9]+)", re.IGNORECASE)


def field_names(session: Session, *, closed: bool | None = None) -> list[str]:
    """The names of all fields, or of the closed or the open ones, sorted."""
    chosen = [] if closed is None else [Field.closed_at.is_not(None) == closed]
    return list(session.scalars(select(Field.name).where(*chosen).order_by(Field.name)))


def ensure_field(session: Session, name: str) -> int:
    """The id of a field, which is created if it is new."""
    if session.scalar(select(Field.id).where(Field.name == check_field_name(name))) is None:
        session.execute(insert(Field).values(name=name).on_conflict_do_nothing())
    return find_field(session, name)


def find_field(session: Session, name: str) -> int:
    """The id of a field.

    Raises:
        NotFound: There is none of that name. The message lists those there are.
    """
    found = session.scalar(select(Field.id).where(Field.name == check_field_name(name)))
    if found is None:
        known = ", ".join(field_names(session))
        raise NotFound(f"no field {name!r}; " + (f"the store has {known}" if known else "the store is empty"))
    return found


def open_field(session: Session, name: str) -> int:
    """The id of a field that is to take deliveries or a run. It is created if it is new.

    Raises:
        Clash: It is closed.
    """
    field = session.get_one(Field, ensure_field(session, name))
    if field.closed_at:
        raise Clash(f"field {name} is closed; `trufas fields --reopen {shlex.quote(name)}` opens it again")
    return field.id


def remember_inbox(session: Session, settings: Settings, field_id: int, folder: Path) -> None:
    """Have later runs read this folder too. Naming the field's usual inbox forgets any other."""
    field = session.get_one(Field, field_id)
    is_usual = folder.resolve().is_relative_to(settings.inbox(field.name).resolve())
    if (inbox := None if is_usual else storable(folder.absolute())) != field.inbox:
        field.inbox = inbox
        session.add(
            FieldEvent(field_id=field_id, actor=SERVICE, reason=f"its inbox is now {storable(folder)}")
        )


def inboxes(session: Session, settings: Settings, name: str) -> list[Path]:
    """The folders that a run reads unless it is told one: any that the field remembers, and its usual one."""
    remembered = session.scalar(select(Field.inbox).where(Field.name == name))
    return [*([Path(remembered)] if remembered else []), settings.inbox(name)]


def note_change(session: Session, field_id: int) -> Change:
    """The field's next change. No run pins its data from now until the transaction ends."""
    hold(session, Lock.DELIVERIES, field_id)
    return session.scalars(insert(Change).values(field_id=field_id).returning(Change)).one()


def is_simulated(session: Session, field_id: int) -> bool:
    """Whether a field's stars are known not to exist."""
    return session.get_one(Field, field_id).simulated


def mark_simulated(session: Session, field_id: int) -> None:
    """Record that a field's stars do not exist."""
    session.get_one(Field, field_id).simulated = True


def find_star(session: Session, field_id: int, star_id: str) -> int:
    """The key of the star that has this id, in any of its spellings.

    Raises:
        NotFound: The field has no such star, or a bare number could be several.
    """
    index, stored = stars_like(session, field_id, [check_star_id(star_id)])
    if (name := index.find(star_id)) is None:
        alike = [each for each in stored if may_be_one(each, star_id)]
        hint = f"; it could be {' or '.join(sorted(alike))}" if len(alike) > 1 else ""
        raise NotFound(f"no star {star_id!r} in field {session.get_one(Field, field_id).name!r}{hint}")
    return int(stored[name].id)


def star_number(name: str) -> str | None:
    """The number in a name such as `TIC 25155310`, without leading zeros."""
    return numbered[2] if (numbered := _NUMBERED.fullmatch(name)) else None


def spelt_like(typed: str) -> ColumnElement[bool]:
    """The condition on `Star` for being one that a person may mean, whatever the spaces, case or zeros."""
    same = is_star(typed := typed.strip()) | (func.lower(Star.name) == func.lower(typed))
    if numbered := _NUMBERED.fullmatch(typed):
        same |= Star.name.regexp_match(f"^({numbered[1] or '[a-z]+'})?[ _-]*0*{numbered[2]}$", flags="i")
    return same & Star.number.is_not(None)


def named_like(typed: str) -> ColumnElement[bool]:
    """The same, or for having this anywhere in its name."""
    return (Star.name.icontains(typed.strip(), autoescape=True) & Star.number.is_not(None)) | spelt_like(
        typed
    )


def meant_star(session: Session, field: str, typed: str) -> str:
    """The name of the star that has this id, or of the one that is spelt like it; or else what was typed."""
    own = select(Star.name).where(Star.field_id == find_field(session, field))
    for condition in (is_star(typed), is_star(typed.strip()), spelt_like(typed)):
        if len(names := session.scalars(own.where(condition)).all()) == 1:
            return names[0]
    return typed.strip()


def check_star_id(star_id: str) -> str:
    """The id, if it can name a star."""
    if not 0 < len(star_id) <= MAX_STAR_ID_LENGTH or not star_id.replace("\xa0", " ").isprintable():
        raise InputError(
            f"expected a star id of 1 to {MAX_STAR_ID_LENGTH} printable characters; got {star_id[:60]!r}"
        )
    return star_id


def ensure_stars(
    session: Session, field_id: int, stars: Iterable[StarInfo], apart: Collection[str] | None = None
) -> dict[str, int]:
    """The key of each star by its id, adding new ones. What a header says fills only what is still unknown.

    A star is named by its first delivery. `StarIndex.names` explains `apart`.
    """
    return _upsert(session, field_id, list(stars), apart, overrule=False)


def store_catalogue(session: Session, field_id: int, stars: Iterable[StarInfo]) -> int:
    """Add or update stars from a target catalogue, which overrules headers. Returns how many it named."""
    hold(session, Lock.DELIVERIES, field_id)
    return len(_upsert(session, field_id, list(stars), None, overrule=True))


def _upsert(
    session: Session, field_id: int, stars: list[StarInfo], apart: Collection[str] | None, *, overrule: bool
) -> dict[str, int]:
    star_ids = dict.fromkeys(check_star_id(star.star_id) for star in stars)
    names, catalogues, known = resolve_stars(session, field_id, star_ids, apart, rename=not overrule)
    by_name: dict[str, StarInfo] = {}
    for star in stars:
        if star != StarInfo(star.star_id) or names[star.star_id] not in by_name:
            by_name[names[star.star_id]] = star
    rows = [
        {"field_id": field_id, "name": name, "catalogued": overrule}
        | {"catalogue": catalogues[name], "number": star_key(name)[1]}
        | {fact: getattr(star, fact) for fact in _FACTS}
        for name, star in sorted(by_name.items())
        if overrule
        or name not in known
        or star != StarInfo(star.star_id)
        or catalogues[name] != known[name].catalogue
    ]
    if rows:
        adding = insert(Star)
        pairs = {fact: (adding.excluded[fact], getattr(Star, fact)) for fact in _FACTS}
        merged = {fact: func.coalesce(*(pair if overrule else pair[::-1])) for fact, pair in pairs.items()}
        listed = {"catalogued": Star.catalogued | adding.excluded.catalogued}
        keyed = {"catalogue": adding.excluded.catalogue, "number": adding.excluded.number}
        upsert = adding.on_conflict_do_update(
            index_elements=["field_id", "name"], set_=merged | listed | keyed
        )
        written = session.connection().execute(upsert.returning(*STORED), rows).all()
        places = {row.id: (row.ra_deg, row.dec_deg) for row in known.values()}
        moved = [
            {"star_pk": row.id, "ra_deg": row.ra_deg, "dec_deg": row.dec_deg}
            for row in written
            if None not in row and (row.ra_deg, row.dec_deg) != places.get(row.id)
        ]
        if moved:
            change_id = note_change(session, field_id).id
            session.connection().execute(insert(Position).values(change_id=change_id), moved)
        known |= {row.name: row for row in written}
    said = {known[name].id: star.properties.checked()[0] for name, star in by_name.items()}
    _note_properties(session, field_id, said, overrule)
    return {star_id: known[name].id for star_id, name in names.items()}


def star_properties(
    session: Session, star_pks: Collection[int], change_id: int | None = None
) -> dict[int, StarProperties]:
    """Those of the stars that have any, now or as they were after a change."""
    query = select(Properties).where(
        Properties.star_pk.in_(star_pks), true() if change_id is None else Properties.change_id <= change_id
    )
    return {
        each.star_pk: StarProperties(each.radius_rsun, each.mass_msun, each.teff_k, each.dilution)
        for each in session.scalars(query.order_by(Properties.id))
    }


def _note_properties(
    session: Session, field_id: int, said: dict[int, StarProperties], overrule: bool
) -> None:
    if not (said := {star_pk: each for star_pk, each in said.items() if each != UNKNOWN_STAR}):
        return
    held, rows = star_properties(session, list(said)), []
    for star_pk, new in said.items():
        old = held.get(star_pk, UNKNOWN_STAR)
        if (merged := new.over(old) if overrule else old.over(new)) != old:
            rows.append({"star_pk": star_pk} | vars(merged))
    if rows:
        change_id = note_change(session, field_id).id
        session.connection().execute(insert(Properties).values(change_id=change_id), rows)


def locked(session: Session, table: type[Locked], row_id: int) -> Locked:
    """An alarm or a request, read once nobody else can change its field's."""
    row = session.get(table, row_id)
    if row is None:
        raise NotFound(f"no {table.__name__.lower()} {row_id}")
    lock_field(session, row.field_id)
    return row


def lock_field(session: Session, field_id: int) -> None:
    """Be the only one to change a field's alarms and requests, and forget what was read before."""
    hold(session, Lock.ALARMS, field_id)
    session.flush()
    session.expire_all()
