"""Commands that look after the service: its status, its deliveries and its backups."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output
from trufas.cli.session import actor, store_session
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import load_settings
from trufas.words import count

if TYPE_CHECKING:
    from trufas.db.deliveries.listing import DeliveryRow
    from trufas.db.engine.backup import Manifest

_LISTED = 50


_STYLES = {"ok": "green", "warning": "yellow", "error": "red"}


def status(field: flags.AnyField = None, as_json: flags.Json = False) -> None:
    """Say what is wrong and how to fix it. The exit status is 1 if anything is an error."""
    from trufas.db.status.findings import Level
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


def deliveries(
    field: flags.AnyField = None,
    star: Annotated[str | None, typer.Option(help="Only those that hold this star of the field.")] = None,
    problems: Annotated[
        bool, typer.Option("--problems", help="Only those that were withdrawn or contradict another.")
    ] = False,
    last: Annotated[
        int | None, typer.Option(min=1, help=f"Only the newest so many; a table shows {_LISTED} unless set.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the stored files, in their order of arrival."""
    if star is not None and field is None:
        raise typer.BadParameter("--star needs --field")

    from trufas.db.deliveries.listing import list_deliveries

    most = last if last or as_json else _LISTED
    with store_session() as session:
        rows = list_deliveries(session, field, star_id=star, problems=problems, last=most)
    if as_json:
        return output.print_json([row.to_dict() for row in rows])
    _print_deliveries(rows, "No delivery was withdrawn or is in conflict." if problems else "No deliveries.")
    if last is None and len(rows) == _LISTED:
        output.note(f"These are the newest {_LISTED}; --last shows more.")
    return None


def withdraw(
    targets: Annotated[
        list[str],
        typer.Argument(metavar="DELIVERY...", help="Ids, or the paths of ingested files or folders."),
    ],
    field: flags.Field,
    reason: Annotated[str, typer.Option(help="Why; it is kept with each delivery.")] = "",
    as_json: flags.Json = False,
) -> None:
    """Take wrong deliveries out of the histories. Nothing is deleted: `ingest --again` undoes it."""
    from trufas.db.deliveries import listing

    with store_session() as session:
        rows = listing.withdraw(session, field, targets, actor(None), reason)
    if as_json:
        output.print_json([row.to_dict() for row in rows])
    elif rows:
        samples = count(sum(row.samples for row in rows), "sample")
        output.say(f"Withdrew {count(len(rows), 'file')} with {samples}. The next run updates the alarms.")
    else:
        output.say("All of that was withdrawn already.")


def backup(
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="[PATH]",
            help="A new file, or a folder that exists or ends in a slash; TRUFAS_HOME/backups unless set.",
        ),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Write the whole store to one file. The service can keep running."""
    from trufas.db.engine.backup import backup_name, write_backup
    from trufas.db.engine.store import open_store

    settings = load_settings()
    # A mistyped home must not yield a backup of nothing.
    if not settings.database_url and not (settings.home / "postgres" / "data").exists():
        raise TrufasError(f"{settings.home}: this home holds no store to back up")
    path = Path(target) if target else settings.home / "backups"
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
    from trufas.db.engine.backup import newest_backup, read_manifest, restore_backup
    from trufas.db.engine.store import connect_store

    path = newest_backup(path) if path.is_dir() else path
    read_manifest(path)
    with connect_store(load_settings()) as store, store.explaining_errors(), output.progress() as progress:
        manifest = restore_backup(store.engine, path, progress)
    _print_manifest("Restored", path, manifest, as_json)


def _print_deliveries(rows: list["DeliveryRow"], empty: str) -> None:
    def remark(row: "DeliveryRow") -> str:
        if row.withdrawn_at:
            return f"withdrawn by {row.withdrawn_by}" + (
                f": {row.withdrawn_reason}" if row.withdrawn_reason else ""
            )
        return f"{count(row.conflicts, 'sample')} in conflict" if row.conflicts else ""

    output.print_table(
        ("Id", "Field", "Arrived", "Stars", "Samples", "File", "Remark"),
        [
            (row.id, row.field, output.moment(row.arrived_at), row.stars, row.samples, row.path, remark(row))
            for row in rows
        ],
        empty=empty,
    )


def _print_manifest(verb: str, path: Path, manifest: "Manifest", as_json: bool) -> None:
    size = path.stat().st_size
    if as_json:
        facts = {"revision": manifest.revision, "created_at": manifest.created_at, "rows": manifest.rows}
        return output.print_json([{"path": str(path.absolute()), "bytes": size} | facts])
    held = ", ".join(count(manifest.rows[f"{noun}s"], noun) for noun in ("field", "star", "alarm", "request"))
    return output.say(f"{verb} {path} ({size / 1e6:,.1f} MB): {held}.")
