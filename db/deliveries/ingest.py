"""Appending files to a field's histories: atomic by file, and idempotent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import held
from trufas.db.deliveries.inbox import list_inbox, stored_digests
from trufas.db.deliveries.packing import unpack
from trufas.db.deliveries.reading import (
    STILL_CHANGING,
    PackedFile,
    PackedStar,
    RefusedFile,
    Source,
    read_files,
)
from trufas.db.engine.bulk import copy_rows, storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Store
from trufas.db.fields import ensure_stars
from trufas.db.models.deliveries import Conflict, Delivery, Refusal, Segment
from trufas.db.models.runs import Run, RunCounts
from trufas.pipeline.arrays import SECONDS_PER_DAY
from trufas.pipeline.history import SAME_TIME_S, compare, merge, overlaps
from trufas.pipeline.readers.options import ReadOptions
from trufas.words import Progress, no_progress

# One transaction stores up to this many files or bytes: commits stay rare, and memory flat.
CHUNK_FILES, CHUNK_BYTES = 250, 32_000_000
_SEGMENT_COLUMNS = ("first_bjd", "last_bjd", "samples", "cadence_s", "instrument", "packed")

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or one that keeps the order and uses other processes."""


@dataclass(frozen=True)
class Contradiction:
    """Samples of one star in one file that differ from those stored at the same times."""

    path: str
    star_id: str
    samples: int
    first_bjd: float
    last_bjd: float

    def __str__(self) -> str:
        return (
            f"{self.path}: conflict: {self.samples} samples of {self.star_id}, from {self.first_bjd:.5f} to "
            f"{self.last_bjd:.5f}, contradict stored ones. Both versions are kept, and the history uses the "
            "earlier; `trufas history --all-versions` shows both"
        )


