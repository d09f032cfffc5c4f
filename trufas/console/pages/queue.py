"""The queue, and deciding many of its alarms at once."""

from typing import Annotated
from urllib.parse import parse_qsl, urlsplit

from fastapi import APIRouter, Form, Request, Response
from pydantic import Field, ValidationError

from trufas.console.context import Back, Comment, Console, Context, PageNumber, Person
from trufas.console.errors import status_and_cause
from trufas.console.pages.alarms import FormReason, decided
from trufas.console.rendering import Page, render, url
from trufas.console.selection import Asked, QueueQuery
from trufas.db.engine.store import Clash
from trufas.db.fields import field_names
from trufas.db.models.reviews import Decision
from trufas.db.review import queue
from trufas.operations import Seen
from trufas.pipeline.errors import InputError

router = APIRouter(include_in_schema=False)
Tick = Annotated[str, Field(pattern=r"^\d{1,18}:\d{0,18}(:\d{1,18})?$")]


@router.get("/")
def queue_page(request: Request, context: Context, asked: Asked, page: PageNumber = 1) -> Response:
    return _queue_page(request, context, asked, page)


@router.post("/reviews")
def decide_chosen(
    request: Request,
    context: Context,
    person: Person,
    decision: Annotated[Decision, Form()],
    chosen: Annotated[list[Tick] | None, Form()] = None,
    comment: Comment = "",
    reason: FormReason = None,
    back: Back = "/",
) -> Response:
    """Each of `chosen` is an alarm's id, review and revision as the page showed them, between colons."""
    if not chosen:
        raise InputError("no alarm is ticked")
    ticked = (each.split(":") for each in chosen)
    seen = {int(alarm): Seen(*(int(each) if each else None for each in rest)) for alarm, *rest in ticked}
    try:
        return decided(back, person.decide(seen, decision, reason, comment))
    except (Clash, InputError) as error:
        if decision is Decision.UNDO:
            raise
        status, cause = status_and_cause(error)
    # The list comes back as it stands now. An alarm that has changed no longer matches its tick.
    query = dict(parse_qsl(urlsplit(back).query))
    try:
        asked, page = QueueQuery.model_validate(query), max(int(query.get("page", 1)), 1)
    except (ValidationError, ValueError):
        asked, page, query = QueueQuery(), 1, {}
    return _queue_page(
        request,
        context,
        asked,
        page,
        status,
        problem=f"nothing was recorded: {cause}. The alarms that have not changed are still ticked",
        draft={"chosen": chosen, "comment": comment, "reason": reason},
        path="/",
        query=query,
        here=url("/", query),
        field=asked.field,
    )


def _queue_page(
    request: Request, context: Console, asked: QueueQuery, page: int, status: int = 200, **values: object
) -> Response:
    with context.store.session() as session:
        ranked = queue.selected_ids(session, queue.Selection(field=asked.field))
        shown = Page.of(queue.selected_ids(session, asked.selection), page, context.settings.page_size)
        return render(
            request,
            "queue.html",
            status,
            asked=asked,
            page=shown,
            rows=queue.queue_rows(session, shown.rows),
            ranks={alarm_id: rank for rank, alarm_id in enumerate(ranked, 1)},
            counts=queue.view_counts(session, asked.selection),
            backlog=queue.backlog(session, asked.field),
            ccds=queue.ccd_names(session, asked.field),
            fields=field_names(session),
            inbox=context.current().home / "inbox",
            **{"draft": {"chosen": (), "comment": "", "reason": None}} | values,
        )
