"""The HTTP API of requests, windows, the outbox and follow-up."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from trufas.console.api import schemas
from trufas.console.api.schemas import as_json, done
from trufas.console.context import MAX_ID, AnyField, Context, Id, Script
from trufas.db.models.follow_ups import FollowUpState
from trufas.db.models.outbox import MessageState
from trufas.db.models.requests import RequestKind, RequestState
from trufas.db.models.reviews import Mark
from trufas.db.outbox import listing as outbox
from trufas.db.requests import listing, windows
from trufas.db.review import follow_ups, marks

router = APIRouter()
AnyAlarm = Annotated[int | None, Query(ge=1, le=MAX_ID)]
Reason = Annotated[schemas.Act, Body(default_factory=schemas.Act)]
Abandonment = Annotated[schemas.Abandonment, Body(default_factory=schemas.Abandonment)]


@router.get("/requests", tags=["Requests"], response_model=list[listing.RequestRow])
def list_requests(
    context: Context,
    field: AnyField,
    kind: RequestKind | None = None,
    state: RequestState | None = None,
    star_id: str | None = None,
    alarm_id: AnyAlarm = None,
) -> Response:
    """The requests, oldest first, as `trufas requests --json` prints them."""
    return as_json(
        context.read(listing.list_requests, field, kind=kind, state=state, star_id=star_id, alarm_id=alarm_id)
    )


@router.post("/requests/approve", tags=["Requests"], response_model=list[listing.RequestRow])
def approve(script: Script, body: schemas.Approval) -> Response:
    """Approve proposed requests. They leave through the outbox as one ranked list a field."""
    if body.field is not None:
        return done(script, script.approve_all(body.field, body.comment))
    return done(script, script.approve(body.ids or [], body.comment))


@router.get("/requests/{request_id}", tags=["Requests"], response_model=listing.RequestRow)
def get_request(context: Context, request_id: Id) -> Response:
    """One request."""
    return as_json(context.read(listing.get_request, request_id))


@router.get("/requests/{request_id}/log", tags=["Requests"], response_model=list[listing.RequestEventRow])
def request_log(context: Context, request_id: Id) -> Response:
    """All that happened to a request or a follow-up, oldest first."""
    return as_json(context.read(listing.request_log, request_id))


@router.post("/requests/{request_id}/acknowledge", tags=["Requests"], response_model=listing.RequestRow)
def acknowledge(script: Script, request_id: Id, body: Reason) -> Response:
    """Record that the mission centre has a request, or that its refusal is dealt with."""
    return done(script, script.acknowledge([request_id], body.comment)[0])


@router.post("/requests/{request_id}/cancel", tags=["Requests"], response_model=listing.RequestRow)
def cancel(script: Script, request_id: Id, body: Abandonment) -> Response:
    """Mark as failed a proposed request, or a switch that was sent."""
    return done(script, script.cancel([request_id], body.window, body.comment)[0])


@router.get("/windows", tags=["Windows"], response_model=list[windows.WindowRow])
def list_windows(context: Context, field: AnyField) -> Response:
    """The stars that hold a window and those that wait, by CCD and best first."""
    ccds = context.read(windows.list_windows, context.request_settings, field)
    return as_json([row for ccd in ccds for row in ccd.held + ccd.waiting])


@router.get("/ccds", tags=["Windows"])
def list_ccds(context: Context, field: AnyField) -> list[schemas.CcdUse]:
    """How full each CCD is."""
    ccds = context.read(windows.list_windows, context.request_settings, field)
    return [
        schemas.CcdUse(
            field=each.field,
            ccd=each.ccd,
            budget=each.budget,
            held=len(each.held),
            waiting=len(each.waiting),
            surplus=each.surplus,
        )
        for each in ccds
    ]


@router.get("/marks", tags=["Windows"], response_model=list[marks.MarkRow])
def list_marks(
    context: Context,
    field: AnyField,
    log: Annotated[bool, Query(description="Every one that was ever set or cleared.")] = False,
) -> Response:
    """The pins and vetoes in force."""
    return as_json(context.read(marks.list_marks, field, log=log))


@router.post("/marks", tags=["Windows"], response_model=marks.MarkRow, status_code=201)
def mark_star(script: Script, body: schemas.NewMark) -> Response:
    """Pin a star to a window, veto it, or clear either."""
    clears = Mark(body.clears) if body.clears else None
    return done(script, script.mark(body.field, body.star_id, body.mark, body.comment, clears=clears), 201)


@router.get("/outbox", tags=["Outbox"], response_model=list[outbox.MessageRow])
def list_messages(context: Context, field: AnyField, state: MessageState | None = None) -> Response:
    """The messages, oldest first."""
    return as_json(context.read(outbox.list_messages, field, state=state))


@router.get("/outbox/{message_id}", tags=["Outbox"], response_model=outbox.MessageRow)
def get_message(context: Context, message_id: Id) -> Response:
    """One message."""
    return as_json(context.read(outbox.get_message, message_id))


@router.get("/outbox/{message_id}/log", tags=["Outbox"], response_model=list[outbox.MessageEventRow])
def message_log(context: Context, message_id: Id) -> Response:
    """Each attempt on a message, and what people did about it."""
    return as_json(context.read(outbox.message_log, message_id))


@router.post("/outbox/{message_id}/acknowledge", tags=["Outbox"], response_model=outbox.MessageRow)
def acknowledge_list(script: Script, message_id: Id, body: Reason) -> Response:
    """Record that the mission centre has a whole list that was sent."""
    return done(script, script.acknowledge_list(message_id, body.comment))


@router.post("/outbox/{message_id}/retry", tags=["Outbox"], response_model=outbox.MessageRow)
def retry(script: Script, message_id: Id, body: Reason) -> Response:
    """Try a dead or pending message now, under the same key."""
    return done(script, script.retry(message_id, body.comment))


@router.post("/outbox/{message_id}/redirect", tags=["Outbox"], response_model=outbox.MessageRow)
def redirect(script: Script, message_id: Id, body: Reason) -> Response:
    """Bind a dead or pending message to the destination of the service's settings."""
    return done(script, script.redirect(message_id, body.comment))


@router.post("/outbox/{message_id}/discard", tags=["Outbox"], response_model=outbox.MessageRow)
def discard(script: Script, message_id: Id, body: Abandonment) -> Response:
    """Give up a dead letter. Its requests fail."""
    return done(script, script.discard(message_id, body.window, body.comment))


@router.get("/follow-ups", tags=["Follow-up"], response_model=list[follow_ups.FollowUpRow])
def list_follow_ups(
    context: Context, field: AnyField, state: FollowUpState | None = None, alarm_id: AnyAlarm = None
) -> Response:
    """The follow-up requests: open ones first, by priority."""
    return as_json(context.read(follow_ups.list_follow_ups, field, alarm_id=alarm_id, state=state))


@router.post("/follow-ups", tags=["Follow-up"], response_model=follow_ups.FollowUpRow, status_code=201)
def request_follow_up(script: Script, body: schemas.NewFollowUp) -> Response:
    """Ask for an observation of an alarm."""
    return done(
        script, script.request_follow_up(body.alarm_id, body.technique, body.priority, body.comment), 201
    )


@router.get("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def get_follow_up(context: Context, request_id: Id) -> Response:
    """One follow-up request."""
    return as_json(context.read(follow_ups.get_follow_up, request_id))


@router.patch("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def update_follow_up(script: Script, request_id: Id, body: schemas.FollowUpChange) -> Response:
    """Change a follow-up's state or priority, or add a comment to its log."""
    return done(script, script.update_follow_up(request_id, body.state, body.priority, body.comment))
