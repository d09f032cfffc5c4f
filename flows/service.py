"""What the flows run on: the store, a Prefect server and warm workers, started side by side."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from trufas.db.settings import Settings, load_settings
from trufas.flows.prefect_server import prefect_server
from trufas.flows.workers import WorkerPool, available_cores

if TYPE_CHECKING:
    from trufas.db.ingest import Progress
    from trufas.db.store import Store
    from trufas.flows.summary import RunSummary

_current: ContextVar["Service"] = ContextVar("service")


@dataclass(frozen=True)
class Service:
    """A running service. It can do any number of runs, and keeps its workers between them."""

    settings: Settings
    store: "Store"
    workers: WorkerPool
    progress: "Progress"

    def run(self, field: str, inbox: Path | None = None, progress: "Progress | None" = None) -> "RunSummary":
        """One weekly run of a field, through Prefect."""
        from trufas.flows.weekly import run_weekly

        token = _current.set(replace(self, progress=progress or self.progress))
        try:
            return run_weekly(field, inbox)
        finally:
            _current.reset(token)


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Start whatever is not running yet. On leaving, whatever nobody else uses is stopped."""
    with ExitStack() as stack:
        # The slowest to start go first, and come up while this process does its own imports.
        connect = stack.enter_context(prefect_server(settings.home))
        workers = stack.enter_context(WorkerPool(settings.run.workers or available_cores()))
        workers.warm(settings.search)

        from trufas.db.ingest import no_progress
        from trufas.db.store import open_store

        store = stack.enter_context(open_store(settings))
        # Workers must be gone before their database is.
        stack.callback(workers.close)

        import trufas.flows.weekly  # noqa: F401

        connect()
        yield Service(settings, store, workers, no_progress)


@contextmanager
def current_service() -> Iterator[Service]:
    """The service whose run this is. A flow that Prefect started by itself opens one from the settings."""
    if service := _current.get(None):
        yield service
        return
    with open_service(load_settings()) as service:
        token = _current.set(service)
        try:
            yield service
        finally:
            _current.reset(token)
