"""Finding the files that must be read. An inbox keeps every past week, so most are told by their stamps."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress, islice
from pathlib import Path
from typing import TypeVar

import numpy as np
from sqlalchemy import ARRAY, BigInteger, ColumnElement, LargeBinary, any_, func, literal, select, update
from sqlalchemy.orm import Session

from trufas.db.deliveries.copying import unfinished
from trufas.db.deliveries.reading import RefusedFile, Source, identify, stamp_of
from trufas.db.engine.bulk import storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Store
from trufas.db.models.deliveries import Delivery
from trufas.pipeline.arrays import Bools, Ints
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.files import walk_files

_FILES_A_BATCH = 5000
_WATCH_S = 0.2
_WITHDRAWN = Delivery.withdrawn_at.is_not(None)

T = TypeVar("T")


@dataclass
class Listing:
    """The files under some paths. Only those that need attention are named, so memory stays flat.

    Attributes:
        new: Whole files whose name and bytes the field does not hold, in the order of their names.
        known: How many it holds.
        withdrawn: How many of those stay withdrawn.
        copied: How many of those are copies, made since the last delivery, of a file that is still there.
        refused: Files that cannot be opened.
        waiting: Files that are still being copied.
    """

    new: list[Source] = field(default_factory=list)
    known: int = 0
    withdrawn: int = 0
    copied: int = 0
    refused: list[RefusedFile] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)


def list_inbox(
    store: Store, field_id: int, paths: Iterable[Path], *, settle_s: float, copy_wait_s: float, again: bool
) -> Listing:
    """Sort out the files under these paths. While a copy is going on, they are listed again and again."""
    paths = [path.absolute() for path in paths]
    deadline = time.monotonic() + copy_wait_s
    whole: set[Path] = set()
    out_of_time = False
    while True:
        listing, files = _by_stamp(store, field_id, paths, again)
        # Once out of time, the latest files count as waiting, which makes the service come back for the rest.
        if out_of_time:
            break
        unsure = [path for path in files if path not in whole]
        growing, watched = unfinished(unsure, settle_s)
        whole.update(set(unsure) - growing)
        if not watched:
            break
        out_of_time = time.monotonic() >= deadline
        time.sleep(_WATCH_S if growing else 0)
    listing.waiting = [storable(path) for path in files if path not in whole]
    for some in _batches(path for path in files if path in whole):
        _by_digest(store, field_id, some, again, listing)
    return listing


def stored_digests(session: Session, field_id: int, digests: list[bytes], again: bool) -> dict[bytes, bool]:
    """Those of the digests that are stored, and for each whether it is withdrawn. `again` omits those."""
    # One array, for SQLAlchemy would spend longer naming thousands of parameters than PostgreSQL on them.
    among = Delivery.digest == any_(literal(digests, ARRAY(LargeBinary)))
    query = select(Delivery.digest, func.bool_and(_WITHDRAWN)).where(Delivery.field_id == field_id, among)
    rows = session.execute(query.group_by(Delivery.digest))
    return {digest: withdrawn for digest, withdrawn in rows if not (again and withdrawn)}


def _by_stamp(store: Store, field_id: int, paths: Sequence[Path], again: bool) -> tuple[Listing, list[Path]]:
    """Count the files that are untouched since they were stored, and name the others."""
    listing, files = Listing(), list[Path]()
    with store.session() as session:
        in_store, withdrawn = (_stamps(session, field_id, each) for each in (~_WITHDRAWN, _WITHDRAWN))
    for some in _batches(walk_files(paths)):
        stamped = {}
        for path in some:
            try:
                stamped[path] = stamp_of(path)
            except (InputError, OSError) as error:
                listing.refused.append(RefusedFile.of(Path(path), error))
        stamps = np.fromiter(stamped.values(), np.int64)
        # An archive's stamp is that of all its members, of which only some may be withdrawn.
        out = _among(stamps, withdrawn)
        known = _among(stamps, in_store) & ~(out & again)
        kept_out = out & ~known & (not again)
        listing.known += int(np.count_nonzero(known | kept_out))
        listing.withdrawn += int(np.count_nonzero(kept_out))
        files += map(Path, compress(stamped, ~(known | kept_out)))
    return listing, files


def _stamps(session: Session, field_id: int, condition: ColumnElement[bool]) -> Ints:
    """All of a field's stamps, sorted. Asking for them batch by batch would scan the table for each batch."""
    packed = func.string_agg(func.int8send(Delivery.stamp), b"", type_=LargeBinary)
    stamps = session.scalar(select(packed).where(Delivery.field_id == field_id, condition))
    return np.sort(np.frombuffer(stamps or b"", ">i8").astype(np.int64))


def _among(values: Ints, ordered: Ints) -> Bools:
    return np.searchsorted(ordered, values, "right") > np.searchsorted(ordered, values, "left")


def _by_digest(store: Store, field_id: int, files: Sequence[Path], again: bool, listing: Listing) -> None:
    sources = []
    for path in files:
        try:
            sources.append(identify(path, stamp_of(path)))
        except (InputError, OSError) as error:
            listing.refused.append(RefusedFile.of(path, error))
    with store.session() as session:
        stored = stored_digests(session, field_id, [each.digest for each in sources], again)
        known = [each for each in sources if each.digest in stored]
        listing.copied += _count_copies(session, field_id, known)
        restamp(session, field_id, known)
    listing.known += len(known)
    listing.withdrawn += sum(stored[each.digest] for each in known)
    listing.new += (each for each in sources if each.digest not in stored)


def _count_copies(session: Session, field_id: int, sources: Sequence[Source]) -> int:
    if not sources:
        return 0
    of_field, digests = (
        Delivery.field_id == field_id,
        literal([each.digest for each in sources], ARRAY(LargeBinary)),
    )
    originals = dict(
        session.execute(
            select(Delivery.digest, Delivery.path).where(of_field, Delivery.digest == any_(digests))
        ).all()
    )
    since = session.execute(select(func.max(Delivery.arrived_at)).where(of_field)).scalar_one().timestamp()
    copies = 0
    for each in sources:
        with suppress(OSError):
            copies += each.path.stat().st_ctime > since and not each.path.samefile(originals[each.digest])
    return copies


def restamp(session: Session, field_id: int, sources: Sequence[Source]) -> None:
    """Stored files that were moved, copied or touched would otherwise be read again by every run."""
    if not sources:
        return
    hold(session, Lock.DELIVERIES, field_id)
    digests = literal([each.digest for each in sources], ARRAY(LargeBinary))
    pairs = func.unnest(digests, literal([each.stamp for each in sources], ARRAY(BigInteger)))
    found = pairs.table_valued("digest", "stamp").render_derived()
    same = (Delivery.field_id == field_id) & (Delivery.digest == found.c.digest)
    session.connection().execute(update(Delivery).where(same).values(stamp=found.c.stamp))


def _batches(items: Iterable[T]) -> Iterator[list[T]]:
    source = iter(items)
    while batch := list(islice(source, _FILES_A_BATCH)):
        yield batch
