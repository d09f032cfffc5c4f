"""The HTTP API of requests, windows, the outbox and follow-up."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from trufas.console.api import schemas
from trufas.console.api.schemas import as_json
from trufas.console.context import MAX_ID, AnyField, Context, Id, Me
from trufas.db.models.follow_ups import FollowUpState
from trufas.db.models.outbox import MessageState
from trufas.db.models.requests import RequestKind, RequestState
from trufas.db.outbox import listing as outbox
from trufas.db.outbox import messages
from trufas.db.requests import approval, listing, windows
from trufas.db.review import follow_ups, marks

router = APIRouter()
AnyAlarm = Annotated[int | None, Query(ge=1, le=MAX_ID)]
Reason = Annotated[schemas.Act, Body(default_factory=schemas.Act)]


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
def approve(context: Context, me: Me, body: schemas.Approval) -> Response:
    """Approve proposed requests. They leave through the outbox as one ranked list a field."""
    settings, signed = context.request_settings, {"actor": me.name, "comment": body.comment}
    if body.field is not None:
        return as_json(context.change(approval.approve_all, settings, body.field, **signed))
    return as_json(context.change(approval.approve, settings, body.ids or [], **signed))


@router.get("/requests/{request_id}", tags=["Requests"], response_model=listing.RequestRow)
def get_request(context: Context, request_id: Id) -> Response:
    """One request."""
    return as_json(context.read(listing.get_request, request_id))


@router.get("/requests/{request_id}/log", tags=["Requests"], response_model=list[listing.RequestEventRow])
def request_log(context: Context, request_id: Id) -> Response:
    """All that happened to a request or a follow-up, oldest first."""
    return as_json(context.read(listing.request_log, request_id))


@router.post("/requests/{request_id}/acknowledge", tags=["Requests"], response_model=listing.RequestRow)
def acknowledge(context: Context, me: Me, request_id: Id, body: Reason) -> Response:
    """Record that the mission centre has a sent request. Saying so again does nothing."""
    return as_json(context.change(approval.acknowledge, request_id, actor=me.name, comment=body.comment))


@router.post("/requests/{request_id}/cancel", tags=["Requests"], response_model=listing.RequestRow)
def cancel(context: Context, me: Me, request_id: Id, body: Reason) -> Response:
    """Mark as failed a proposed request, or a sent switch that will not be carried out."""
    settings = context.request_settings
    return as_json(context.change(approval.cancel, settings, request_id, actor=me.name, comment=body.comment))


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
def mark_star(context: Context, me: Me, body: schemas.NewMark) -> Response:
    """Pin a star to a window, veto it, or clear either."""
    settings = context.request_settings
    return as_json(
        context.change(
            marks.mark_star,
            settings,
            body.field,
            body.star_id,
            body.mark,
            actor=me.name,
            comment=body.comment,
        ),
        201,
    )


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


@router.post("/outbox/{message_id}/retry", tags=["Outbox"], response_model=outbox.MessageRow)
def retry(context: Context, me: Me, message_id: Id) -> Response:
    """Try a dead or pending message now, under the same key."""
    return as_json(context.change(messages.retry, message_id, actor=me.name))


@router.post("/outbox/{message_id}/redirect", tags=["Outbox"], response_model=outbox.MessageRow)
def redirect(context: Context, me: Me, message_id: Id, body: Reason) -> Response:
    """Bind a dead or pending message to the destination of the service's settings."""
    return as_json(
        context.change(messages.redirect, context.current(), message_id, actor=me.name, comment=body.comment)
    )


@router.post("/outbox/{message_id}/discard", tags=["Outbox"], response_model=outbox.MessageRow)
def discard(context: Context, me: Me, message_id: Id, body: Reason) -> Response:
    """Give up a dead letter. Its requests fail."""
    settings = context.request_settings
    return as_json(
        context.change(messages.discard, settings, message_id, actor=me.name, comment=body.comment)
    )


@router.get("/follow-ups", tags=["Follow-up"], response_model=list[follow_ups.FollowUpRow])
def list_follow_ups(
    context: Context, field: AnyField, state: FollowUpState | None = None, alarm_id: AnyAlarm = None
) -> Response:
    """The follow-up requests: open ones first, by priority."""
    return as_json(context.read(follow_ups.list_follow_ups, field, alarm_id=alarm_id, state=state))


@router.post("/follow-ups", tags=["Follow-up"], response_model=follow_ups.FollowUpRow, status_code=201)
def request_follow_up(context: Context, me: Me, body: schemas.NewFollowUp) -> Response:
    """Ask for an observation of an alarm."""
    return as_json(
        context.change(
            follow_ups.request_follow_up,
            body.alarm_id,
            body.technique,
            body.priority,
            actor=me.name,
            comment=body.comment,
        ),
        201,
    )


@router.get("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def get_follow_up(context: Context, request_id: Id) -> Response:
    """One follow-up request."""
    return as_json(context.read(follow_ups.get_follow_up, request_id))


@router.patch("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def update_follow_up(context: Context, me: Me, request_id: Id, body: schemas.FollowUpChange) -> Response:
    """Change a follow-up's state or priority, or add a comment to its log."""
    return as_json(
        context.change(
            follow_ups.update_follow_up,
            request_id,
            state=body.state,
            priority=body.priority,
            actor=me.name,
            comment=body.comment,
        )
    )
