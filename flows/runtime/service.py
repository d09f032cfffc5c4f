"""What the flows run on: the store, a Prefect server and warm workers, started side by side."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from trufas.flows.runtime.in_worker import load_kernels
from trufas.servers.disk import require_room
from trufas.servers.prefect import prefect_server
from trufas.servers.workers import WorkerPool
from trufas.settings.load import Settings, load_settings
from trufas.words import Progress, no_progress

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from trufas.db.engine.store import Store

P = ParamSpec("P")
R = TypeVar("R")
_current: ContextVar["Service"] = ContextVar("service")


@dataclass(frozen=True)
class Service:
    """A running service. It can do any number of runs, and keeps its workers between them."""

    settings: Settings
    store: "Store"
    workers: WorkerPool
    progress: Progress = no_progress
    on_schedule: bool = False

    def transact(
        self, work: Callable[Concatenate["Session", P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """An operation on the store, as one transaction. It is repeated if the database restarts under it."""

        def once() -> R:
            with self.store.session() as session:
                return work(session, *args, **kwargs)

        return self.persist(once)

    def persist(self, work: Callable[[], R]) -> R:
        """Do work that is safe to repeat, outlasting a restart of the database."""
        return self.store.persist(work, self.settings.run.reconnect_s)

    @contextmanager
    def as_current(self) -> Iterator[None]:
        """Be the service of the flows that start in this block."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


@contextmanager
def search_workers(settings: Settings) -> Iterator[WorkerPool]:
    """This machine's workers, warming up unless the search is to go to Dask."""
    with WorkerPool(settings.run.workers) as workers:
        if not settings.run.dask:
            workers.warm(load_kernels, settings.search)
        yield workers


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Start whatever is not running yet. On leaving, whatever nobody else uses is stopped."""
    require_room(settings.home, settings.run.min_free_mb)
    with ExitStack() as stack:
        # The slowest to start go first, and come up while this process does its own imports.
        connect = stack.enter_context(prefect_server(settings.home))
        workers = stack.enter_context(search_workers(settings))

        from trufas.db.engine.store import open_store

        store = stack.enter_context(open_store(settings))
        # Workers must be gone before their database is.
        stack.callback(workers.close)

        import prefect.flow_engine  # noqa: F401

        # The flow needs this, and it loads while Prefect's server is still starting.
        import trufas.db.publish  # noqa: F401

        # The imports leave a million objects that stay. Each full collection, and the exit, would walk them.
        gc.freeze()
        connect()
        yield Service(settings, store, workers)


def running_service() -> Service | None:
    """The service whose run this is; None in a Dask worker."""
    return _current.get(None)


@contextmanager
def current_service() -> Iterator[Service]:
    """The service whose run this is. A flow that Prefect started by itself opens one from the settings."""
    if service := running_service():
        yield service
        return
    with open_service(load_settings()) as service, service.as_current():
        yield service
