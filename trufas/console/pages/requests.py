"""The way to the mission centre: requests, and the windows of each CCD."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import (
    AnyField,
    Back,
    Blank,
    Comment,
    Context,
    Id,
    Ids,
    Me,
    PageNumber,
    Person,
    Ticked,
)
from trufas.console.pages.questions import NOT_CARRIED_OUT, RELEASE, Answer, Question, Window, ask
from trufas.console.rendering import counted, redirect, render, tabs
from trufas.db.fields import field_names, meant_star
from trufas.db.models.requests import CLOSED_STATES, CentreState, RequestKind, RequestState
from trufas.db.models.reviews import Mark
from trufas.db.requests import listing, windows
from trufas.db.review import marks
from trufas.db.review.queue import queue_rows
from trufas.db.status.commands import command_findings
from trufas.operations import Unconfirmed

router = APIRouter(include_in_schema=False)
RequestView = Literal["all", "proposed", "under_way", "active", "flagged", "closed"]
_UNDER_WAY = (RequestState.APPROVED, RequestState.SENT, RequestState.ACKNOWLEDGED)
_VIEWS: dict[RequestView, Callable[[listing.RequestRow], bool]] = {
    "all": lambda row: True,
    "proposed": lambda row: row.state is RequestState.PROPOSED,
    "under_way": lambda row: row.state in _UNDER_WAY and not _closed(row),
    "active": lambda row: row.state is RequestState.ACTIVE,
    "flagged": lambda row: row.is_flagged,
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
        rows.sort(
            key=lambda row: (
                row.state is not RequestState.PROPOSED,
                not row.is_flagged,
                _closed(row),
                -row.id,
            )
        )
        views = {name: list(filter(holds, rows)) for name, holds in _VIEWS.items()}
        shown = tabs(views, view, page, context.settings.page_size)
        alarms = queue_rows(session, [row.alarm_id for row in shown["page"].rows if row.alarm_id])
        proposed = [row.id for row in rows if row.awaits(me.name, context.request_settings)]
        findings = [
            each for name in ([field] if field else fields) for each in command_findings(session, name)
        ]
        why = listing.release_reasons(session, [row.id for row in shown["page"].rows])
        unreviewed = set(listing.unreviewed(session, proposed))
    return render(
        request,
        "requests.html",
        **shown,
        why=why,
        proposed=proposed,
        reviewed=[each for each in proposed if each not in unreviewed],
        alarms={each.alarm.id: each.alarm for each in alarms},
        automatic=context.request_settings.automatic,
        fields=fields,
        findings=[each for each in findings if each.code != "awaiting_approval"],
    )


@router.post("/requests/approve")
def approve(person: Person, ids: Ids, comment: Comment = "", back: Back = "/requests") -> Response:
    """The form names its requests, so that nothing proposed since the page was drawn goes out unseen."""
    approved = person.approve(ids, comment)
    once = sum(row.state is RequestState.PROPOSED for row in approved)
    where = f"; for {once} of them, a second person must too" if once else ", now in the outbox"
    return redirect(back, f"Approved {counted(len(approved), 'request')}{where}.")


@router.get("/requests/{request_id}")
def request_page(request: Request, context: Context, request_id: Id) -> Response:
    with context.store.session() as session:
        row, log = listing.get_request(session, request_id), listing.request_log(session, request_id)
    if row.kind is RequestKind.FOLLOW_UP:
        return redirect(f"/follow-ups/{request_id}")
    return render(request, "request.html", field=context.scope(row.field), row=row, log=log)


@router.post("/requests/{request_id}/acknowledge")
def acknowledge(person: Person, request_id: Id, comment: Comment = "", back: Back = "/requests") -> Response:
    (row,) = person.acknowledge([request_id], comment)
    if row.centre_state is CentreState.REFUSED:
        return redirect(back, f"The refusal of request {request_id} is dealt with.")
    return redirect(back, f"Request {request_id} is {row.state}.")


@router.post("/requests/{request_id}/cancel")
def cancel(
    request: Request,
    person: Person,
    request_id: Id,
    window: Window = None,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/requests",
) -> Response:
    if not preview:
        with suppress(Unconfirmed):
            (row,) = person.cancel([request_id], window, comment)
            kept = " Its window stays taken until its release has been sent." if row.in_doubt else ""
            return redirect(back, f"Request {request_id} is cancelled.{kept}")
    row, doubt = person.store.read(listing.get_request, request_id), person.cancel_doubt(request_id)
    if doubt:
        answers = [RELEASE, NOT_CARRIED_OUT]
    elif row.state is RequestState.PROPOSED:
        answers = [Answer("Cancel it", "Nothing is sent, and it is not asked again for some weeks.")]
    else:
        answers = [NOT_CARRIED_OUT]
    return ask(
        request, Question(f"Cancel {row.kind} {row.id} of {row.star_id}?", answers, doubt), comment, back
    )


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
    person: Person,
    field: Annotated[str, Form()],
    star_id: Annotated[str, Form()],
    mark: Annotated[Mark, Form()],
    clears: Annotated[Mark | None, Blank, Form()] = None,
    comment: Comment = "",
    back: Back = "/windows",
) -> Response:
    star_id = person.store.read(meant_star, field, star_id)
    person.mark(field, star_id, mark, comment, clears=clears)
    return redirect(back, f"{star_id} is {_MARKED[mark]}.")
