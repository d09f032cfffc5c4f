"""Withdrawing wrong deliveries. A withdrawn one stays stored, outside every history."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sqlalchemy import ColumnElement, func, or_, select, update
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import among
from trufas.db.deliveries.listing import DeliveryRow, list_deliveries
from trufas.db.deliveries.reading import identify
from trufas.db.engine.bulk import storable
from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field, note_change
from trufas.db.models.deliveries import Delivery
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.files import walk_files

_MAX_ID_DIGITS = 18


def withdraw(
    session: Session, field: str, targets: Sequence[str], actor: str, reason: str, home: Path | None = None
) -> list[DeliveryRow]:
    """Take deliveries out of their histories. Returns those that were not withdrawn before.

    A target is a delivery's id, or the path of a file or folder: as it was ingested, or as it is since it
    or the `home` was moved. Where a file was rewritten, its path means every version.

    Raises:
        NotFound: A target matches no delivery of the field. Nothing is withdrawn.
    """
    field_id = find_field(session, field)
    change, of_field, chosen = note_change(session, field_id), Delivery.field_id == field_id, set[int]()
    for target in targets:
        matching = _matching(session, of_field, target, home)
        if not (found := session.scalars(select(Delivery.id).where(of_field, matching)).all()):
            raise NotFound(f"{target}: field {field} has no such delivery; `trufas deliveries` lists them")
        chosen.update(found)
    withdrawn = session.scalars(
        update(Delivery)
        .where(among(chosen), Delivery.withdrawn_at.is_(None))
        .values(withdrawn_at=change.recorded_at, withdrawn_in=change.id)
        .values(withdrawn_by=storable(actor), withdrawn_reason=storable(reason))
        .returning(Delivery.id),
        execution_options={"synchronize_session": False},
    )
    return list_deliveries(session, ids=withdrawn.all())


def _matching(
    session: Session, of_field: ColumnElement[bool], target: str, home: Path | None
) -> ColumnElement[bool]:
    if target.isascii() and target.isdigit() and len(target) <= _MAX_ID_DIGITS:
        return Delivery.id == int(target)
    if not target:
        raise NotFound("expected a delivery's id or path; got an empty word")
    path = Path(target).absolute()
    places = {path, path.resolve(), Path(os.path.normpath(path))}
    if home is not None:
        places.update(_in_earlier_homes(session, of_field, path.resolve(), home.resolve()))
    spellings = set(map(storable, places))
    inside = (Delivery.path.startswith(each.rstrip("/") + "/", autoescape=True) for each in spellings)
    return or_(Delivery.path.in_(spellings), *inside, among(_moved_to(session, of_field, path)))


def _in_earlier_homes(
    session: Session, of_field: ColumnElement[bool], path: Path, home: Path
) -> Iterator[Path]:
    """The same place in each home that this one was moved or copied from."""
    if home not in path.parents:
        return
    within = path.relative_to(home)
    place = func.strpos(Delivery.path + "/", f"/{storable(within)}/")
    before = select(func.left(Delivery.path, place - 1)).where(of_field, place > 0).distinct()
    for folder in map(Path, session.scalars(before)):
        if not folder.exists() or (folder / "postgres").is_dir():
            yield folder / within


def _moved_to(session: Session, of_field: ColumnElement[bool], path: Path) -> list[int]:
    """The deliveries whose files now lie here. A mere copy must not stand for its original."""
    digests = []
    for file in walk_files([path]) if path.exists() else ():
        with suppress(InputError, OSError):
            digests.append(identify(Path(file), 0).digest)
    same = select(Delivery.id, Delivery.path).where(of_field, Delivery.digest == func.any([*digests, b""]))
    return [each.id for each in session.execute(same) if not Path(each.path).exists()]
