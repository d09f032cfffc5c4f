"""Which fields `trufas serve` runs, and on which cron."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from trufas.db.engine.store import Store
from trufas.db.fields import ensure_field, field_names
from trufas.db.runs.schedules import drop_schedule, keep_schedule, leave_schedule
from trufas.pipeline.errors import InputError, TrufasError
from trufas.servers.jobs import Job
from trufas.settings.load import Settings, check_field_name
from trufas.settings.schedule import FieldSchedule

_LEASE_EVERY_S = 15.0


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
    """The fields that are named, or else all that the store or the inbox holds, unless paused or closed."""
    with store.session() as session:
        names = names or sorted({*field_names(session), *_fields_with_an_inbox(settings)})
        closed = field_names(session, closed=True)
    usual, served = settings.schedule, []
    for name in dict.fromkeys(names):
        if not (own := usual.fields.get(name, FieldSchedule())).paused and name not in closed:
            served.append(ServedField(name, inbox, own.cron or usual.cron, own.timezone or usual.timezone))
    return served


@contextmanager
def renewing_schedules(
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
        with Job("the record of the schedule").every(_LEASE_EVERY_S, renew):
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
