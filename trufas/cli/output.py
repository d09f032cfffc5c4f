"""What commands print. Results go to stdout, and everything else to stderr.

Every string is shown as plain text: a star named `[bold]` is never taken for Rich markup.
"""

import csv
import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

Row = TypeVar("Row", bound=Any)
MISSING = "-"
# Wide enough that no piped table is ever wrapped or cut.
_PIPE_WIDTH = 10_000
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?|-|")
_remarks_are_logged = False


def console(*, stderr: bool = False) -> Console:
    """A console that takes no string for markup."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def plain(value: object, style: str = "") -> Text:
    """A value as text, with control characters spelled out so that they cannot steer the terminal."""
    text = MISSING if value is None else str(value)
    return Text(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], text), style=style)


def say(message: str, style: str = "") -> None:
    """Print a line of the result."""
    console().print(plain(message, style), soft_wrap=True)


def note(message: str, style: str = "") -> None:
    """Print a remark that is no part of the result."""
    _remark(logging.INFO, message, style)


def warn(message: str) -> None:
    """Print something that needs attention, though the command goes on."""
    _remark(logging.WARNING, message, "yellow")


def error(message: str) -> None:
    """Print why something failed or was refused."""
    _remark(logging.ERROR, message, "red")


def log_remarks(logged: bool) -> None:
    """Choose whether notes, warnings and errors are lines of the log."""
    global _remarks_are_logged
    _remarks_are_logged = logged


def _remark(level: int, message: str, style: str) -> None:
    if _remarks_are_logged:
        logging.getLogger("trufas.cli").log(level, "%s", message)
    else:
        label = "" if level == logging.INFO else f"{logging.getLevelName(level).lower()}: "
        console(stderr=True).print(plain(label + message, style), soft_wrap=True)


def number(value: float | None, digits: int = 0) -> str:
    """A table cell for a figure that may be unknown."""
    return MISSING if value is None else f"{value:.{digits}f}"


def moment(value: datetime | None) -> str:
    """A table cell for a time, to the minute."""
    return MISSING if value is None else f"{value:%Y-%m-%d %H:%M}"


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, title: str = "", empty: str = ""
) -> None:
    """Print rows under headers, with columns of figures right-aligned; with no rows, print `empty`."""
    cells = [[cell if isinstance(cell, Text) else plain(cell) for cell in row] for row in rows]
    if title:
        say(title, "bold")
    if not cells:
        say(empty or "None.")
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        figures = all(_NUMBER.fullmatch(row[index].plain) for row in cells)
        table.add_column(plain(header), justify="right" if figures else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    console().print(table)


def print_json(value: object) -> None:
    """Print one JSON value and nothing else. Times are ISO 8601."""
    print(json.dumps(value, indent=2, allow_nan=False, default=_jsonable))


def show(rows: Sequence[Row], as_json: bool, for_people: Callable[[Sequence[Row]], None]) -> None:
    """Print rows of the store as JSON, or else for people."""
    return print_json([row.to_dict() for row in rows]) if as_json else for_people(rows)


def _jsonable(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime) else str(value)


def print_csv(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows as CSV."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(headers)
    writer.writerows(rows)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Progress bars on stderr, if it is a terminal. Yields `report(stage, done, total)`; a stage is a bar."""
    terminal = console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    bars = Progress(
        *columns,
        TimeElapsedColumn(),
        console=terminal,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not terminal.is_terminal,
    )
    stages: dict[str, TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage, total=total)
        bars.update(stages[stage], completed=done, total=total)

    with bars:
        yield report
