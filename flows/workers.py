"""Warm worker processes. Prefect's tasks run on threads and hand them the work.

A task on one of Prefect's own process runners costs 150-200 ms, and one on a thread 5 ms. These processes
import only the store and the science, keep their compiled kernels, and serve every batch of every run.
"""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from queue import LifoQueue
from typing import TYPE_CHECKING, Any, Self, TypeVar

from trufas.pipeline.errors import TrufasError
from trufas.pipeline.settings import SearchSettings

if TYPE_CHECKING:
    from trufas.db.store import Store

R = TypeVar("R")
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# Workers beyond these start when a run first has work for them.
_STARTED_EARLY = 2


class WorkerDied(TrufasError):
    """A worker process ended in the middle of a call. The pool replaces it."""


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """One process with a pipe of its own, so that its death costs no other worker's call."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(theirs,), name="trufas-worker", daemon=True)
        self.process.start()
        theirs.close()

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        try:
            self.pipe.send((function, arguments))
            value, error = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            raise WorkerDied(f"its worker process ended with status {self.process.exitcode}") from None
        if error is not None:
            raise error
        return value

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


class WorkerPool:
    """Up to `size` processes, each running one call at a time. Any thread may call."""

    def __init__(self, size: int) -> None:
        for name in _THREAD_LIMITS:
            os.environ.setdefault(name, "1")
        self.size = size
        self._workers: list[_Worker | None] = [None] * size
        self._idle: LifoQueue[int] = LifoQueue()
        self._guard = threading.Lock()
        self._closed = False
        self._warming: threading.Thread | None = None
        for slot in reversed(range(size)):
            self._idle.put(slot)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def warm(self, settings: SearchSettings) -> None:
        """Start the first workers in the background. One compiles, and the others load its cache."""

        def warm_each(slots: Sequence[int]) -> None:
            for slot in slots:
                # A search that fails here fails again on each star, where it is recorded.
                with suppress(Exception):
                    self._worker(slot).call(_compile, settings)
            for slot in slots:
                self._idle.put(slot)

        slots = [self._idle.get() for _ in range(min(self.size, _STARTED_EARLY))]
        self._warming = threading.Thread(target=warm_each, args=(slots,), daemon=True)
        self._warming.start()

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        """Run a module-level function on the next free worker.

        Raises:
            WorkerDied: The process ended before it answered.
        """
        if self._warming:
            self._warming.join()
        slot = self._idle.get()
        try:
            return self._worker(slot).call(function, *arguments)
        finally:
            self._idle.put(slot)

    def map(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterator[R]:
        """Like `map`, on all workers, and never more than a few results ahead of the reader."""
        with ThreadPoolExecutor(self.size) as threads:
            ahead: deque[Future[R]] = deque()
            for item in items:
                ahead.append(threads.submit(self.call, function, item))
                if len(ahead) > self.size:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()

    @property
    def closed(self) -> bool:
        """Whether `close` was called."""
        return self._closed

    def close(self) -> None:
        """End every worker at once. What they had not committed is rolled back."""
        with self._guard:
            self._closed = True
        for worker in filter(None, self._workers):
            worker.stop()

    def _worker(self, slot: int) -> _Worker:
        with self._guard:
            if self._closed:
                raise TrufasError("the run was stopped")
            worker = self._workers[slot]
            if worker is None or not worker.process.is_alive():
                worker = self._workers[slot] = _Worker()
            return worker


def search_in_worker(url: str, run_id: int, star_pks: Sequence[int]) -> None:
    """Search a batch in this process, on a connection that it keeps."""
    from trufas.db.searches import search_stars

    search_stars(_store(url), run_id, star_pks)


@cache
def _store(url: str) -> "Store":
    from trufas.db.store import Store

    return Store(url)


def _compile(settings: SearchSettings) -> None:
    import trufas.db.searches  # noqa: F401
    from trufas.pipeline.search import search_curve
    from trufas.pipeline.simulator.stars import simulate_star

    search_curve(simulate_star(0, days=21, harsh=True).with_planet(60, 2.3).curve(), settings)
    gc.freeze()


def _work(pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group; the parent decides when we end.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if os.environ.get("TRUFAS_VERBOSE"):
        logging.basicConfig(level=logging.INFO)
    with suppress(EOFError, OSError):
        while True:
            function, arguments = pipe.recv()
            answer: tuple[object, TrufasError | None]
            try:
                answer = (function(*arguments), None)
            except TrufasError as error:
                answer = (None, error)
            except Exception as error:  # Not every exception survives pickling, but its text does.
                logging.getLogger(__name__).info("a worker's call failed", exc_info=True)
                answer = (None, TrufasError(f"{type(error).__name__}: {error}"))
            pipe.send(answer)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
