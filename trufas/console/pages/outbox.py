"""The outbox, each message, and what people do about one."""

from contextlib import suppress
from dataclasses import replace

from fastapi import APIRouter, Request, Response

from trufas.console.context import AnyField, Back, Comment, Context, Id, PageNumber, Person, Ticked
from trufas.console.pages.questions import NOT_CARRIED_OUT, RELEASE, Answer, Question, Window, ask
from trufas.console.rendering import Page, by_state, redirect, render, tabs
from trufas.db.fields import field_names
from trufas.db.models.outbox import MessageState
from trufas.db.outbox import listing as outbox
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.requests.listing import list_requests
from trufas.operations import Unconfirmed

router = APIRouter(include_in_schema=False)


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
        carried = {row.id: row for row in list_requests(session, ids=shown.rows)}
    return render(
        request,
        "message.html",
        field=context.scope(message.field),
        message=message,
        log=log,
        page=shown,
        carried=carried,
    )


@router.post("/outbox/{message_id}/acknowledge")
def acknowledge_list(
    person: Person, message_id: Id, comment: Comment = "", back: Back = "/outbox"
) -> Response:
    person.acknowledge_list(message_id, comment)
    return redirect(back, f"The requests of message {message_id} are acknowledged.")


@router.post("/outbox/{message_id}/retry")
def retry(person: Person, message_id: Id, comment: Comment = "", back: Back = "/outbox") -> Response:
    person.retry(message_id, comment)
    return redirect(back, f"Message {message_id} is being tried again.")


@router.post("/outbox/{message_id}/redirect")
def redirect_message(
    request: Request,
    person: Person,
    message_id: Id,
    sure: Ticked = False,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/outbox",
) -> Response:
    if not preview:
        with suppress(Unconfirmed):
            row = person.redirect(message_id, comment, sure=sure)
            return redirect(back, f"Message {message_id} now goes to {row.bound_to}.")
    before, doubt = (
        person.store.read(outbox.get_message, message_id).bound_to,
        person.arrival_doubt(message_id),
    )
    effect = "It goes now, under the same keys. The field's later lists go there too."
    question = Question(
        f"Redirect message {message_id}?",
        [Answer("Redirect it", effect, ("sure", "1") if doubt else None)],
        doubt,
        [("From", before or "no destination"), ("To", person.new_destination(message_id))],
    )
    return ask(request, question, comment, back)


@router.post("/outbox/{message_id}/discard")
def discard(
    request: Request,
    person: Person,
    message_id: Id,
    window: Window = None,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/outbox",
) -> Response:
    if not preview:
        with suppress(Unconfirmed):
            person.discard(message_id, window, comment)
            return redirect(back, f"Message {message_id} is discarded.")
    answers = [
        Answer(
            "Discard it",
            "Its switches fail and make way for the next stars. Its releases are proposed again.",
        )
    ]
    if doubt := person.arrival_doubt(message_id):
        answers = [RELEASE, replace(NOT_CARRIED_OUT, label="The centre has not applied it")]
    return ask(request, Question(f"Discard message {message_id}?", answers, doubt), comment, back)
