"""Commands that review alarms and command windows."""

import typer


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
