"""The commands, and the options that precede any of them.

Each module here holds one group of commands and imports the store and Prefect only inside them.
"""

import os
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

import typer

from trufas.cli import (
    accounts,
    calibrate,
    corrections,
    deliveries,
    demo,
    export,
    fields,
    follow_up,
    inspect,
    listings,
    logs,
    operations,
    review,
    search,
    serve,
    simulate,
    stars,
    weekly,
    windows,
)
from trufas.pipeline.errors import InputError
from trufas.settings.load import load_settings

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"trufas {version('trufas')}")
        raise typer.Exit


@app.callback()
def options(
    home: Annotated[Path | None, typer.Option(help="The folder of all local state (TRUFAS_HOME).")] = None,
    config: Annotated[Path | None, typer.Option(help="The settings file, in place of trufas.toml.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Show logs and tracebacks.")] = False,
    log_format: Annotated[
        Literal["text", "json"] | None, typer.Option(help="json writes stderr as one JSON object a line.")
    ] = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A weekly transit-alarm service for photometric surveys."""
    # As variables, these reach every later load_settings, in this process and in its children.
    for name, value in {"HOME": home, "CONFIG": config, "VERBOSE": verbose, "LOG_FORMAT": log_format}.items():
        if value:
            os.environ[f"TRUFAS_{name}"] = str(value)
    try:
        logs.configure(load_settings().log_format)
    except InputError:
        # The command reports the mistake, unless its flags mend it.
        logs.configure(os.environ.get("TRUFAS_LOG_FORMAT", "text"))


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Try it": [demo.demo, simulate.simulate],
    "Work on files": [search.search, inspect.inspect],
    "Run the service": [weekly.ingest, weekly.run, serve.serve, calibrate.calibrate],
    "See what it holds": [
        listings.alarms,
        listings.requests,
        listings.runs,
        stars.star,
        stars.quality,
        listings.history,
        deliveries.deliveries,
        fields.fields,
    ],
    "Look after it": [
        operations.status,
        deliveries.withdraw,
        operations.backup,
        operations.restore,
        operations.reconcile,
    ],
    "Review and follow up": [
        review.review,
        review.decide,
        review.reviews,
        follow_up.follow_up,
        follow_up.follow_ups,
        follow_up.transits,
        export.export,
    ],
    "Correct the search": [
        corrections.refit,
        corrections.join,
        corrections.raise_by_hand,
        corrections.mask,
        corrections.undo,
        corrections.corrections,
    ],
    "Command the windows": [
        windows.windows,
        windows.approve,
        windows.acknowledge,
        windows.cancel,
        windows.pin,
        windows.veto,
        windows.outbox,
    ],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(accounts.users, name="users", rich_help_panel="Give access")
app.add_typer(accounts.tokens, name="tokens", rich_help_panel="Give access")


@cache
def command() -> Callable[..., object]:
    """The whole command line. Typer would build it again at each call, which takes 50 ms."""
    return typer.main.get_command(app)
