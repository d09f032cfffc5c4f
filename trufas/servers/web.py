"""The HTTP server of the console and of the embedded Prefect."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FrameType

import uvicorn

# The `Date` header is renewed this often.
_TICK_S = 1.0


class WebServer(uvicorn.Server):
    """Is woken when it should stop. Uvicorn's own asks ten times a second, for 0.4 % of a core."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._wake: Callable[[], object] = lambda: None

    async def main_loop(self) -> None:
        woken = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, woken.set)
        while not await self.on_tick(0):
            with suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), _TICK_S)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        self.stop()

    def stop(self) -> None:
        """Begin to shut down. Any thread may call this."""
        self.should_exit = True
        # The loop is closed if the server has already ended.
        with suppress(RuntimeError):
            self._wake()
