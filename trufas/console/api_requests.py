"""The HTTP API of requests, windows, the outbox and follow-up. Docstrings are shown in OpenAPI."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from trufas.console import schemas
from trufas.console.context import MAX_ID, AnyField, Context, Id, Me
from trufas.console.schemas import as_json
from trufas.db import follow_ups, outbox, requests, windows
from trufas.db.models.follow_ups import FollowUpState
from trufas.db.models.outbox import MessageState
from trufas.db.models.requests import RequestKind, RequestState

router = APIRouter()
AnyAlarm = Annotated[int | None, Query(ge=1, le=MAX_ID)]
Reason = Annotated[schemas.Act, Body(default_factory=schemas.Act)]


@router.get("/requests", tags=["Requests"], response_model=list[requests.RequestRow])
def list_requests(
    context: Context,
    field: AnyField,
    kind: RequestKind | None = None,
    state: RequestState | None = None,
    star_id: str | None = None,
    alarm_id: AnyAlarm = None,
) -> Response:
    """The requests, oldest first, as `trufas requests --json` prints them."""
    with context.store.session() as session:
        rows = requests.list_requests(
            session, field, kind=kind, state=state, star_id=star_id, alarm_id=alarm_id
        )
    return as_json(rows)


@router.post("/requests/approve", tags=["Requests"], response_model=list[requests.RequestRow])
def approve(context: Context, me: Me, body: schemas.Approval) -> Response:
    """Approve proposed requests. They leave through the outbox as one ranked list a field."""
    settings = context.request_settings
    with context.acting() as session:
        if body.field is not None:
            rows = requests.approve_all(session, settings, body.field, actor=me.name, comment=body.comment)
        else:
            rows = requests.approve(session, settings, body.ids or [], actor=me.name, comment=body.comment)
    return as_json(rows)


@router.get("/requests/{request_id}", tags=["Requests"], response_model=requests.RequestRow)
def get_request(context: Context, request_id: Id) -> Response:
    """One request."""
    with context.store.session() as session:
        return as_json(requests.get_request(session, request_id))


@router.get("/requests/{request_id}/log", tags=["Requests"], response_model=list[requests.RequestEventRow])
def request_log(context: Context, request_id: Id) -> Response:
    """All that happened to a request or a follow-up, oldest first."""
    with context.store.session() as session:
        return as_json(requests.request_log(session, request_id))


@router.post("/requests/{request_id}/acknowledge", tags=["Requests"], response_model=requests.RequestRow)
def acknowledge(context: Context, me: Me, request_id: Id, body: Reason) -> Response:
    """Record that the mission centre has a sent request. Saying so again does nothing."""
    with context.acting() as session:
        return as_json(requests.acknowledge(session, request_id, actor=me.name, comment=body.comment))


@router.post("/requests/{request_id}/cancel", tags=["Requests"], response_model=requests.RequestRow)
def cancel(context: Context, me: Me, request_id: Id, body: Reason) -> Response:
    """Mark as failed a proposed request, or a sent switch that will not be carried out."""
    settings = context.request_settings
    with context.acting() as session:
        return as_json(requests.cancel(session, settings, request_id, actor=me.name, comment=body.comment))


@router.get("/windows", tags=["Windows"], response_model=list[windows.WindowRow])
def list_windows(context: Context, field: AnyField) -> Response:
    """The stars that hold a window and those that wait, by CCD and best first."""
    with context.store.session() as session:
        ccds = windows.list_windows(session, context.request_settings, field)
    return as_json([row for ccd in ccds for row in ccd.held + ccd.waiting])


@router.get("/ccds", tags=["Windows"])
def list_ccds(context: Context, field: AnyField) -> list[schemas.CcdUse]:
    """How full each CCD is."""
    with context.store.session() as session:
        ccds = windows.list_windows(session, context.request_settings, field)
    return [
        schemas.CcdUse(
            field=each.field, ccd=each.ccd, budget=each.budget, held=len(each.held), waiting=len(each.waiting)
        )
        for each in ccds
    ]


@router.get("/marks", tags=["Windows"], response_model=list[windows.MarkRow])
def list_marks(
    context: Context,
    field: AnyField,
    log: Annotated[bool, Query(description="Every one that was ever set or cleared.")] = False,
) -> Response:
    """The pins and vetoes in force."""
    with context.store.session() as session:
        return as_json(windows.list_marks(session, field, log=log))


@router.post("/marks", tags=["Windows"], response_model=windows.MarkRow, status_code=201)
def mark_star(context: Context, me: Me, body: schemas.NewMark) -> Response:
    """Pin a star to a window, veto it, or clear either."""
    settings = context.request_settings
    with context.acting() as session:
        row = windows.mark_star(
            session, settings, body.field, body.star_id, body.mark, actor=me.name, comment=body.comment
        )
    return as_json(row, 201)


@router.get("/outbox", tags=["Outbox"], response_model=list[outbox.MessageRow])
def list_messages(context: Context, field: AnyField, state: MessageState | None = None) -> Response:
    """The messages, oldest first."""
    with context.store.session() as session:
        return as_json(outbox.list_messages(session, field, state=state))


@router.get("/outbox/{message_id}", tags=["Outbox"], response_model=outbox.MessageRow)
def get_message(context: Context, message_id: Id) -> Response:
    """One message."""
    with context.store.session() as session:
        return as_json(outbox.get_message(session, message_id))


@router.get("/outbox/{message_id}/log", tags=["Outbox"], response_model=list[outbox.MessageEventRow])
def message_log(context: Context, message_id: Id) -> Response:
    """Each attempt on a message, and each act of a person."""
    with context.store.session() as session:
        return as_json(outbox.message_log(session, message_id))


@router.post("/outbox/{message_id}/retry", tags=["Outbox"], response_model=outbox.MessageRow)
def retry(context: Context, me: Me, message_id: Id) -> Response:
    """Try a dead or pending message now, under the same key."""
    with context.acting() as session:
        return as_json(outbox.retry(session, message_id, actor=me.name))


@router.post("/outbox/{message_id}/discard", tags=["Outbox"], response_model=outbox.MessageRow)
def discard(context: Context, me: Me, message_id: Id, body: Reason) -> Response:
    """Give up a dead letter. Its requests fail."""
    settings = context.request_settings
    with context.acting() as session:
        return as_json(outbox.discard(session, settings, message_id, actor=me.name, comment=body.comment))


@router.get("/follow-ups", tags=["Follow-up"], response_model=list[follow_ups.FollowUpRow])
def list_follow_ups(
    context: Context, field: AnyField, state: FollowUpState | None = None, alarm_id: AnyAlarm = None
) -> Response:
    """The follow-up requests: open ones first, by priority."""
    with context.store.session() as session:
        return as_json(follow_ups.list_follow_ups(session, field, alarm_id=alarm_id, state=state))


@router.post("/follow-ups", tags=["Follow-up"], response_model=follow_ups.FollowUpRow, status_code=201)
def request_follow_up(context: Context, me: Me, body: schemas.NewFollowUp) -> Response:
    """Ask for an observation of an alarm."""
    with context.acting() as session:
        row = follow_ups.request_follow_up(
            session, body.alarm_id, body.technique, body.priority, actor=me.name, comment=body.comment
        )
    return as_json(row, 201)


@router.get("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def get_follow_up(context: Context, request_id: Id) -> Response:
    """One follow-up request."""
    with context.store.session() as session:
        return as_json(follow_ups.get_follow_up(session, request_id))


@router.patch("/follow-ups/{request_id}", tags=["Follow-up"], response_model=follow_ups.FollowUpRow)
def update_follow_up(context: Context, me: Me, request_id: Id, body: schemas.FollowUpChange) -> Response:
    """Change a follow-up's state or priority, or add a comment to its log."""
    with context.acting() as session:
        row = follow_ups.update_follow_up(
            session, request_id, state=body.state, priority=body.priority, actor=me.name, comment=body.comment
        )
    return as_json(row)