@dataclass
class IngestReport:
    """What an ingest did.

    Attributes:
        files_stored: New deliveries.
        files_known: Files that were stored before, and so skipped.
        files_withdrawn: Those of them that stay withdrawn.
        samples_new: Samples at times that their star's history lacked.
        samples_repeated: Samples that were stored before with the same values.
        rows_dropped: Rows that held no usable sample.
        conflicts: Samples that were stored before with other values.
        refused: Files of which nothing was stored.
        waiting: Files that are still being copied, and are left for the next ingest.
    """

    files_stored: int = 0
    files_known: int = 0
    files_withdrawn: int = 0
    samples_new: int = 0
    samples_repeated: int = 0
    rows_dropped: int = 0
    conflicts: list[Contradiction] = field(default_factory=list)
    refused: list[RefusedFile] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain JSON values."""
        return asdict(self)


def ingest_paths(
    store: Store,
    field_id: int,
    paths: Iterable[Path],
    options: ReadOptions | None = None,
    *,
    run_id: int | None = None,
    progress: Progress = no_progress,
    mapper: Mapper = map,
    settle_s: float = 0.0,
    copy_wait_s: float = 0.0,
    again: bool = False,
    report: IngestReport | None = None,
) -> IngestReport:
    """Store every file under these paths that the field does not hold yet, in the order of their names.

    `RunSettings` explains the two waits. `again` also stores files that were withdrawn. Passing the `report`
    of an ingest that broke off carries its counts on.
    """
    report = IngestReport() if report is None else report
    listing = list_inbox(store, field_id, paths, settle_s=settle_s, copy_wait_s=copy_wait_s, again=again)
    sources, report.refused, report.waiting = listing.new, listing.refused, listing.waiting
    report.files_known, report.files_withdrawn = listing.known - report.files_stored, listing.withdrawn
    chunks = list(_chunks(sources))
    done = 0
    for results in (mapper if len(chunks) > 1 else map)(
        partial(read_files, options=options or ReadOptions()), chunks
    ):
        for refusal in (result for result in results if isinstance(result, RefusedFile)):
            if refusal.cause == STILL_CHANGING:
                report.waiting.append(refusal.path)
            else:
                report.refused.append(refusal)
        files, stored = [each for each in results if isinstance(each, PackedFile)], IngestReport()
        with store.session() as session:
            store_files(session, field_id, files, stored, again)
            # In the same transaction, so that a run that is killed later still shows what it stored.
            if run_id is not None:
                before = RunCounts(**(run := session.get_one(Run, run_id)).counts)
                run.record(
                    files_stored=before.files_stored + stored.files_stored,
                    samples_new=before.samples_new + stored.samples_new,
                    conflicts=before.conflicts + len(stored.conflicts),
                )
        # Counted only once it is committed.
        for name, value in vars(stored).items():
            setattr(report, name, getattr(report, name) + value)
        done += len(results)
        progress("Ingesting files", done, len(sources))
    if report.refused:
        rows = [{"field_id": field_id, "run_id": run_id, **asdict(each)} for each in report.refused]
        with store.session() as session:
            session.execute(insert(Refusal), rows)
    return report


def _chunks(sources: Iterable[Source]) -> Iterator[list[Source]]:
    chunk: list[Source] = []
    size = 0
    for source in sources:
        if chunk and (len(chunk) == CHUNK_FILES or size + source.size > CHUNK_BYTES):
            yield chunk
            chunk, size = [], 0
        chunk.append(source)
        size += source.size
    if chunk:
        yield chunk


def store_files(
    session: Session, field_id: int, files: Sequence[PackedFile], report: IngestReport, again: bool = False
) -> None:
    """Store those of the files that are new, and count them in the report."""
    hold(session, Lock.DELIVERIES, field_id)
    # Asked again under the lock: another ingest may have stored them since, or one file may be here twice.
    seen = set(stored_digests(session, field_id, [each.source.digest for each in files], again))
    fresh = []
    for file in files:
        if file.source.digest not in seen:
            seen.add(file.source.digest)
            fresh.append(file)
    report.files_known += len(files) - len(fresh)
    if not fresh:
        return
    keys = ensure_stars(session, field_id, (each.star for file in fresh for each in file.stars))
    rows = [
        {"field_id": field_id, "path": storable(each.path), "digest": each.digest, "stamp": each.stamp}
        for each in (file.source for file in fresh)
    ]
    adding = insert(Delivery).returning(Delivery.id, sort_by_parameter_order=True)
    delivery_ids = session.connection().scalars(adding, rows).all()
    arrivals = [
        (keys[each.star.star_id], delivery_id, file, each)
        for delivery_id, file in zip(delivery_ids, fresh, strict=True)
        for each in file.stars
    ]
    spans = _stored_spans(session, list(keys.values()), [each for *_, each in arrivals])
    segments = (
        (star_pk, delivery_id, *(getattr(each, column) for column in _SEGMENT_COLUMNS))
        for star_pk, delivery_id, _, each in arrivals
    )
    copy_rows(session, Segment.__tablename__, ("star_pk", "delivery_id", *_SEGMENT_COLUMNS), segments)
    for star_pk, delivery_id, file, each in arrivals:
        span = (each.first_bjd, each.last_bjd)
        if earlier := [other for other, other_span in spans[star_pk].items() if overlaps(*other_span, *span)]:
            _compare_overlap(session, star_pk, delivery_id, earlier, file, each, report)
        else:
            report.samples_new += each.samples
        spans[star_pk][delivery_id] = span
    report.files_stored += len(fresh)
    report.rows_dropped += sum(file.dropped_rows for file in fresh)


def _stored_spans(
    session: Session, star_pks: Sequence[int], arriving: Sequence[PackedStar]
) -> dict[int, dict[int, tuple[float, float]]]:
    """By star and delivery, the stored spans that new samples could overlap: usually none."""
    margin = SAME_TIME_S / SECONDS_PER_DAY
    query = (
        select(Segment.star_pk, Segment.delivery_id, Segment.first_bjd, Segment.last_bjd)
        .join(Delivery)
        .where(
            Segment.star_pk.in_(star_pks),
            Segment.last_bjd > min(each.first_bjd for each in arriving) - margin,
            Segment.first_bjd < max(each.last_bjd for each in arriving) + margin,
            held(None),
        )
    )
    spans: dict[int, dict[int, tuple[float, float]]] = defaultdict(dict)
    for star_pk, delivery_id, first, last in session.execute(query):
        spans[star_pk][delivery_id] = (first, last)
    return spans


def _compare_overlap(
    session: Session,
    star_pk: int,
    delivery_id: int,
    earlier: Sequence[int],
    file: PackedFile,
    arrived: PackedStar,
    report: IngestReport,
) -> None:
    query = select(Segment.packed).where(Segment.star_pk == star_pk, Segment.delivery_id.in_(earlier))
    stored = merge([unpack(packed) for packed in session.scalars(query.order_by(Segment.delivery_id))])
    curve = unpack(arrived.packed)
    known, differ = compare(stored, curve)
    report.samples_new += int((~known).sum())
    report.samples_repeated += int((known & ~differ).sum())
    if (times := curve.time[differ]).size:
        extent: dict[str, Any] = {
            "samples": times.size,
            "first_bjd": float(times[0]),
            "last_bjd": float(times[-1]),
        }
        session.add(Conflict(delivery_id=delivery_id, star_pk=star_pk, **extent))
        report.conflicts.append(Contradiction(storable(file.source.path), arrived.star.star_id, **extent))
