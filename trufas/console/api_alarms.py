"""The HTTP API of alarms, decisions, runs and exports. Each docstring is the route's entry in OpenAPI."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from trufas.console import schemas
from trufas.console.context import AnyField, Context, Id, Me
from trufas.console.schemas import as_json, many
from trufas.db import alarms, fields, reviews, runs
from trufas.db.accounts import User
from trufas.exports.documents import AlarmFormat, Document, TableName, export_alarm, export_table
from trufas.exports.plans import plan_transits
from trufas.exports.tables import TableFormat
from trufas.pipeline.sites import Site, find_site
from trufas.pipeline.visibility import Limits

router = APIRouter()
_A_FILE: dict[int | str, dict[str, Any]] = {
    200: {"description": "A file to download.", "content": {"*/*": {}}}
}


@dataclass(frozen=True)
class Outlook:
    """Which transits, seen from where."""

    site: Site | None
    start: datetime | None
    days: float
    limits: Limits


async def _outlook(
    site: Annotated[str | None, Query(description="An observatory's name, or LAT,LON[,METRES].")] = None,
    start: Annotated[datetime | None, Query(description="In UTC; now unless set.")] = None,
    days: float = 30.0,
    min_altitude_deg: float = Limits.min_altitude_deg,
    max_sun_altitude_deg: float = Limits.max_sun_altitude_deg,
    min_moon_separation_deg: float = Limits.min_moon_separation_deg,
) -> Outlook:
    limits = Limits(
        min_altitude_deg=min_altitude_deg,
        max_sun_altitude_deg=max_sun_altitude_deg,
        min_moon_separation_deg=min_moon_separation_deg,
    )
    return Outlook(find_site(site) if site else None, start, days, limits)


Seen = Annotated[Outlook, Depends(_outlook)]


@router.get("/alarms", tags=["Alarms"], response_model=many(schemas.Alarm))
def list_alarms(
    context: Context,
    field: AnyField,
    merged: Annotated[bool, Query(alias="all", description="Also those merged into another.")] = False,
) -> Response:
    """The alarms, best first, as `trufas alarms --json` prints them."""
    with context.store.session() as session:
        return as_json(alarms.list_alarms(session, field, merged=merged))


@router.get("/alarms/{alarm_id}", tags=["Alarms"], response_model=schemas.Alarm)
def get_alarm(context: Context, alarm_id: Id) -> Response:
    """One alarm."""
    with context.store.session() as session:
        return as_json(alarms.get_alarm(session, alarm_id))


@router.get("/alarms/{alarm_id}/track", tags=["Alarms"], response_model=many(schemas.Track))
def alarm_track(context: Context, alarm_id: Id) -> Response:
    """How an alarm grew, run by run."""
    with context.store.session() as session:
        return as_json(alarms.alarm_track(session, alarms.get_alarm(session, alarm_id).id))


@router.get("/alarms/{alarm_id}/reviews", tags=["Alarms"], response_model=list[reviews.ReviewRow])
def alarm_reviews(context: Context, alarm_id: Id) -> Response:
    """The decisions on an alarm, oldest first."""
    with context.store.session() as session:
        return as_json(reviews.list_reviews(session, alarm_id=alarm_id))


@router.post("/alarms/{alarm_id}/reviews", tags=["Alarms"], response_model=reviews.ReviewRow, status_code=201)
def decide(context: Context, me: Me, alarm_id: Id, body: schemas.NewReview) -> Response:
    """Decide an alarm. The field's requests follow at once."""
    with context.acting() as session:
        review = reviews.decide(
            session,
            context.request_settings,
            alarm_id,
            body.decision,
            actor=me.name,
            comment=body.comment,
            replaces=body.replaces,
        )
    return as_json(review, 201)


@router.get("/reviews", tags=["Alarms"], response_model=list[reviews.ReviewRow])
def list_reviews(context: Context, field: AnyField) -> Response:
    """The log of all decisions, oldest first."""
    with context.store.session() as session:
        return as_json(reviews.list_reviews(session, field))


@router.get("/alarms/{alarm_id}/transits", tags=["Follow-up"], response_model=many(schemas.PlannedTransit))
def coming_transits(context: Context, alarm_id: Id, seen: Seen) -> Response:
    """An alarm's coming transits with their timing errors, and what a site sees of them."""
    with context.store.session() as session:
        alarm = alarms.get_alarm(session, alarm_id)
    return as_json(plan_transits(alarm, seen.site, seen.start, seen.days, seen.limits))


@router.get("/alarms/{alarm_id}/export", tags=["Exports"], response_class=Response, responses=_A_FILE)
def alarm_export(context: Context, alarm_id: Id, format: AlarmFormat, seen: Seen) -> Response:
    """An alarm as a VOEvent, a calendar of its transits, or a one-page report."""
    with context.store.session() as session:
        return _file(export_alarm(session, alarm_id, format, seen.site, seen.start, seen.days, seen.limits))


@router.get("/exports/{table}", tags=["Exports"], response_class=Response, responses=_A_FILE)
def table_export(
    context: Context, table: TableName, field: AnyField, format: TableFormat = TableFormat.CSV
) -> Response:
    """A whole table as a file."""
    with context.store.session() as session:
        return _file(export_table(session, context.request_settings, table.value, format.value, field))


@router.get("/runs", tags=["Service"], response_model=many(schemas.Run))
def list_runs(context: Context, field: AnyField) -> Response:
    """The runs, oldest first."""
    with context.store.session() as session:
        return as_json(runs.list_runs(session, field))


@router.get("/runs/{run_id}", tags=["Service"], response_model=schemas.Run)
def get_run(context: Context, run_id: Id) -> Response:
    """One run."""
    with context.store.session() as session:
        return as_json(runs.get_run(session, run_id))


@router.get("/runs/{run_id}/problems", tags=["Service"])
def run_problems(context: Context, run_id: Id) -> list[schemas.Problem]:
    """A run's error, refused files and failed stars."""
    with context.store.session() as session:
        run = runs.get_run(session, run_id)
        found = [(f"{run.state}_run", str(run.id), run.error)] if run.error else []
        found += [("refused_file", each.path, each.cause) for each in runs.refused_files(session, run_id)]
        found += [("failed_star", each.star_id, each.error) for each in runs.failed_stars(session, run_id)]
    return [schemas.Problem(kind=kind, name=name, cause=cause) for kind, name, cause in found]


@router.get("/fields", tags=["Service"])
def list_fields(context: Context) -> list[str]:
    """The fields' names."""
    with context.store.session() as session:
        return fields.field_names(session)


@router.get("/me", tags=["Service"])
def who_am_i(me: Me) -> User:
    """The account that this token acts as."""
    return me


def _file(document: Document) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{document.name}"'}
    return Response(document.content, media_type=document.media_type, headers=headers)
