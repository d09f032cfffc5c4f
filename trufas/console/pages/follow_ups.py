"""Follow-up from the ground: the list, each request, and the transits that a site can see."""

from datetime import UTC, date, datetime, time
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import AnyField, Back, Blank, Comment, Context, Id, PageNumber, Person, RowId
from trufas.console.rendering import by_state, redirect, render, tabs, words
from trufas.db.alarms.listing import get_alarm
from trufas.db.fields import field_names
from trufas.db.models.follow_ups import FollowUpState, Priority, Technique
from trufas.db.requests.listing import request_log
from trufas.db.review import follow_ups
from trufas.exports.plans import plan_transits
from trufas.pipeline.errors import InputError
from trufas.pipeline.planning.sites import SITES, find_site
from trufas.pipeline.planning.transits import utc_of
from trufas.pipeline.results import FollowUpOutcome

router = APIRouter(include_in_schema=False)


@router.get("/follow-ups")
def follow_ups_page(
    request: Request,
    context: Context,
    field: AnyField,
    view: FollowUpState | None = None,
    page: PageNumber = 1,
) -> Response:
    views = by_state(context.read(follow_ups.list_follow_ups, field), FollowUpState)
    shown = tabs(views, view or "all", page, context.settings.page_size)
    return render(request, "follow_ups.html", fields=context.read(field_names), **shown)


@router.post("/follow-ups")
def request_follow_up(
    person: Person,
    alarm_id: Annotated[RowId, Form()],
    technique: Annotated[Technique, Form()],
    priority: Annotated[Priority, Form()] = Priority.NORMAL,
    comment: Comment = "",
    back: Back = "/follow-ups",
) -> Response:
    row = person.request_follow_up(alarm_id, technique, priority, comment)
    return redirect(back, f"Asked for {words(technique)} of {row.star_id}.")


@router.get("/follow-ups/{request_id}")
def follow_up_page(request: Request, context: Context, request_id: Id) -> Response:
    with context.store.session() as session:
        row, log = follow_ups.get_follow_up(session, request_id), request_log(session, request_id)
    return render(
        request,
        "follow_up.html",
        field=context.scope(row.field),
        outcomes=FollowUpOutcome,
        row=row,
        log=log,
        states=FollowUpState,
        priorities=Priority,
    )


@router.post("/follow-ups/{request_id}")
def update_follow_up(
    person: Person,
    request_id: Id,
    state: Annotated[FollowUpState | None, Form()] = None,
    priority: Annotated[Priority | None, Form()] = None,
    comment: Comment = "",
    back: Back = "/follow-ups",
) -> Response:
    row = person.update_follow_up(request_id, state, priority, comment)
    return redirect(back, f"Follow-up {row.id} is {row.state}, at priority {row.priority}.")


@router.get("/alarms/{alarm_id}/transits")
def transits_page(
    request: Request,
    context: Context,
    alarm_id: Id,
    site: str = "",
    start: Annotated[date | None, Blank] = None,
    days: float = 30.0,
) -> Response:
    alarm = context.read(get_alarm, alarm_id)
    begin = datetime.combine(start, time(), UTC) if start else None
    try:
        transits, problem = plan_transits(alarm, find_site(site) if site else None, begin, days), None
    except InputError as error:
        transits, problem = [], str(error)
    return render(
        request,
        "transits.html",
        422 if problem else 200,
        field=context.scope(alarm.field),
        alarm=alarm,
        transits=transits,
        problem=problem,
        sites=SITES,
        asked={"site": site, "start": start, "days": f"{days:g}"},
        data_end=utc_of(alarm.last_bjd).date(),
    )
