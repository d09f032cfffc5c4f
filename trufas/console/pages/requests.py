"""The way to the mission centre: requests, the windows of each CCD, and the outbox."""

from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import AnyField, Back, Comment, Context, Id, Ids, Me, PageNumber
from trufas.console.rendering import Page, by_state, counted, redirect, render, tabs
from trufas.db.fields import field_names
from trufas.db.models.outbox import MessageState
from trufas.db.models.requests import CLOSED_STATES, RequestKind, RequestState
from trufas.db.models.reviews import Mark
from trufas.db.outbox import listing as outbox
from trufas.db.outbox import messages
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.requests import approval, listing, windows
from trufas.db.review import marks
from trufas.db.review.queue import queue_rows

router = APIRouter(include_in_schema=False)
RequestView = Literal["all", "proposed", "under_way", "active", "flagged", "closed"]
_UNDER_WAY = (RequestState.APPROVED, RequestState.SENT, RequestState.ACKNOWLEDGED)
_VIEWS: dict[RequestView, Callable[[listing.RequestRow], bool]] = {
    "all": lambda row: True,
    "proposed": lambda row: row.state is RequestState.PROPOSED,
    "under_way": lambda row: row.state in _UNDER_WAY and not _closed(row),
    "active": lambda row: row.state is RequestState.ACTIVE,
    "flagged": lambda row: row.overdue or row.dead_letter,
    "closed": lambda row: _closed(row),
}
_MARKED = {Mark.PIN: "pinned", Mark.VETO: "vetoed", Mark.CLEAR: "neither pinned nor vetoed"}


def _closed(row: listing.RequestRow) -> bool:
    """A release has done its work once it is sent."""
    sent = row.state in (RequestState.SENT, RequestState.ACKNOWLEDGED)
    return row.state in CLOSED_STATES or (row.kind is RequestKind.RELEASE and sent)


@router.get("/requests")
def requests_page(
    request: Request,
    context: Context,
    me: Me,
    field: AnyField,
    view: RequestView = "all",
    page: PageNumber = 1,
) -> Response:
    with context.store.session() as session:
        rows, fields = listing.list_requests(session, field), field_names(session)
        rows = [row for row in rows if row.kind is not RequestKind.FOLLOW_UP]
        rows.sort(key=lambda row: (row.state is not RequestState.PROPOSED, _closed(row), -row.id))
        views = {name: list(filter(holds, rows)) for name, holds in _VIEWS.items()}
        shown = tabs(views, view, page, context.settings.page_size)
        alarms = queue_rows(session, [row.alarm_id for row in shown["page"].rows if row.alarm_id])
        twice = context.request_settings.second_reviewer
        proposed = [
            row.id
            for row in views["proposed"]
            if not (twice and approval.is_own(row.first_approved_by, me.name))
        ]
        unreviewed = set(listing.unreviewed(session, proposed))
    return render(
        request,
        "requests.html",
        **shown,
        proposed=proposed,
        reviewed=[each for each in proposed if each not in unreviewed],
        alarms={each.alarm.id: each.alarm for each in alarms},
        automatic=context.request_settings.automatic,
        fields=fields,
    )


@router.post("/requests/approve")
def approve(
    context: Context,
    me: Me,
    ids: Ids,
    back: Back = "/requests",
) -> Response:
    """The form names its requests, so that nothing proposed since the page was drawn goes out unseen."""
    approved = context.change(approval.approve, context.request_settings, ids, actor=me.name)
    once = sum(row.state is RequestState.PROPOSED for row in approved)
    where = f"; for {once} of them, a second person must too" if once else ", now in the outbox"
    return redirect(back, f"Approved {counted(len(approved), 'request')}{where}.")


@router.get("/requests/{request_id}")
def request_page(request: Request, context: Context, request_id: Id) -> Response:
    with context.store.session() as session:
        row, log = listing.get_request(session, request_id), listing.request_log(session, request_id)
    if row.kind is RequestKind.FOLLOW_UP:
        return redirect(f"/follow-ups/{request_id}")
    return render(request, "request.html", row=row, log=log)


