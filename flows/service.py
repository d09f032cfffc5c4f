"""What the flows run on: the store, a Prefect server and warm workers, started side by side."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from trufas.db.disk import require_room
from trufas.db.settings import Settings, load_settings
from trufas.flows.cores import available_cores
from trufas.flows.prefect_server import prefect_server
from trufas.flows.workers import WorkerPool

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from trufas.db.ingest import Progress
    from trufas.db.store import Store
    from trufas.flows.summary import RunSummary

R = TypeVar("R")
_current: ContextVar["Service"] = ContextVar("service")


@dataclass(frozen=True)
class Service:
    """A running service. It can do any number of runs, and keeps its workers between them."""

    settings: Settings
    store: "Store"
    workers: WorkerPool
    progress: "Progress" = lambda stage, done, total: None
    on_schedule: bool = False

    def run(
        self,
        field: str,
        inbox: Path | None = None,
        progress: "Progress | None" = None,
        *,
        dry_run: bool = False,
        as_of: str | None = None,
        search_all: bool = False,
        search: dict[str, Any] | None = None,
    ) -> "RunSummary":
        """One weekly run of a field, through Prefect. `weekly_flow` explains the options."""
        from prefect.exceptions import CancelledRun

        from trufas.flows.cancelling import RunCancelled
        from trufas.flows.summary import RunSummary
        from trufas.flows.weekly import weekly_flow

        folder = None if inbox is None else str(inbox.absolute())
        with replace(self, progress=progress or self.progress).as_current():
            try:
                summary = weekly_flow(field, folder, dry_run, as_of, search_all, search)
            except CancelledRun as error:
                raise RunCancelled(str(error)) from None
        assert isinstance(summary, RunSummary)
        return summary

    def transact(self, work: Callable[["Session"], R]) -> R:
        """One transaction that is safe to repeat, and is repeated if the database restarts under it."""

        def once() -> R:
            with self.store.session() as session:
                return work(session)

        return self.store.persist(once, self.settings.run.reconnect_s)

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
    with WorkerPool(settings.run.workers or available_cores()) as workers:
        if not settings.run.dask:
            workers.warm(settings.search)
        yield workers


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Start whatever is not running yet. On leaving, whatever nobody else uses is stopped."""
    require_room(settings.home, settings.run.min_free_mb)
    with ExitStack() as stack:
        # The slowest to start go first, and come up while this process does its own imports.
        connect = stack.enter_context(prefect_server(settings.home))
        workers = stack.enter_context(search_workers(settings))

        from trufas.db.store import open_store

        store = stack.enter_context(open_store(settings))
        # Workers must be gone before their database is.
        stack.callback(workers.close)

        import trufas.flows.weekly  # noqa: F401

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
