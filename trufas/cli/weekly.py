"""Commands that feed the store and run the search on it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output, tables
from trufas.db.settings import check_field_name, load_settings
from trufas.pipeline.errors import InputError

if TYPE_CHECKING:
    from trufas.db.ingest import IngestReport
    from trufas.flows.summary import RunSummary

MAX_LISTED = 20


def ingest(
    field: flags.Field,
    paths: Annotated[
        list[Path] | None, typer.Argument(help="Files, or folders of them.", readable=False)
    ] = None,
    catalogue: Annotated[
        Path | None, typer.Option(help="A target catalogue: star_id, ra_deg, dec_deg, magnitude, ccd.")
    ] = None,
    time_column: flags.TimeColumn = None,
    flux_column: flags.FluxColumn = None,
    time_format: flags.TimeFormat = None,
    as_json: flags.Json = False,
) -> None:
    """Append files or folders to a field's histories."""
    if not paths and catalogue is None:
        raise typer.BadParameter("name files or folders to ingest, or a --catalogue")
    settings = load_settings(
        read={"time_column": time_column, "flux_column": flux_column, "time_format": time_format}
    )

    from trufas.db.fields import ensure_field, store_catalogue
    from trufas.db.ingest import ingest_paths
    from trufas.db.store import open_store
    from trufas.flows.workers import WorkerPool, available_cores
    from trufas.pipeline.readers.catalogue import read_catalogue

    targets = [] if catalogue is None else read_catalogue(catalogue)
    with open_store(settings) as store, output.progress() as progress:
        with store.session() as session:
            field_id = ensure_field(session, field)
            catalogued = store_catalogue(session, field_id, targets)
        with WorkerPool(settings.run.workers or available_cores()) as workers:
            report = ingest_paths(
                store, field_id, paths or [], settings.read, progress=progress, mapper=workers.map
            )
    _print_problems(report)
    if as_json:
        output.print_json([{"field": field, "stars_catalogued": catalogued} | report.to_dict()])
    else:
        if catalogue is not None:
            output.say(f"Catalogued {count(catalogued, 'star')}.")
        if paths:
            output.say(describe_ingest(report))
    if report.refused:
        raise typer.Exit(1)


def run(
    field: flags.Field,
    inbox: Annotated[
        Path | None, typer.Option(help="The folder of deliveries; TRUFAS_HOME/inbox/FIELD unless set.")
    ] = None,
    preset: flags.PresetFlag = None,
    configuration: flags.ConfigurationFlag = None,
    period_min: flags.PeriodMin = None,
    period_max: flags.PeriodMax = None,
    time_column: flags.TimeColumn = None,
    flux_column: flags.FluxColumn = None,
    time_format: flags.TimeFormat = None,
    workers: flags.Workers = None,
    as_json: flags.Json = False,
) -> None:
    """Do one weekly run: ingest what is new, search every star, raise alarms and requests."""
    settings = load_settings(
        search={
            "preset": preset,
            "configuration": configuration,
            "period_min_days": period_min,
            "period_max_days": period_max,
        },
        read={"time_column": time_column, "flux_column": flux_column, "time_format": time_format},
        run={"workers": workers},
    )
    check_field_name(field)
    if inbox is not None and not inbox.exists():
        raise InputError(f"{inbox}: no such folder")

    from trufas.flows.service import open_service

    with output.progress() as progress:
        progress("Starting", 0, 1)
        with open_service(settings) as service:
            progress("Starting", 1, 1)
            summary = service.run(field, inbox, progress)
    _print_problems(summary.ingest)
    for star in summary.failed[:MAX_LISTED]:
        output.warn(f"star {star.star_id} failed: {star.error}")
    if len(summary.failed) > MAX_LISTED:
        output.warn(f"`trufas runs --problems {summary.run.id}` lists all {len(summary.failed)} failed stars")
    if as_json:
        output.print_json([summary.to_dict()])
    else:
        _print_summary(summary)
    if summary.ingest.refused:
        raise typer.Exit(1)


def count(number: int, noun: str) -> str:
    """A number with its noun: 1 star, 2,000 stars."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_ingest(report: "IngestReport") -> str:
    """An ingest in one line."""
    others = [
        (report.files_known, "file", "already held"),
        (report.samples_repeated, "sample", "repeated"),
        (sum(each.samples for each in report.conflicts), "sample", "in conflict"),
        (report.rows_dropped, "unusable row", "dropped"),
        (len(report.refused), "file", "refused"),
    ]
    stored = f"Stored {count(report.files_stored, 'file')} with {count(report.samples_new, 'new sample')}"
    return (
        "; ".join([stored, *(f"{count(number, noun)} {what}" for number, noun, what in others if number)])
        + "."
    )


def _print_problems(report: "IngestReport") -> None:
    for refusal in report.refused:
        output.error(f"refused {refusal}")
    for conflict in report.conflicts:
        output.warn(str(conflict))


def _print_summary(summary: "RunSummary") -> None:
    counts = summary.run.counts
    output.say(f"Run {summary.run.id} of {summary.run.field}, week {counts.week}", "bold")
    output.say(describe_ingest(summary.ingest))
    left = [(counts.stars_too_short, "too short to search"), (counts.stars_failed, "failed")]
    searched = f"Searched {count(counts.stars_searched, 'star')}"
    output.say("; ".join([searched, *(f"{number:,} {what}" for number, what in left if number)]) + ".")
    output.say(
        f"Alarms: {counts.alarms_new:,} new, {counts.alarms_faded:,} faded, {counts.alarms_active:,} active. "
        f"Requests: {counts.requests_new:,} new."
    )
    if summary.new_alarms:
        output.say("")
        tables.print_alarms(summary.new_alarms[:MAX_LISTED], "New alarms")
    if len(summary.new_alarms) > MAX_LISTED:
        output.say(f"And {len(summary.new_alarms) - MAX_LISTED:,} more: see `trufas alarms`.")
