"""An ingest whose files are read by the workers. `trufas ingest` does this without Prefect."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from trufas.db.deliveries.ingest import ingest_paths
from trufas.db.deliveries.reading import PackedFile, RefusedFile, Source, stamp_of
from trufas.db.deliveries.report import IngestReport
from trufas.db.runs.digest import readers_digest
from trufas.flows.runtime.service import Service
from trufas.servers.disk import require_room
from trufas.servers.workers import WorkerDied, WorkerPool, feed

logger = logging.getLogger(__name__)
Read = Callable[[Sequence[Source]], list[PackedFile | RefusedFile]]


def ingest_on_workers(
    service: Service, field_id: int, paths: Sequence[Path], *, run_id: int | None = None, again: bool = False
) -> IngestReport:
    """Store what is new under these paths, outlasting a worker's death and a restart of the database."""
    settings = service.settings
    require_room(settings.home, settings.run.min_free_mb)
    with ExitStack() as stack:
        ingest = partial(
            ingest_paths,
            service.store,
            field_id,
            paths,
            settings.read,
            run_id=run_id,
            progress=service.progress,
            mapper=partial(_read_chunks, service, stack),
            settle_s=settings.run.settle_s,
            copy_wait_s=settings.run.copy_wait_s,
            again=again,
            report=IngestReport(),
        )
        return service.persist(ingest)


def _read_chunks(
    service: Service, stack: ExitStack, read: Read, chunks: Iterable[Sequence[Source]]
) -> Iterator[list[PackedFile | RefusedFile]]:
    """Dask only lends a hand: whatever it cannot read, for any reason, is read here."""
    workers, address = service.workers, service.settings.run.dask
    here = partial(_read_chunk, workers, read)
    if not address:
        return feed(here, chunks, workers.size)

    from trufas.flows.runtime.cluster import ClusterError, dask_cluster

    try:
        cluster = stack.enter_context(dask_cluster(address, workers.size, patience_s=0))
    except ClusterError as error:
        logger.warning("The files are read on this machine: %s", error)
        return feed(here, chunks, workers.size)

    def anywhere(chunk: Sequence[Source]) -> list[PackedFile | RefusedFile]:
        try:
            return cluster.call(partial(_read_on_dask, read, chunk, readers_digest())) or here(chunk)
        except ClusterError as error:
            logger.info("%d files are read on this machine: %s", len(chunk), error)
            return here(chunk)

    return feed(anywhere, chunks, cluster.slots)


def _read_on_dask(read: Read, chunk: Sequence[Source], digest: str) -> list[PackedFile | RefusedFile] | None:
    """None unless this machine has the same readers and the very same files, and takes them all."""
    from trufas.flows.runtime.cluster import dask_worker_pool

    if readers_digest() != digest or any(stamp_of(each.path) != each.stamp for each in chunk):
        return None
    files = dask_worker_pool().call(read, chunk)
    # A refusal may be this machine's own fault, as where it lacks the right to a file.
    return files if all(isinstance(each, PackedFile) for each in files) else None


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
