"""A limit on guessing passwords."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

# One client may try a few names, and one name may be tried from several clients, but neither without end.
CLIENT_FACTOR, NAME_FACTOR = 4, 10


class Attempts:
    """The recent attempts to sign in that did not succeed, kept in memory."""

    def __init__(self, limit: int, window_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._limit, self._window_s, self._clock = limit, window_s, clock
        self._recent: deque[tuple[float, str, str]] = deque()
        self._lock = threading.Lock()

    def begin(self, client: str, name: str) -> int:
        """The seconds to wait, or 0 to go ahead. It counts at once, so guesses in parallel gain nothing."""
        with self._lock:
            now = self._clock()
            while self._recent and self._recent[0][0] <= now - self._window_s:
                self._recent.popleft()
            groups = (
                ([at for at, *who in self._recent if who == [client, name]], self._limit),
                ([at for at, other, _ in self._recent if other == client], self._limit * CLIENT_FACTOR),
                ([at for at, _, other in self._recent if other == name], self._limit * NAME_FACTOR),
            )
            full = [times[-limit] for times, limit in groups if len(times) >= limit]
            if full:
                return math.ceil(max(full) + self._window_s - now)
            self._recent.append((now, client, name))
            return 0

    def succeeded(self, client: str, name: str) -> None:
        """Forget this client's attempts at this name."""
        with self._lock:
            self._recent = deque(each for each in self._recent if each[1:] != (client, name))
