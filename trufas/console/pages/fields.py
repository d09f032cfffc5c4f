"""A field's overview: its quality, its alarms on the sky, its windows and its quarantine."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import AnyField, Back, Comment, Context, Ids, OneField, PageNumber, Person, Ticked
from trufas.console.pages.questions import Answer, Question, ask
from trufas.console.rendering import Page, counted, numbers, redirect, render
from trufas.db.deliveries.listing import list_deliveries, quarantined_ids
from trufas.db.fields import field_names
from trufas.db.quality import field_quality
from trufas.db.requests.windows import windows_in_use
from trufas.db.review import queue
from trufas.db.stars import sky_map

router = APIRouter(include_in_schema=False)


@router.get("/field")
def field_page(request: Request, context: Context, field: AnyField, page: PageNumber = 1) -> Response:
    """The field asked for, or else the first."""
    with context.store.session() as session:
        fields = field_names(session)
        if (field := field or next(iter(fields), None)) is None:
            return redirect("/")
        waiting = Page.of(quarantined_ids(session, field), page, context.settings.page_size)
        return render(
            request,
            "field.html",
            field=field,
            fields=fields,
            quality=field_quality(session, field),
            counts=queue.view_counts(session, queue.Selection(field=field)),
            windows=windows_in_use(session, field),
            budget=context.request_settings.windows_per_ccd,
            page=waiting,
            files=list_deliveries(session, ids=waiting.rows),
        )


@router.get("/field/map")
def field_map(context: Context, field: OneField) -> Response:
    return numbers(context.read(sky_map, field))


@router.post("/deliveries/accept")
def accept_files(person: Person, ids: Ids, back: Back = "/field") -> Response:
    person.accept_deliveries(ids)
    return redirect(back, f"Accepted {counted(len(ids), 'file')}. The next run searches them.")


@router.post("/deliveries/withdraw")
def withdraw_files(
    request: Request,
    person: Person,
    field: Annotated[str, Form()],
    ids: Ids,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/field",
) -> Response:
    targets = list(map(str, ids))
    if preview:
        question = Question(
            f"Withdraw {counted(len(ids), 'file')} from {field}?",
            [Answer("Withdraw", "It stays stored, outside every history, and no run reads it again.")],
            facts=[
                (f"File {each.id}", each.path) for each in person.store.read(list_deliveries, field, ids=ids)
            ],
            kept={"field": field, "ids": " ".join(targets)},
        )
        return ask(request, question, comment, back)
    return redirect(back, f"Withdrew {counted(len(person.withdraw(field, targets, comment)), 'file')}.")
