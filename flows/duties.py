"""What `trufas serve` keeps doing, whatever fails. None of this needs Prefect."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from trufas.db.fields import ensure_field, field_names
from trufas.db.schedules import drop_schedule, keep_schedule, leave_schedule
from trufas.db.settings import FieldSchedule, Settings, check_field_name
from trufas.db.store import Store
from trufas.pipeline.errors import InputError, TrufasError

logger = logging.getLogger(__name__)

_LEASE_EVERY_S = 15.0
_STOP_WAIT_S = 5.0


class Duty:
    """Work that is tried again and again. A failure is logged when it begins, changes and ends."""

    def __init__(self, name: str, work: Callable[[], object]) -> None:
        self._name, self._work = name, work
        self._failure: str | None = None

    def attempt(self) -> None:
        """Do the work once."""
        try:
            self._work()
        except Exception as error:
            if (failure := str(error) or type(error).__name__) != self._failure:
                unexpected = not isinstance(error, TrufasError)
                logger.error("%s is held up: %s", self._name, failure, exc_info=unexpected)
            self._failure = failure
        else:
            if self._failure is not None:
                logger.info("%s works again", self._name)
            self._failure = None

    @contextmanager
    def every(self, seconds: float) -> Iterator[None]:
        """Keep doing the work on a thread, for the length of the block."""
        ended = threading.Event()

        def repeat() -> None:
            while not ended.is_set():
                self.attempt()
                ended.wait(seconds)

        thread = threading.Thread(target=repeat, name=self._name, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join(_STOP_WAIT_S)


@dataclass(frozen=True)
class ServedField:
    """A field on the schedule. Its inbox is None where it is the usual one."""

    name: str
    inbox: Path | None
    cron: str
    timezone: str


def served_fields(
    store: Store, settings: Settings, names: Sequence[str] = (), inbox: Path | None = None
) -> list[ServedField]:
    """The fields that are named, or else all that the store or the inbox holds, less the paused ones."""
    if not names:
        with store.session() as session:
            names = sorted({*field_names(session), *_fields_with_an_inbox(settings)})
    usual, served = settings.schedule, []
    for name in dict.fromkeys(names):
        if not (own := usual.fields.get(name, FieldSchedule())).paused:
            served.append(ServedField(name, inbox, own.cron or usual.cron, own.timezone or usual.timezone))
    return served


@contextmanager
def on_duty(
    store: Store, settings: Callable[[], Settings], fields: Callable[[], list[ServedField]]
) -> Iterator[None]:
    """Keep telling the store which fields are served, so that `trufas status` can notice when that stops."""

    def renew() -> None:
        served, paused = fields(), {name for name, own in settings().schedule.fields.items() if own.paused}
        with store.session() as session:
            for each in served:
                keep_schedule(session, ensure_field(session, each.name), each.cron, each.timezone)
            for name in paused.intersection(field_names(session)):
                drop_schedule(session, ensure_field(session, name))

    try:
        with Duty("the record of the schedule", renew).every(_LEASE_EVERY_S):
            yield
    finally:
        with suppress(TrufasError), store.session() as session:
            for each in fields():
                leave_schedule(session, ensure_field(session, each.name))


def _fields_with_an_inbox(settings: Settings) -> Iterator[str]:
    for folder in (settings.home / "inbox").glob("[!.]*"):
        with suppress(InputError):
            if folder.is_dir() and folder.name != "lost+found":
                yield check_field_name(folder.name)
