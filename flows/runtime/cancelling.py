"""Prefect's cancel button. Its own runner would kill the process, and ours make their runs in the service."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client
from prefect.runtime import flow_run

from trufas.pipeline.errors import TrufasError
from trufas.servers.jobs import Job

POLL_S = 3.0


class RunCancelled(TrufasError):
    """Somebody cancelled the run in Prefect. It has published nothing."""


@contextmanager
def watching_for_cancel() -> Iterator[Callable[[], None]]:
    """In a flow: yields a function that raises `RunCancelled` once that was asked for. It never waits."""
    flow_run_id, asked = UUID(flow_run.get_id()), threading.Event()

    def check() -> None:
        if asked.is_set():
            raise RunCancelled("it was cancelled in Prefect")

    with get_client(sync_client=True) as client:

        def ask() -> None:
            # A run does not depend on Prefect's answering.
            with suppress(Exception):
                state = client.read_flow_run(flow_run_id).state
                if state is not None and state.is_cancelling():
                    asked.set()

        with Job("the watch for a cancellation").every(POLL_S, ask):
            yield check
