"""The search, mapped over batches of stars: on this machine's workers, or on Dask."""

import math
import queue
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from prefect import Task
from prefect.futures import PrefectFuture

from trufas.db.engine.store import Store
from trufas.db.models.runs import Outcome
from trufas.db.runs.searches import StarSearch, pending_stars, stage
from trufas.flows.runtime.cluster import cluster_for, dask_worker_pool
from trufas.flows.runtime.in_worker import kept_store, search_in_worker
from trufas.flows.runtime.run import OpenRun
from trufas.flows.runtime.service import running_service
from trufas.flows.runtime.tasks import retried, store_task
from trufas.servers.workers import WorkerDied, WorkerHung, WorkerPool
from trufas.settings.run import RunSettings

# Several batches a worker keep all of them busy to the end of a small field.
BATCHES_A_WORKER = 4
MIN_BATCH = 8
# A worker may be killed from outside, so a star is blamed only for its second death.
DEATHS_A_STAR = 2
_DEATHS_BETWEEN_STARS = 4
_CHECK_S = 2.0


class Batch:
    """All that a task needs on any machine. The run itself holds the search's settings.

    Not a dataclass, which Prefect and Dask would walk id by id in search of futures. Prefect's `quote` does
    not survive Dask.
    """

    def __init__(self, url: str, run_id: int, settings: RunSettings, star_pks: Sequence[int]) -> None:
        self.url, self.run_id, self.settings, self.star_pks = url, run_id, settings, star_pks


def search_each_star(run: OpenRun, star_pks: Sequence[int]) -> None:
    """Map the search over batches of stars, and wait for all of them, unless the run is cancelled."""
    if not star_pks:
        return run.check_cancel()
    service, settings = run.service, run.service.settings.run
    service.progress("Searching stars", done := 0, len(star_pks))
    with cluster_for(settings, service.workers) as cluster:
        shares = _shares(star_pks, cluster.slots, settings.batch_size)
        batches = [Batch(service.store.url, run.id, settings, share) for share in shares]
        ended: queue.Queue[PrefectFuture[int]] = queue.Queue()
        task: Task[..., Any] = retried(search_batch, service.settings)
        futures = cluster.runner.map(task, {"batch": batches})
        for future in futures:
            future.add_done_callback(ended.put)
        while done < len(star_pks):
            run.check_cancel()
            try:
                future = ended.get(timeout=_CHECK_S)
            except queue.Empty:
                cluster.check()
            else:
                done += future.result()
                service.progress("Searching stars", done, len(star_pks))
    run.check_cancel()


@store_task
def search_batch(batch: Batch) -> int:
    """Have a worker search these stars and stage their detections. Returns how many they are."""
    if service := running_service():
        store, workers = service.store, service.workers
    else:
        store, workers = kept_store(batch.url), dask_worker_pool()
    store.persist(partial(_search_all, store, workers, batch), batch.settings.reconnect_s)
    return len(batch.star_pks)


def _shares(star_pks: Sequence[int], slots: int, most: int) -> list[Sequence[int]]:
    """Batches that shrink towards the end, so that no worker is left alone with a long one."""
    batches, start = [], 0
    while (left := len(star_pks) - start) > 0:
        size = min(max(math.ceil(left / (BATCHES_A_WORKER * slots)), MIN_BATCH), most)
        batches.append(star_pks[start : start + size])
        start += size
    return batches


def _search_all(store: Store, workers: WorkerPool, batch: Batch) -> None:
    """A star that hangs or kills its worker is recorded as failed, and the rest go on in a new worker."""
    star_pks, timeout_s = batch.star_pks, batch.settings.star_timeout_s
    deaths: Counter[int | None] = Counter()
    while True:
        try:
            return workers.call(search_in_worker, batch.url, batch.run_id, star_pks, step_timeout_s=timeout_s)
        except WorkerDied as death:
            deaths[death.step] += 1
            if workers.closed or deaths[None] == _DEATHS_BETWEEN_STARS:
                raise
            with store.session() as session:
                to_blame = isinstance(death, WorkerHung) or deaths[death.step] == DEATHS_A_STAR
                if death.step is not None and to_blame:
                    stage(session, batch.run_id, [StarSearch(death.step, Outcome.FAILED, str(death))])
                star_pks = pending_stars(session, batch.run_id, star_pks)
