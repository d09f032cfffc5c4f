"""How an attempt at any destination fails, and how long it may take. No error holds a secret."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from trufas.db.outbox.messages import Receipt

MAX_REASON_LENGTH = 300
SENDER_THREAD = "trufas-sender"


class Undelivered(Exception):
    """An attempt failed.

    Attributes:
        final: Trying again would not help until a person has changed something.
        stalled: The receiver never answered, so other messages for it had better wait too.
        wait_s: How long the receiver asked to be left alone.
        may_have_arrived: The receiver may have applied the message all the same.
    """

    def __init__(
        self,
        cause: str,
        *,
        final: bool = False,
        stalled: bool = False,
        wait_s: float = 0.0,
        may_have_arrived: bool = False,
    ) -> None:
        # It is quoted within sentences.
        super().__init__(cause.removesuffix("."))
        self.final, self.stalled, self.wait_s = final, stalled, wait_s
        self.may_have_arrived = may_have_arrived


class Unreachable(Exception):
    """This process cannot try a message's destination now. That is no attempt, and the message stays due."""


def within(timeout_s: float, host: str, exchange: Callable[[], Receipt]) -> Receipt:
    """Sockets time out on silence only. This also ends the wait for a receiver that answers drop by drop."""
    outcome: Future[Receipt] = Future()

    def run() -> None:
        try:
            outcome.set_result(exchange())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=SENDER_THREAD, daemon=True).start()
    try:
        return outcome.result(timeout_s)
    except TimeoutError:
        cause = f"{host} did not answer within {timeout_s:g} s"
        raise Undelivered(cause, stalled=True, may_have_arrived=True) from None
