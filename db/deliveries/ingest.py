"""Storing files, atomic by file and idempotent. They join the histories together, through `admission`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import insert
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import check_deliveries
from trufas.db.deliveries.inbox import list_inbox, restamp, stored_digests
from trufas.db.deliveries.reading import (
    STILL_CHANGING,
    PackedFile,
    RefusedFile,
    Source,
    read_files,
)
from trufas.db.deliveries.report import IngestReport
from trufas.db.engine.bulk import copy_rows, storable
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Store
from trufas.db.fields import ensure_stars
from trufas.db.models.deliveries import Delivery, Refusal, Segment
from trufas.db.models.runs import Run, RunCounts
from trufas.pipeline.identity import told_apart
from trufas.pipeline.readers.options import ReadOptions
from trufas.words import Progress, no_progress

# One transaction stores up to this many files or bytes: commits stay rare, and memory flat.
CHUNK_FILES, CHUNK_BYTES = 250, 32_000_000
_SEGMENT_COLUMNS = (
    "first_bjd",
    "last_bjd",
    "samples",
    "cadence_s",
    "instrument",
    "level",
    "scatter",
    "flux_crc",
    "clock",
    "packed",
)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or one that keeps the order and uses other processes."""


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
    report.files_copied = listing.copied

    def commit(step: Callable[[Session, IngestReport], None]) -> None:
        own = IngestReport()
        with store.session() as session:
            step(session, own)
            # In the same transaction, so that a run that is killed later still shows what it stored.
            if run_id is not None:
                before = RunCounts(**(run := session.get_one(Run, run_id)).counts)
                run.record(
                    files_stored=before.files_stored + own.files_stored,
                    samples_new=before.samples_new + own.samples_new,
                    conflicts=before.conflicts + len(own.conflicts),
                )
        report.add(own)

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
        files = [each for each in results if isinstance(each, PackedFile)]
        commit(partial(store_files, field_id=field_id, files=files, again=again))
        done = min(done + len(results), len(sources))
        progress("Ingesting files", done, len(sources))
    commit(lambda session, own: check_deliveries(session, field_id, own))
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
    session: Session, report: IngestReport, field_id: int, files: Sequence[PackedFile], again: bool = False
) -> None:
    """Store those of the files that are new, and count them in the report."""
    hold(session, Lock.DELIVERIES, field_id)
    # Asked again under the lock: another ingest may have stored them since, or one file may be here twice.
    seen = set(stored_digests(session, field_id, [each.source.digest for each in files], again))
    restamp(session, field_id, [each.source for each in files if each.source.digest in seen])
    fresh = []
    for file in files:
        if file.source.digest not in seen:
            seen.add(file.source.digest)
            fresh.append(file)
    report.files_known += len(files) - len(fresh)
    if not fresh:
        return
    crowded = (file for file in fresh if len(file.stars) > 1)
    apart = {star_id for file in crowded for star_id in told_apart(each.star.star_id for each in file.stars)}
    keys = ensure_stars(session, field_id, (each.star for file in fresh for each in file.stars), apart)
    rows = [
        {"field_id": field_id, "path": storable(each.source.path), "reading": each.reading}
        | {"digest": each.source.digest, "stamp": each.source.stamp}
        for each in fresh
    ]
    adding = insert(Delivery).returning(Delivery.id, sort_by_parameter_order=True)
    delivery_ids = session.connection().scalars(adding, rows).all()
    segments = (
        (keys[each.star.star_id], delivery_id, *(getattr(each, column) for column in _SEGMENT_COLUMNS))
        for delivery_id, file in zip(delivery_ids, fresh, strict=True)
        for each in file.stars
    )
    copy_rows(session, Segment.__tablename__, ("star_pk", "delivery_id", *_SEGMENT_COLUMNS), segments)
    report.files_stored += len(fresh)
    report.rows_dropped += sum(each.reading["rows_dropped"] for each in fresh)
