"""Commands that show what the store holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from trufas.cli import flags, output, tables
from trufas.db.settings import load_settings

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from trufas.pipeline.lightcurve import LightCurve


@contextmanager
def store_session() -> Iterator["Session"]:
    """One transaction on the store that the settings name."""
    from trufas.db.store import open_store

    with open_store(load_settings()) as store, store.session() as session:
        yield session


def alarms(
    field: flags.AnyField = None,
    merged: Annotated[bool, typer.Option("--all", help="Also those merged into another alarm.")] = False,
    undecided: Annotated[
        bool, typer.Option("--to-review", help="Only the undecided, the deferred and the changed.")
    ] = False,
    track: Annotated[int | None, typer.Option(metavar="ALARM", help="Show one alarm, run by run.")] = None,
    as_json: flags.Json = False,
) -> None:
    """List the alarms, best first."""
    from trufas.db.alarms import alarm_track, get_alarm, list_alarms

    if track is not None:
        with store_session() as session:
            alarm, points = get_alarm(session, track), alarm_track(session, track)
        if as_json:
            return output.print_json([point.to_dict() for point in points])
        return tables.print_track(points, f"Alarm {alarm.id}: {alarm.star_id} in {alarm.field}")
    with store_session() as session:
        rows = list_alarms(session, field, merged=merged)
    if undecided:
        rows = [
            each
            for each in rows
            if each.evidence_changed or (each.state == "active" and each.decision in (None, "defer"))
        ]
    return output.print_json([row.to_dict() for row in rows]) if as_json else tables.print_alarms(rows)


def requests(
    field: flags.AnyField = None,
    kind: Annotated[
        Literal["switch", "release", "follow_up"] | None, typer.Option(help="Only these.")
    ] = None,
    state: Annotated[
        Literal["proposed", "approved", "sent", "acknowledged", "active", "released", "failed"] | None,
        typer.Option(help="Only these."),
    ] = None,
    log: Annotated[int | None, typer.Option(metavar="REQUEST", help="Show one request's history.")] = None,
    as_json: flags.Json = False,
) -> None:
    """List the requests, oldest first."""
    from trufas.db.requests import get_request, list_requests, request_log

    if log is not None:
        with store_session() as session:
            request, events = get_request(session, log), request_log(session, log)
        if as_json:
            return output.print_json([each.to_dict() for each in events])
        return tables.print_log(
            events, f"Request {log}: {request.kind} of {request.star_id} in {request.field}"
        )
    with store_session() as session:
        rows = [
            each
            for each in list_requests(session, field)
            if kind in (None, each.kind) and state in (None, each.state)
        ]
    return output.print_json([row.to_dict() for row in rows]) if as_json else tables.print_requests(rows)


def runs(
    field: flags.AnyField = None,
    problems: Annotated[
        int | None, typer.Option(metavar="RUN", help="Show one run's error, refused files and failed stars.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the runs, oldest first."""
    from trufas.db.runs import failed_stars, get_run, list_runs, refused_files

    if problems is not None:
        with store_session() as session:
            run = get_run(session, problems)
            found = [(f"{run.state}_run", str(run.id), run.error)] if run.error else []
            found += [("refused_file", each.path, each.cause) for each in refused_files(session, run.id)]
            found += [("failed_star", each.star_id, each.error) for each in failed_stars(session, run.id)]
        if as_json:
            return output.print_json(
                [dict(zip(("kind", "name", "cause"), row, strict=True)) for row in found]
            )
        return output.print_table(("Kind", "Name", "Cause"), found, empty=f"Run {run.id} had no problems.")
    with store_session() as session:
        rows = list_runs(session, field)
    return output.print_json([row.to_dict() for row in rows]) if as_json else tables.print_runs(rows)


def history(
    star: Annotated[str, typer.Argument(help="The star's id.", show_default=False)],
    field: flags.Field,
    all_versions: Annotated[
        bool,
        typer.Option(
            "--all-versions", help="Every delivery's samples, contradicted ones too, and their source."
        ),
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Print a star's stored samples as CSV: time, flux, status."""
    from trufas.db.fields import find_field, find_star
    from trufas.db.histories import delivered_curves, load_history

    headers = ["time", "flux", "status"]
    with store_session() as session:
        star_pk = find_star(session, find_field(session, field), star)
        if all_versions:
            headers += ["delivery_id", "file"]
            deliveries = delivered_curves(session, [star_pk])[star_pk]
            rows = [
                (*row, each.delivery_id, each.path) for each in deliveries for row in _samples(each.curve)
            ]
            rows.sort(key=lambda row: row[0])
        else:
            rows = _samples(load_history(session, star_pk))
    if as_json:
        return output.print_json([dict(zip(headers, row, strict=True)) for row in rows])
    return output.print_csv(headers, rows)


def _samples(curve: "LightCurve") -> list[tuple]:
    import numpy as np

    with np.errstate(over="ignore"):
        narrow = curve.flux.astype(np.float32)
    # The shortest text of a float32 is what was delivered; that of its float64 has nine digits of noise.
    flux = narrow.astype(str).astype(float) if np.array_equal(narrow, curve.flux) else curve.flux
    status = [0] * len(curve) if curve.status is None else curve.status.tolist()
    return list(zip(curve.time.tolist(), flux.tolist(), status, strict=True))
