"""Which of a field's stars an id names, by the rule of `trufas.pipeline.identity`."""

from collections.abc import Collection, Iterable

from sqlalchemy import ColumnElement, Row, func, select, true
from sqlalchemy.orm import Session, aliased

from trufas.db.models.deliveries import Segment
from trufas.db.models.fields import Star
from trufas.db.models.requests import Request
from trufas.pipeline.identity import StarIndex, star_key

STORED = (Star.name, Star.id, Star.ra_deg, Star.dec_deg)
DELIVERED = select(Segment.star_pk).where(Segment.star_pk == Star.id).exists()


def stars_like(session: Session, field_id: int, star_ids: Iterable[str]) -> tuple[StarIndex, dict[str, Row]]:
    """The field's stars that have the number of one of these ids: an index of their names, and their rows."""
    numbers = list({star_key(each)[1] for each in star_ids})
    alike = select(*STORED, Star.catalogue).where(Star.field_id == field_id, Star.number == func.any(numbers))
    stored = {row.name: row for row in session.execute(alike.order_by(Star.id))} if numbers else {}
    index = StarIndex()
    for name, row in stored.items():
        index.add(name, row.catalogue)
    return index, stored


def is_star(star_id: str) -> ColumnElement[bool]:
    """The condition on `Star` for having this id. A bare number fits its star of each catalogue."""
    (catalogue, number), other = star_key(star_id), aliased(Star)
    named = select(other.id).where(
        other.field_id == Star.field_id, other.name == star_id, other.number == number
    )
    fits = Star.catalogue.in_(("", catalogue)) if catalogue else true()
    return (Star.number == number) & ((Star.name == star_id) | (fits & ~named.exists()))


def count_with_data(session: Session, field_id: int, star_ids: Collection[str]) -> tuple[int, int]:
    """How many of these ids name a star that has had a delivery, and how many such stars the field has."""
    delivered = select(Star.name, Star.catalogue).where(Star.field_id == field_id, DELIVERED)
    index, stars = StarIndex(), session.execute(delivered).all()
    for name, catalogue in stars:
        index.add(name, catalogue)
    return sum(index.find(each) is not None for each in star_ids), len(stars)


def resolve_stars(
    session: Session, field_id: int, star_ids: Collection[str], apart: Collection[str] | None, *, rename: bool
) -> tuple[dict[str, str], dict[str, str], dict[str, Row]]:
    """The star's name for each id, each star's catalogue, and the rows of those that are stored."""
    index, stored = stars_like(session, field_id, star_ids)
    names = dict(zip(star_ids, index.names(star_ids, apart), strict=True))
    catalogues = {name: index.catalogue(name) for name in names.values()}
    first = {name: star_id for star_id, name in reversed(names.items())}
    respelt = [row.id for name, row in stored.items() if rename and first.get(name, name) != name]
    # The mission centre knows a star that has a request by its name, so that stays.
    requested = select(Request.id).where(Request.star_pk == Star.id).exists()
    renamed = {}
    for star in (
        session.scalars(select(Star).where(Star.id.in_(respelt), ~DELIVERED, ~requested)) if respelt else ()
    ):
        renamed[star.name] = first[star.name]
        star.name = first[star.name]
    session.flush()
    return (
        {star_id: renamed.get(name, name) for star_id, name in names.items()},
        {renamed.get(name, name): catalogue for name, catalogue in catalogues.items()},
        {renamed.get(name, name): row for name, row in stored.items()},
    )
