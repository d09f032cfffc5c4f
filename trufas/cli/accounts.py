"""Commands that manage the console's accounts."""

import typer


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
