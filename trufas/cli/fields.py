"""`trufas fields`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output
from trufas.cli.session import By, Comment, operating

if TYPE_CHECKING:
    from trufas.db.survey import FieldRow


def fields(
    rename: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="OLD NEW", help="Rename a field, and its inbox in the home."),
    ] = None,
    close: Annotated[
        str | None, typer.Option(metavar="FIELD", help="End its runs, and propose to release its windows.")
    ] = None,
    reopen: Annotated[str | None, typer.Option(metavar="FIELD", help="Open a closed field again.")] = None,
    comment: Comment = "",
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """List the fields; rename, close or reopen one."""
    if sum(each is not None for each in (rename, close, reopen)) > 1:
        raise typer.BadParameter("expected one of --rename, --close and --reopen")

    from trufas.db.survey import list_fields

    with operating(by, sending=bool(close or reopen)) as operations:
        if close:
            operations.close_field(close, comment)
        if reopen:
            operations.reopen_field(reopen, comment)
        if rename:
            old, new = rename
            if inbox := operations.rename_field(old, new, comment):
                output.note(f"Moved {operations.settings.inbox(old)} to {inbox}.")
            output.note(
                f"Put {new} for {old} wherever that is named: "
                "in the transfer, the settings and `serve --field`."
            )
        rows = operations.store.read(list_fields)
    output.show(rows, as_json, _print_fields)


def _print_fields(rows: Sequence["FieldRow"]) -> None:
    cells = [
        (
            each.field,
            each.stars,
            each.week,
            "closed" if each.closed else "open",
            each.destination,
            each.inbox,
            ", ".join(each.twins) or None,
        )
        for each in rows
    ]
    output.print_table(
        ("Field", "Stars", "Week", "State", "Lists go to", "Own inbox", "Twin of"), cells, empty="No fields."
    )
