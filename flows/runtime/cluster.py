"""Where a run's tasks go: on threads that feed our own workers, or on Dask."""

import logging
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, cast
from uuid import uuid4

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from trufas.pipeline.errors import TrufasError
from trufas.servers.workers import WorkerPool
from trufas.settings.run import RunSettings

if TYPE_CHECKING:
    from prefect_dask import DaskTaskRunner

_CONNECT_TIMEOUT_S = 10
_POLL_S, _CHECK_S = 0.25, 2.0
R = TypeVar("R")
_making_pool = threading.Lock()


class ClusterError(TrufasError):
    """Dask cannot be reached, or has nobody to do the work."""


@dataclass(frozen=True)
class Cluster:
    """A started task runner.

    Attributes:
        runner: Takes the tasks.
        slots: How many it runs at once.
        check: Raises `ClusterError` if waiting for them any longer is useless.
    """

    runner: TaskRunner[Any]
    slots: int
    check: Callable[[], object] = lambda: None


@dataclass(frozen=True)
class DaskCluster(Cluster):
    """One whose runner is Dask's."""

    runner: "DaskTaskRunner"

    def call(self, function: Callable[[], R]) -> R:
        """Run a function on a worker, as no task of Prefect's. Any failure is a `ClusterError`."""
        try:
            future = self.runner.client.submit(function, key=f"call-{uuid4()}")
            ended = threading.Event()
            future.add_done_callback(lambda _: ended.set())
            while not ended.wait(_CHECK_S):
                self.check()
            return cast(R, future.result(_CONNECT_TIMEOUT_S))
        except Exception as error:
            raise ClusterError(f"{type(error).__name__}: {error}") from error


@contextmanager
def cluster_for(settings: RunSettings, workers: WorkerPool) -> Iterator[Cluster]:
    """The runner that the settings ask for."""
    if settings.dask:
        with dask_cluster(settings.dask, workers.size, settings.reconnect_s) as cluster:
            yield cluster
        return
    with ThreadPoolTaskRunner[Any](max_workers=workers.size) as runner:
        try:
            yield Cluster(runner, workers.size)
        except BaseException as error:
            # The runner waits for its running tasks, and whoever interrupts us does not want to.
            if not isinstance(error, Exception):
                workers.close()
            raise


@contextmanager
def dask_cluster(address: str, local_workers: int, patience_s: float) -> Iterator[DaskCluster]:
    """A scheduler that has a worker within `patience_s`, or a `local` one for as long as the block lasts."""
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError as error:
        raise ClusterError(
            "run.dask needs prefect-dask, which is not installed: pip install prefect-dask"
        ) from error

    if address == "local":
        shape = {"n_workers": local_workers, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
        private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        runner = DaskTaskRunner(cluster_kwargs=shape | private)
    else:
        runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_TIMEOUT_S})

    def await_workers() -> int:
        deadline = time.monotonic() + patience_s
        while True:
            try:
                if threads := sum(runner.client.nthreads().values()):
                    return threads
            except Exception as error:  # Dask has no one class for a scheduler that is gone.
                raise ClusterError(
                    f"the Dask scheduler at {address} does not answer ({error}): start it, or unset run.dask"
                ) from error
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the Dask scheduler at {address} has had no worker for {patience_s:g} s: "
                    f"start some with `dask worker {address}`"
                )
            time.sleep(_POLL_S)

    with runner:
        yield DaskCluster(runner, await_workers(), await_workers)


def dask_worker_pool() -> WorkerPool:
    """In a Dask worker: its search processes, one a thread.

    A thread cannot be stopped, and a crash in one takes every task of the worker with it. In a process of its
    own, a star that hangs or crashes costs that star alone.
    """
    with _making_pool:
        return _pool()


@cache
def _pool() -> WorkerPool:
    from distributed import get_worker

    # Dask marks its workers as daemons, which may have no children lest those be orphaned. Ours end with it.
    multiprocessing.current_process().daemon = False
    return WorkerPool(get_worker().state.nthreads)
