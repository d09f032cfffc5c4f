"""An ingest whose files are read by the workers. `trufas ingest` does this without Prefect."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from trufas.db.deliveries.ingest import ingest_paths
from trufas.db.deliveries.reading import PackedFile, RefusedFile, Source
from trufas.db.deliveries.report import IngestReport
from trufas.flows.runtime.service import Service
from trufas.servers.disk import require_room
from trufas.servers.workers import WorkerDied, WorkerPool

Read = Callable[[Sequence[Source]], list[PackedFile | RefusedFile]]


def ingest_on_workers(
    service: Service, field_id: int, paths: Sequence[Path], *, run_id: int | None = None, again: bool = False
) -> IngestReport:
    """Store what is new under these paths, outlasting a worker's death and a restart of the database."""
    settings = service.settings
    require_room(settings.home, settings.run.min_free_mb)
    ingest = partial(
        ingest_paths,
        service.store,
        field_id,
        paths,
        settings.read,
        run_id=run_id,
        progress=service.progress,
        mapper=partial(_read_chunks, service.workers),
        settle_s=settings.run.settle_s,
        copy_wait_s=settings.run.copy_wait_s,
        again=again,
        report=IngestReport(),
    )
    return service.persist(ingest)


def _read_chunks(
    workers: WorkerPool, read: Read, chunks: Iterable[Sequence[Source]]
) -> Iterator[list[PackedFile | RefusedFile]]:
    return workers.feed(partial(_read_chunk, workers, read), chunks)


def _read_chunk(
    workers: WorkerPool, read: Read, chunk: Sequence[Source], died_before: bool = False
) -> list[PackedFile | RefusedFile]:
    """After a worker's death, find the file that kills one, if any does, and refuse that file alone."""
    try:
        return workers.call(read, chunk)
    except WorkerDied as death:
        if workers.closed:
            raise
        if died_before:
            return [RefusedFile.of(chunk[0].path, death)]
        alone = len(chunk) == 1
        return [each for source in chunk for each in _read_chunk(workers, read, [source], alone)]