@router.post("/requests/{request_id}/acknowledge")
def acknowledge(context: Context, me: Me, request_id: Id, back: Back = "/requests") -> Response:
    row = context.change(approval.acknowledge, request_id, actor=me.name)
    return redirect(back, f"Request {request_id} is {row.state}.")


@router.post("/requests/{request_id}/cancel")
def cancel(context: Context, me: Me, request_id: Id, back: Back = "/requests") -> Response:
    context.change(approval.cancel, context.request_settings, request_id, actor=me.name)
    return redirect(back, f"Request {request_id} is cancelled.")


@router.get("/windows")
def windows_page(
    request: Request,
    context: Context,
    field: AnyField,
    of: str | None = None,
    ccd: str | None = None,
    view: Literal["holding", "waiting"] = "holding",
    page: PageNumber = 1,
) -> Response:
    """Every CCD's use, and the stars of one: `ccd` of the field `of`, or else the first."""
    with context.store.session() as session:
        ccds = windows.list_windows(session, context.request_settings, field)
        in_force, fields = marks.list_marks(session, field), field_names(session)
    asked = [each for each in ccds if (each.field, each.ccd) == (of, ccd)]
    chosen = next(iter(asked + ccds), None)
    views = {"holding": chosen.held, "waiting": chosen.waiting} if chosen else {view: ()}
    shown = tabs(views, view, page, context.settings.page_size)
    return render(request, "windows.html", ccds=ccds, chosen=chosen, marks=in_force, fields=fields, **shown)


@router.post("/windows/marks")
def mark_star(
    context: Context,
    me: Me,
    field: Annotated[str, Form()],
    star_id: Annotated[str, Form()],
    mark: Annotated[Mark, Form()],
    comment: Comment = "",
    back: Back = "/windows",
) -> Response:
    context.change(
        marks.mark_star, context.request_settings, field, star_id, mark, actor=me.name, comment=comment
    )
    return redirect(back, f"{star_id} is {_MARKED[mark]}.")


@router.get("/outbox")
def outbox_page(
    request: Request,
    context: Context,
    field: AnyField,
    view: MessageState | None = None,
    page: PageNumber = 1,
) -> Response:
    views = by_state(context.read(outbox.list_messages, field)[::-1], MessageState)
    shown = tabs(views, view or "all", page, context.settings.page_size)
    stopped = context.read(unreconciled_restore) is not None
    return render(request, "outbox.html", stopped=stopped, fields=context.read(field_names), **shown)


@router.get("/outbox/{message_id}")
def message_page(request: Request, context: Context, message_id: Id, page: PageNumber = 1) -> Response:
    with context.store.session() as session:
        message, log = outbox.get_message(session, message_id), outbox.message_log(session, message_id)
        shown = Page.of(message.request_ids, page, context.settings.page_size)
        carried = {row.id: row for row in listing.list_requests(session, ids=shown.rows)}
    return render(request, "message.html", message=message, log=log, page=shown, carried=carried)


@router.post("/outbox/{message_id}/retry")
def retry(context: Context, me: Me, message_id: Id, back: Back = "/outbox") -> Response:
    context.change(messages.retry, message_id, actor=me.name)
    return redirect(back, f"Message {message_id} is being tried again.")


@router.post("/outbox/{message_id}/redirect")
def redirect_message(context: Context, me: Me, message_id: Id, back: Back = "/outbox") -> Response:
    row = context.change(messages.redirect, context.current(), message_id, actor=me.name)
    return redirect(back, f"Message {message_id} now goes to {row.bound_to}.")


@router.post("/outbox/{message_id}/discard")
def discard(context: Context, me: Me, message_id: Id, back: Back = "/outbox") -> Response:
    context.change(messages.discard, context.request_settings, message_id, actor=me.name)
    return redirect(back, f"Message {message_id} is discarded.")
