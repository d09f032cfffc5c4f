"""Commands that look after the service: its status and its backups."""

import csv
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output, tables
from trufas.cli.session import By, operating, store_session
from trufas.pipeline.errors import InputError, TrufasError
from trufas.pipeline.readers.tables.text import decode
from trufas.settings.load import load_settings
from trufas.words import count

if TYPE_CHECKING:
    from trufas.db.engine.backup import Manifest


_STYLES = {"ok": "green", "warning": "yellow", "error": "red"}


def status(field: flags.AnyField = None, as_json: flags.Json = False) -> None:
    """Say what is wrong and how to fix it. The exit status is 1 if anything is an error."""
    from trufas.db.status.finding import Level
    from trufas.db.status.servers import all_findings

    findings = all_findings(load_settings(), field)
    if as_json:
        output.print_json([asdict(each) for each in findings])
    else:
        for each in findings:
            place = f"{each.field}: " if each.field else ""
            output.say(f"{each.level:<8} {place}{each.problem}", _STYLES[each.level])
            if each.fix:
                output.say(f"{'':<8} {'Next' if each.level is Level.OK else 'Fix'}: {each.fix}")
    if any(each.level is Level.ERROR for each in findings):
        raise typer.Exit(1)


def backup(
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="[PATH]",
            help="A new file, or a folder that exists or ends in a slash; backup.folder unless set.",
        ),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Write the whole store to one file. The service can keep running."""
    from trufas.db.engine.backup import write_backup
    from trufas.db.engine.backup_folder import backup_name
    from trufas.db.engine.store import open_store

    settings = load_settings()
    # A mistyped home must not yield a backup of nothing.
    if not settings.database_url and not (settings.home / "postgres" / "data").exists():
        raise TrufasError(f"{settings.home}: this home holds no store to back up")
    path = Path(target) if target else settings.backups
    if not target or target.endswith("/") or path.is_dir():
        path /= backup_name()
    with open_store(settings) as store, store.explaining_errors(), output.progress() as progress:
        manifest = write_backup(store.engine, path, progress)
    _print_manifest("Wrote", path, manifest, as_json)


def restore(
    path: Annotated[
        Path,
        typer.Argument(
            help="A file that `trufas backup` wrote, or a folder for its newest.", show_default=False
        ),
    ],
    as_json: flags.Json = False,
) -> None:
    """Fill an empty home or database from a backup."""
    from trufas.db.engine.backup import read_manifest, restore_backup
    from trufas.db.engine.backup_folder import newest_backup
    from trufas.db.engine.store import connect_store

    path = newest_backup(path) if path.is_dir() else path
    read_manifest(path)
    with connect_store(load_settings()) as store, store.explaining_errors(), output.progress() as progress:
        manifest = restore_backup(store.engine, path, progress)
    _print_manifest("Restored", path, manifest, as_json)
    output.note("Nothing is sent until `trufas reconcile` has told the store what the mission centre holds.")


def reconcile(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="A CSV with the `field` and `star_id` of each window that the centre holds."
        ),
    ] = None,
    unchanged: Annotated[
        bool, typer.Option("--unchanged", help="Nothing was sent after the backup was made.")
    ] = False,
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """After a restore: take the mission centre's word on its windows, and let the sending go on."""
    if path and unchanged:
        raise typer.BadParameter("expected a file or --unchanged, not both")

    from trufas.db.outbox import reconcile as restored
    from trufas.db.requests.listing import list_requests

    if not path and not unchanged:
        with store_session() as session:
            if (restore := restored.unreconciled_restore(session)) is None:
                return output.show([], as_json, lambda _: output.say("There is nothing to reconcile."))
        raise TrufasError(
            f"the store knows of no command after {output.moment(restore.backup_made_at)} UTC, and sends "
            "nothing. Run each field, so that it has the weeks since. Then give a CSV file with the columns "
            "field and star_id, of every window that the mission centre holds; or --unchanged, if nothing "
            "was sent after that time"
        )
    holding = _read_holding(path) if path else None
    with operating(by, noting=False) as operations:
        before = set(operations.store.read(list_requests))
        operations.reconcile(holding)
        changed = [each for each in operations.store.read(list_requests) if each not in before]
    output.note("Reconciled. The sending goes on.")
    return output.show(changed, as_json, lambda rows: tables.print_requests(rows, "Requests that changed"))


def _read_holding(path: Path) -> dict[str, list[str]]:
    lines = decode(path.read_bytes()).splitlines() or [""]
    header, *rows = csv.reader(lines, delimiter=next((each for each in ",;\t" if each in lines[0]), ","))
    names = [name.strip().lower() for name in header]
    if not {"field", "star_id"} <= set(names):
        raise InputError(f"{path}: expected the columns field and star_id; got {', '.join(names) or 'none'}")
    if {"kind", "holds"} & set(names):
        raise InputError(f"{path}: it has a column kind or holds, so not each row is a window that is held")
    holding: dict[str, list[str]] = {}
    for number, row in enumerate(rows, 2):
        # Our own lists put an apostrophe before text that a spreadsheet would run.
        cells = {name: cell.strip().removeprefix("'") for name, cell in zip(names, row, strict=False)}
        if cells.get("field") and cells.get("star_id"):
            holding.setdefault(cells["field"], []).append(cells["star_id"])
        elif any(cells.values()):
            raise InputError(f"{path}: line {number} lacks its field or its star_id")
    return holding


def _print_manifest(verb: str, path: Path, manifest: "Manifest", as_json: bool) -> None:
    size = path.stat().st_size
    if as_json:
        facts = {"revision": manifest.revision, "created_at": manifest.created_at, "rows": manifest.rows}
        return output.print_json([{"path": str(path.absolute()), "bytes": size} | facts])
    held = ", ".join(count(manifest.rows[f"{noun}s"], noun) for noun in ("field", "star", "alarm", "request"))
    return output.say(f"{verb} {path} ({size / 1e6:,.1f} MB): {held}.")
