"""The search, mapped over batches of stars: on this machine's workers, or on Dask."""

import math
import queue
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from prefect import Task, unmapped
from prefect.futures import PrefectFuture
from prefect.utilities.annotations import quote

from trufas.db.models.runs import Outcome
from trufas.db.searches import StarSearch, pending_stars, stage
from trufas.db.settings import RunSettings
from trufas.db.store import Store
from trufas.flows.cluster import cluster_for, dask_worker_pool
from trufas.flows.service import Service, running_service
from trufas.flows.tasks import retried, store_task
from trufas.flows.workers import WorkerDied, WorkerHung, WorkerPool, kept_store, search_in_worker

# Several batches a worker keep all of them busy to the end of a small field.
BATCHES_A_WORKER = 4
MIN_BATCH = 8
# A worker may be killed from outside, so a star is blamed only for its second death.
DEATHS_A_STAR = 2
_DEATHS_BETWEEN_STARS = 4
_CHECK_S = 2.0


@dataclass(frozen=True)
class Job:
    """All that a task needs on any machine. The run itself holds the search's settings."""

    url: str = field(repr=False)
    run_id: int
    settings: RunSettings


def search_field(service: Service, run_id: int, star_pks: Sequence[int]) -> None:
    """Map the search over batches of stars, and wait for all of them."""
    if not star_pks:
        return
    job = Job(service.store.url, run_id, service.settings.run)
    service.progress("Searching stars", done := 0, len(star_pks))
    with cluster_for(job.settings, service.workers) as cluster:
        # Quoted, or Prefect would walk every id in search of futures.
        batches = [quote(batch) for batch in _batches(star_pks, cluster.slots, job.settings.batch_size)]
        arguments = {"job": unmapped(quote(job)), "star_pks": batches}
        ended: queue.Queue[PrefectFuture[int]] = queue.Queue()
        task: Task[..., Any] = retried(search_batch, service.settings)
        futures = cluster.runner.map(task, arguments)
        for future in futures:
            future.add_done_callback(ended.put)
        while done < len(star_pks):
            try:
                future = ended.get(timeout=_CHECK_S)
            except queue.Empty:
                cluster.check()
            else:
                done += future.result()
                service.progress("Searching stars", done, len(star_pks))


@store_task
def search_batch(job: Job, star_pks: Sequence[int]) -> int:
    """Have a worker search these stars and stage their detections. Returns how many they are."""
    if service := running_service():
        store, workers = service.store, service.workers
    else:
        store, workers = kept_store(job.url), dask_worker_pool()
    store.persist(partial(_search_all, store, workers, job, star_pks), job.settings.reconnect_s)
    return len(star_pks)


def _batches(star_pks: Sequence[int], slots: int, most: int) -> list[Sequence[int]]:
    """Batches that shrink towards the end, so that no worker is left alone with a long one."""
    batches, start = [], 0
    while (left := len(star_pks) - start) > 0:
        size = min(max(math.ceil(left / (BATCHES_A_WORKER * slots)), MIN_BATCH), most)
        batches.append(star_pks[start : start + size])
        start += size
    return batches


def _search_all(store: Store, workers: WorkerPool, job: Job, star_pks: Sequence[int]) -> None:
    """A star that hangs or kills its worker is recorded as failed, and the rest go on in a new worker."""
    deaths: Counter[int | None] = Counter()
    while True:
        try:
            return workers.call(
                search_in_worker, job.url, job.run_id, star_pks, step_timeout_s=job.settings.star_timeout_s
            )
        except WorkerDied as death:
            deaths[death.step] += 1
            if workers.closed or deaths[None] == _DEATHS_BETWEEN_STARS:
                raise
            with store.session() as session:
                to_blame = isinstance(death, WorkerHung) or deaths[death.step] == DEATHS_A_STAR
                if death.step is not None and to_blame:
                    stage(session, job.run_id, [StarSearch(death.step, Outcome.FAILED, str(death))])
                star_pks = pending_stars(session, job.run_id, star_pks)
