"""Warm worker processes. Prefect's tasks run on threads and hand them the work.

A task on one of Prefect's own process runners costs 150-200 ms, and one on a thread 5 ms. These processes
import only the store and the science, keep their compiled kernels, and serve every batch of every run.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from queue import LifoQueue
from typing import Any, NamedTuple, Self, TypeVar

from trufas.pipeline.errors import TrufasError
from trufas.servers.cores import available_cores

R = TypeVar("R")
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# What a call may take outside its steps: enough to compile every kernel, or to read one huge file.
_SILENCE_S = 1800.0
# In a worker: its pipe to the pool.
_to_pool: Connection | None = None


class WorkerDied(TrufasError):
    """A worker process ended in the middle of a call. The pool replaces it.

    Attributes:
        step: What it had last announced through `begin_step`.
    """

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


class WorkerHung(WorkerDied):
    """A worker took too long, and was killed for it."""


class _Step(NamedTuple):
    number: int | None


def begin_step(number: int | None) -> None:
    """In a worker: tell the pool of the next step of this call, which it times, or that there is none."""
    if _to_pool is not None:
        _to_pool.send(_Step(number))


class _Worker:
    """One process with a pipe of its own, so that its death costs no other worker's call."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(theirs,), name="trufas-worker", daemon=True)
        self.process.start()
        theirs.close()

    def call(self, function: Callable[..., R], *arguments: object, step_timeout_s: float = _SILENCE_S) -> R:
        step = None
        try:
            self.pipe.send((function, arguments))
            while self.pipe.poll(limit_s := _SILENCE_S if step is None else step_timeout_s):
                if not isinstance(message := self.pipe.recv(), _Step):
                    break
                step = message.number
            else:
                raise WorkerHung(f"it took longer than {limit_s:g} s", step)
        except (EOFError, OSError):
            self.stop()
            raise WorkerDied(f"its worker process ended with status {self.process.exitcode}", step) from None
        except BaseException:
            # Its answer, should it still come, would be taken for that of the next call.
            self.stop()
            raise
        value, error = message
        if error is not None:
            raise error
        return value

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


class WorkerPool:
    """Up to `size` processes or one a core, each running one call at a time. Any thread may call."""

    def __init__(self, size: int | None = None) -> None:
        size = size or available_cores()
        for name in _THREAD_LIMITS:
            os.environ.setdefault(name, "1")
        self.size = size
        self._workers: list[_Worker | None] = [None] * size
        self._idle: LifoQueue[int] = LifoQueue()
        self._guard = threading.Lock()
        self.closed = False
        self._warming: threading.Thread | None = None
        for slot in reversed(range(size)):
            self._idle.put(slot)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def warm(self, function: Callable[..., object], *arguments: object) -> None:
        """Have the first worker make this call in the background. The others start when they have work."""

        def warm_first() -> None:
            # What fails here fails again in the work itself, where it is recorded.
            with suppress(Exception):
                self._worker(slot).call(function, *arguments)
            self._idle.put(slot)

        slot = self._idle.get()
        self._warming = threading.Thread(target=warm_first, daemon=True)
        self._warming.start()

    def call(self, function: Callable[..., R], *arguments: object, step_timeout_s: float = _SILENCE_S) -> R:
        """Run a module-level function on the next free worker.

        Raises:
            WorkerDied: The process ended before it answered.
            WorkerHung: A step that the function announced took longer than `step_timeout_s`.
        """
        if self._warming:
            self._warming.join()
        slot = self._idle.get()
        try:
            return self._worker(slot).call(function, *arguments, step_timeout_s=step_timeout_s)
        finally:
            self._idle.put(slot)

    def map(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterator[R]:
        """Like `map`, on all workers, and never more than a few results ahead of the reader."""
        return feed(partial(self.call, function), items, self.size)

    def close(self) -> None:
        """End every worker at once. What they had not committed is rolled back."""
        with self._guard:
            self.closed = True
            # Each holds three descriptors until it is let go, and Prefect keeps a pool long after its run.
            workers, self._workers = self._workers, [None] * self.size
        for worker in filter(None, workers):
            worker.stop()

    def _worker(self, slot: int) -> _Worker:
        with self._guard:
            if self.closed:
                raise TrufasError("the run was stopped")
            worker = self._workers[slot]
            if worker is None or not worker.process.is_alive():
                worker = self._workers[slot] = _Worker()
            return worker


def feed(caller: Callable[[Any], R], items: Iterable[Any], slots: int) -> Iterator[R]:
    """Like `WorkerPool.map`, for a function of this process that makes its own calls to so many workers."""
    threads = ThreadPoolExecutor(slots)
    try:
        ahead: deque[Future[R]] = deque()
        for item in items:
            ahead.append(threads.submit(caller, item))
            if len(ahead) > slots:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _work(pipe: Connection) -> None:
    global _to_pool
    _to_pool = pipe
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
        if sys.platform == "linux":
            import fcntl

            # The kernel's SIGIO ends us even inside a compiled loop, where this thread gets no turn.
            fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, os.getpid())
            fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, os.O_ASYNC)
        wait([parent.sentinel])
        os._exit(1)
