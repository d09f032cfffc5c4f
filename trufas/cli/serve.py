"""The long-running service."""

import logging
import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import logs, output, weekly
from trufas.pipeline.errors import InputError
from trufas.settings.load import Settings, check_field_name, load_settings

if TYPE_CHECKING:
    from trufas.db.engine.store import Store
    from trufas.flows.runtime.served import ServedField
    from trufas.flows.runtime.summary import RunSummary

logger = logging.getLogger(__name__)

SEND_EVERY_S, BUDGET_EVERY_S = 3.0, 15.0


def serve(
    field: Annotated[
        list[str] | None,
        typer.Option("--field", help="A field to run; may be repeated. All of them unless set."),
    ] = None,
    inbox: Annotated[
        Path | None, typer.Option(help="For one field: its deliveries; TRUFAS_HOME/inbox/FIELD unless set.")
    ] = None,
    cron: Annotated[str | None, typer.Option(help="When to run; Mondays at 06:00 unless set.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The time zone of the cron; UTC unless set.")] = None,
    port: Annotated[
        int | None, typer.Option(help="The console's port; 8000 unless set, and 0 is any.")
    ] = None,
    host: Annotated[str | None, typer.Option(help="The console's address; loopback unless set.")] = None,
) -> None:
    """Run the schedule, the sending of requests, the backups and the console, until stopped."""
    if inbox is not None and len(field or []) != 1:
        raise typer.BadParameter("--inbox needs exactly one --field")
    settings = _Reloading(
        partial(
            load_settings, schedule={"cron": cron, "timezone": timezone}, console={"port": port, "host": host}
        )
    )
    names = [check_field_name(name) for name in field or []]
    if inbox is not None and not inbox.is_dir():
        raise InputError(f"{inbox}: no such folder")
    logs.configure(settings().log_format, service=True)
    os.environ["TRUFAS_HOME"] = str(settings().home)
    # A shell starts background jobs with SIGINT ignored.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _stop_once)
    try:
        _serve(settings, names, inbox.absolute() if inbox else None)
    except KeyboardInterrupt:
        logger.info("stopped")


def _stop_once(number: int, frame: FrameType | None) -> None:
    """A second SIGTERM must not break off the stopping. A second Ctrl-C may."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


class _Reloading:
    """The settings as they are now. While the file holds a mistake, the last good ones stay in force."""

    def __init__(self, load: Callable[[], Settings]) -> None:
        self._load, self._settings = load, load()
        self._mistake = ""

    def __call__(self) -> Settings:
        try:
            # The servers are running, so these two cannot change.
            fixed = {"home": self._settings.home, "database_url": self._settings.database_url}
            self._settings, self._mistake = self._load().model_copy(update=fixed), ""
        except InputError as error:
            if str(error) != self._mistake:
                logger.error("%s; the settings stay as they were", error)
            self._mistake = str(error)
        return self._settings


def _serve(settings: Callable[[], Settings], names: list[str], inbox: Path | None) -> None:
    from trufas.servers.prefect import prefect_server

    first = settings()
    announce = logger.info if first.log_format == "json" else output.say
    with ExitStack() as stack:
        # Prefect is by far the slowest to start, so the console does not wait for it.
        connect = stack.enter_context(prefect_server(first.home))

        from trufas.console.server import running_console
        from trufas.db.engine.store import open_store
        from trufas.flows.runtime.served import renewing_schedules, served_fields
        from trufas.servers.jobs import Job

        store = stack.enter_context(open_store(first))
        stack.enter_context(running_console(store, first, announce, settings))

        def fields() -> list["ServedField"]:
            return served_fields(store, settings(), names, inbox)

        stack.enter_context(renewing_schedules(store, settings, fields))

        from trufas.db.fields import field_names
        from trufas.flows.runtime.upkeep import Backups, keep_budget
        from trufas.flows.schedule import Scheduler
        from trufas.flows.sending.dispatch import dispatch_due

        def keep_budgets() -> None:
            with store.session() as session:
                stored = field_names(session)
            for name in {each.name for each in fields()}.intersection(stored):
                keep_budget(store, settings(), name)

        backups = Backups(store)
        stack.enter_context(Job("sending").every(SEND_EVERY_S, lambda: dispatch_due(store, settings())))
        stack.enter_context(Job("the backup").every(SEND_EVERY_S, lambda: backups.keep_up(settings())))
        stack.enter_context(Job("the check of the budget").every(BUDGET_EVERY_S, keep_budgets))
        connect()
        Scheduler(store, settings, fields, _tell).serve(lambda: _announce(store, first, fields(), announce))


def _announce(
    store: "Store", settings: Settings, fields: list["ServedField"], announce: Callable[[str], None]
) -> None:
    from trufas.db.fields import inboxes
    from trufas.db.runs.schedules import next_tick

    for each in fields:
        with store.session() as session:
            folders = [each.inbox] if each.inbox else inboxes(session, settings, each.name)
        # The inbox may be mounted read-only.
        with suppress(OSError):
            folders[-1].mkdir(parents=True, exist_ok=True)
        tick = next_tick(each.cron, each.timezone, datetime.now(UTC))
        announce(
            f"Field {each.name} reads {' and '.join(map(str, folders))} on '{each.cron}' ({each.timezone}); "
            f"its next run is at {output.moment(tick)}."
        )
    announce(f"Serving. Each folder of {settings.home / 'inbox'} is a field." if not fields else "Serving.")


def _tell(summary: "RunSummary") -> None:
    weekly.print_problems(summary)
    facts = {"field": summary.run.field, "run_id": summary.run.id}
    logger.info("%s", " ".join(weekly.describe_run(summary)), extra=facts)
