"""Work that is kept up in the background, whatever fails."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from trufas.pipeline.errors import TrufasError

logger = logging.getLogger(__name__)

_STOP_WAIT_S = 5.0


class Job:
    """Work that is tried again and again. A failure is logged when it begins, changes and ends."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._failure: str | None = None

    def attempt(self, work: Callable[[], object]) -> None:
        """Do the work once."""
        try:
            work()
        except Exception as error:
            if (failure := str(error) or type(error).__name__) != self._failure:
                unexpected = not isinstance(error, TrufasError)
                logger.error("%s is held up: %s", self._name, failure, exc_info=unexpected)
            self._failure = failure
        else:
            if self._failure is not None:
                logger.info("%s works again", self._name)
            self._failure = None

    def every(self, seconds: float, work: Callable[[], object]) -> AbstractContextManager[None]:
        """Keep doing the work for the length of the block, whose end does not wait long for it."""
        return repeating(lambda: self.attempt(work), seconds, self._name, _STOP_WAIT_S)


@contextmanager
def repeating(
    work: Callable[[], object], seconds: float, name: str, stop_wait_s: float | None = None
) -> Iterator[None]:
    """Do the work on a thread, now and then again after each pause, for the length of the block."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.is_set():
            work()
            ended.wait(seconds)

    thread = threading.Thread(target=repeat, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(stop_wait_s)
