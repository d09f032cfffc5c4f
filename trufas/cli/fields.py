"""`trufas fields`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output
from trufas.cli.session import By, Comment, actor, changing, noting_requests, store_session
from trufas.pipeline.errors import InputError
from trufas.settings.load import Settings, load_settings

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

    from trufas.db.survey import close_field, list_fields, rename_field, reopen_field

    if (name := close or reopen) is not None:
        with changing() as (session, settings), noting_requests(session, name):
            (close_field if close else reopen_field)(
                session, settings.requests, name, actor=actor(by), comment=comment
            )
    with store_session() as session:
        if rename:
            rename_field(session, *rename, actor=actor(by), comment=comment)
            _rename_inbox(load_settings(), *rename)
        rows = list_fields(session)
    output.show(rows, as_json, _print_fields)


def _rename_inbox(settings: Settings, old: str, new: str) -> None:
    """Left as it is, the folder would make the old field anew. If this fails, the field keeps its name."""
    before, after = settings.inbox(old), settings.inbox(new)
    if before.exists():
        if after.exists() and any(after.iterdir()):
            raise InputError(
                f"{after}: it holds files already. Move those of {before} there, and remove that folder"
            )
        before.replace(after)
        output.note(f"Moved {before} to {after}.")
    output.note(
        f"Put {new} for {old} wherever that is named: in the transfer, the settings and `serve --field`."
    )


def _print_fields(rows: Sequence["FieldRow"]) -> None:
    cells = [
        (
            each.field,
            each.stars,
            each.week,
            "closed" if each.closed else "open",
            each.destination,
            ", ".join(each.twins) or None,
        )
        for each in rows
    ]
    output.print_table(
        ("Field", "Stars", "Week", "State", "Lists go to", "Twin of"), cells, empty="No fields."
    )
