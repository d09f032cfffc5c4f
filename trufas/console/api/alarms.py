"""The HTTP API of alarms, decisions, runs and exports."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from trufas.console.api import schemas
from trufas.console.api.schemas import as_json, done, many
from trufas.console.context import AnyField, Context, Id, Me, Script
from trufas.console.selection import Asked
from trufas.db import fields
from trufas.db.accounts import User
from trufas.db.alarms import listing as alarms
from trufas.db.review import decisions, queue
from trufas.db.runs import listing as runs
from trufas.exports.documents import AlarmFormat, Document, TableName, export_alarm, export_table
from trufas.exports.plans import plan_transits
from trufas.exports.tables import TableFormat
from trufas.pipeline.planning.sites import Site, find_site
from trufas.pipeline.planning.visibility import Limits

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
    to_review: Annotated[
        bool, Query(description="Only the undecided, the deferred and the changed.")
    ] = False,
) -> Response:
    """The alarms, best first, as `trufas alarms --json` prints them."""
    if to_review:
        return as_json(context.read(queue.alarms_to_review, field))
    return Response(context.read(alarms.alarms_as_json, field, merged=merged), media_type="application/json")


@router.get("/alarms/{alarm_id}", tags=["Alarms"], response_model=schemas.Alarm)
def get_alarm(context: Context, alarm_id: Id) -> Response:
    """One alarm."""
    return as_json(context.read(alarms.get_alarm, alarm_id))


@router.get("/alarms/{alarm_id}/track", tags=["Alarms"], response_model=many(schemas.Track))
def alarm_track(context: Context, alarm_id: Id) -> Response:
    """How an alarm grew, run by run."""
    with context.store.session() as session:
        return as_json(alarms.alarm_track(session, alarms.get_alarm(session, alarm_id).id))


@router.get("/alarms/{alarm_id}/reviews", tags=["Alarms"], response_model=list[decisions.ReviewRow])
def alarm_reviews(context: Context, alarm_id: Id) -> Response:
    """The decisions on an alarm, oldest first."""
    return as_json(context.read(decisions.list_reviews, alarm_id=alarm_id))


@router.post(
    "/alarms/{alarm_id}/reviews", tags=["Alarms"], response_model=decisions.ReviewRow, status_code=201
)
def decide(script: Script, alarm_id: Id, body: schemas.NewReview) -> Response:
    """Decide an alarm. The field's requests follow at once."""
    chosen = {alarm_id: decisions.Seen(body.replaces, body.revision)}
    return done(script, script.decide(chosen, body.decision, body.reason, body.comment)[0], 201)


@router.post("/reviews", tags=["Alarms"], response_model=list[decisions.ReviewRow], status_code=201)
def decide_all(script: Script, body: schemas.NewReviews) -> Response:
    """Decide several alarms at once, all or none."""
    chosen = {
        each: decisions.Seen(body.replaces.get(each), body.revisions.get(each)) for each in body.alarm_ids
    }
    return done(script, script.decide(chosen, body.decision, body.reason, body.comment), 201)


@router.get("/reviews", tags=["Alarms"], response_model=list[decisions.ReviewRow])
def list_reviews(context: Context, field: AnyField) -> Response:
    """The log of all decisions, oldest first."""
    return as_json(context.read(decisions.list_reviews, field))


@router.get("/alarms/{alarm_id}/transits", tags=["Follow-up"], response_model=many(schemas.PlannedTransit))
def coming_transits(context: Context, alarm_id: Id, seen: Seen) -> Response:
    """An alarm's coming transits with their timing errors, and what a site sees of them."""
    alarm = context.read(alarms.get_alarm, alarm_id)
    return as_json(plan_transits(alarm, seen.site, seen.start, seen.days, seen.limits))


@router.get("/alarms/{alarm_id}/export", tags=["Exports"], response_class=Response, responses=_A_FILE)
def alarm_export(context: Context, alarm_id: Id, format: AlarmFormat, seen: Seen) -> Response:
    """An alarm as a VOEvent, a calendar of its transits, or a PDF report."""
    return _file(
        context.store.read(export_alarm, alarm_id, format, seen.site, seen.start, seen.days, seen.limits)
    )


@router.get("/exports/{table}", tags=["Exports"], response_class=Response, responses=_A_FILE)
def table_export(
    context: Context, table: TableName, asked: Asked, format: TableFormat = TableFormat.CSV
) -> Response:
    """A table as a file. The parameters of the queue choose among the alarms."""
    chosen = asked.selection if asked.carried.keys() - {"field"} else None
    rules = context.request_settings
    return _file(context.store.read(export_table, rules, table.value, format.value, asked.field, chosen))


@router.get("/runs", tags=["Service"], response_model=many(schemas.Run))
def list_runs(context: Context, field: AnyField) -> Response:
    """The runs, oldest first."""
    return as_json(context.read(runs.list_runs, field))


@router.post("/runs", tags=["Service"], status_code=202)
def ask_for_run(script: Script, body: schemas.NewRun) -> schemas.NewRun:
    """Have `trufas serve` run a field now. The run is listed once it has started."""
    script.ask_for_run(body.field, body.comment)
    return body


@router.get("/runs/{run_id}", tags=["Service"], response_model=schemas.Run)
def get_run(context: Context, run_id: Id) -> Response:
    """One run."""
    return as_json(context.read(runs.get_run, run_id))


@router.get("/runs/{run_id}/problems", tags=["Service"])
def run_problems(context: Context, run_id: Id) -> list[runs.Problem]:
    """A run's error, refused files and failed stars."""
    return context.read(runs.run_problems, run_id)


@router.get("/fields", tags=["Service"])
def list_fields(context: Context) -> list[str]:
    """The fields' names."""
    return context.read(fields.field_names)


@router.get("/me", tags=["Service"])
def who_am_i(me: Me) -> User:
    """The account that this token acts as."""
    return me


def _file(document: Document) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{document.name}"'}
    return Response(document.content, media_type=document.media_type, headers=headers)
