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
from trufas.db.logs import SERVICE
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Change, Field, FieldEvent, Position, Properties, Star
from trufas.db.models.requests import Request
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.readers.tables.limits import MAX_STAR_ID_LENGTH
from trufas.pipeline.star import UNKNOWN_STAR, StarProperties
from trufas.settings.load import Settings, check_field_name

Locked = TypeVar("Locked", Alarm, Request)
_FACTS = ("ra_deg", "dec_deg", "magnitude", "ccd")
_NUMBERED = re.compile(r"([a-z]*)[\s_-]*0*([0-9]+)", re.IGNORECASE)
# Each catalogue as people write it, and as the names of its mission's files do.
_SPELLINGS = (("kic", "kplr"), ("epic", "ktwo"))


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
    """The key of a star.

    Raises:
        NotFound: The field has no star of that name.
    """
    named = select(Star.id).where(Star.field_id == field_id, Star.name == check_star_id(star_id))
    found = session.scalar(named)
    if found is None:
        raise NotFound(f"no star {star_id!r} in field {session.get_one(Field, field_id).name!r}")
    return found


def star_number(name: str) -> str | None:
    """The number in a name such as `TIC 25155310`, without leading zeros."""
    return numbered[2] if (numbered := _NUMBERED.fullmatch(name)) else None


def spelt_like(typed: str) -> ColumnElement[bool]:
    """The condition on `Star` for being the one that a person means, whatever the spaces, case or zeros."""
    same = func.lower(Star.name) == func.lower(typed := typed.strip())
    if not (numbered := _NUMBERED.fullmatch(typed)):
        return same
    prefix = numbered[1].lower()
    prefixes = "|".join(next((each for each in _SPELLINGS if prefix in each), [prefix or "[a-z]+"]))
    return same | Star.name.regexp_match(f"^({prefixes})?[ _-]*0*{numbered[2]}$", flags="i")


def named_like(typed: str) -> ColumnElement[bool]:
    """The same, or for having this anywhere in its name."""
    return Star.name.icontains(typed.strip(), autoescape=True) | spelt_like(typed)


def meant_star(session: Session, field: str, typed: str) -> str:
    """The name of the one star that is spelt like this, or else what was typed."""
    own = select(Star.name).where(Star.field_id == find_field(session, field))
    names = session.scalars(own.where((Star.name == typed) | spelt_like(typed))).all()
    return names[0] if len(names) == 1 else typed if typed in names else typed.strip()


def check_star_id(star_id: str) -> str:
    """The id, if it can name a star."""
    if not 0 < len(star_id) <= MAX_STAR_ID_LENGTH or not star_id.replace("\xa0", " ").isprintable():
        raise InputError(
            f"expected a star id of 1 to {MAX_STAR_ID_LENGTH} printable characters; got {star_id[:60]!r}"
        )
    return star_id


def ensure_stars(session: Session, field_id: int, stars: Iterable[StarInfo]) -> dict[str, int]:
    """The key of each star by name, adding new ones. What a header says fills only what is still unknown."""
    return _upsert(session, field_id, stars, overrule=False)


def store_catalogue(session: Session, field_id: int, stars: Iterable[StarInfo]) -> int:
    """Add or update stars from a target catalogue, which overrules headers. Returns how many it named."""
    hold(session, Lock.DELIVERIES, field_id)
    return len(_upsert(session, field_id, stars, overrule=True))


def _upsert(session: Session, field_id: int, stars: Iterable[StarInfo], *, overrule: bool) -> dict[str, int]:
    by_name = {check_star_id(star.star_id): star for star in stars}
    columns = (Star.name, Star.id, Star.ra_deg, Star.dec_deg)
    stored = select(*columns).where(Star.field_id == field_id, Star.name.in_(by_name))
    known = {row.name: row for row in session.execute(stored)}
    rows = [
        {"field_id": field_id, "name": name, "catalogued": overrule}
        | {fact: getattr(star, fact) for fact in _FACTS}
        for name, star in sorted(by_name.items())
        if overrule or name not in known or star != StarInfo(name)
    ]
    if rows:
        adding = insert(Star)
        pairs = {fact: (adding.excluded[fact], getattr(Star, fact)) for fact in _FACTS}
        merged = {fact: func.coalesce(*(pair if overrule else pair[::-1])) for fact, pair in pairs.items()}
        listed = {"catalogued": Star.catalogued | adding.excluded.catalogued}
        upsert = adding.on_conflict_do_update(index_elements=["field_id", "name"], set_=merged | listed)
        written = session.connection().execute(upsert.returning(*columns), rows).all()
        moved = [
            {"star_pk": row.id, "ra_deg": row.ra_deg, "dec_deg": row.dec_deg}
            for row in written
            if None not in row and row != known.get(row.name)
        ]
        if moved:
            change_id = note_change(session, field_id).id
            session.connection().execute(insert(Position).values(change_id=change_id), moved)
        known |= {row.name: row for row in written}
    said = {known[name].id: star.properties.checked()[0] for name, star in by_name.items()}
    _note_properties(session, field_id, said, overrule)
    return {name: row.id for name, row in known.items()}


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
