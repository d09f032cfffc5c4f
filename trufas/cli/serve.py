"""The long-running service."""

import os
from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer
from cronsim import CronSim

from trufas.cli import output
from trufas.db.settings import Settings, check_field_name, load_settings
from trufas.pipeline.errors import InputError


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
) -> None:
    """Run the weekly flow on a schedule, until stopped."""
    if inbox is not None and len(field or []) != 1:
        raise typer.BadParameter("--inbox needs exactly one --field")
    settings = load_settings(schedule={"cron": cron, "timezone": timezone})
    if inbox is not None and not inbox.is_dir():
        raise InputError(f"{inbox}: no such folder")

    from trufas.db.fields import field_names
    from trufas.db.store import open_store
    from trufas.flows.prefect_server import prefect_server

    os.environ["TRUFAS_HOME"] = str(settings.home)
    with prefect_server(settings.home) as connect, open_store(settings) as store:
        with store.session() as session:
            names = field or sorted({*field_names(session), *_fields_with_an_inbox(settings)})
        inboxes = {check_field_name(name): (inbox or settings.inbox(name)).absolute() for name in names}
        for folder in inboxes.values():
            folder.mkdir(parents=True, exist_ok=True)
        connect()

        from trufas.flows.schedule import serve_schedule

        try:
            serve_schedule(inboxes, settings.schedule, lambda: _announce(settings, inboxes))
        except KeyboardInterrupt:
            output.note("Stopping.")


def _fields_with_an_inbox(settings: Settings) -> list[str]:
    folders = (settings.home / "inbox").glob("[!.]*")
    return [folder.name for folder in folders if folder.is_dir()]


def _announce(settings: Settings, inboxes: dict[str, Path]) -> None:
    schedule = settings.schedule
    tick = next(CronSim(schedule.cron, datetime.now(ZoneInfo(schedule.timezone))))
    if not inboxes:
        output.warn(f"there is no field to run yet: create {settings.home / 'inbox'}/FIELD and start again")
    for name, folder in inboxes.items():
        output.say(f"Field {name} reads {folder}")
    output.say(
        f"Serving on '{schedule.cron}' ({schedule.timezone}); the next run is at {output.moment(tick)}."
    )
