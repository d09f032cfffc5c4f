"""A stored file beside its star's history, and accepting, withdrawing or putting it back."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import Back, Comment, Context, Id, Ids, Person, Ticked
from trufas.console.pages.questions import Answer, Question, ask
from trufas.console.rendering import counted, numbers, redirect, render, sentence
from trufas.db.deliveries import preview as previews
from trufas.db.deliveries.listing import get_delivery, list_deliveries
from trufas.db.fields import find_field

router = APIRouter(include_in_schema=False)


@router.get("/deliveries/{delivery_id}")
def delivery_page(request: Request, context: Context, delivery_id: Id, star: str = "") -> Response:
    with context.store.session() as session:
        file, stars = get_delivery(session, delivery_id), list(previews.delivered_stars(session, delivery_id))
        field_id = find_field(session, file.field)
        effect = previews.effect_of(session, field_id, [file.id]) if file.quarantined else None
    # The star that the doubt names is the one to look at.
    doubted = (each for each in stars if f" {each} is " in (file.quarantine_reason or ""))
    return render(
        request,
        "delivery.html",
        field=context.scope(file.field),
        file=file,
        stars=stars,
        star_id=star if star in stars else next(doubted, stars[0]),
        effect=effect,
    )


@router.get("/deliveries/{delivery_id}/plots")
def delivery_plots(context: Context, delivery_id: Id, star_id: str) -> Response:
    return numbers(context.read(previews.delivery_plots, delivery_id, star_id))


@router.post("/deliveries/accept")
def accept_files(
    request: Request, person: Person, ids: Ids, preview: Ticked = False, back: Back = "/field"
) -> Response:
    if preview and (files := person.store.read(list_deliveries, ids=ids)):
        field_id = person.store.read(find_field, files[0].field)
        effect = person.store.read(previews.effect_of, field_id, ids)
        question = Question(
            f"Let {counted(len(files), 'doubtful file')} into the histories?",
            [Answer("Accept", " ".join([*effect.sentences(), "This can be undone."]))],
            effect.doubt,
            [(f"File {each.id}", sentence(each.quarantine_reason or each.path)) for each in files],
            {"ids": " ".join(map(str, ids))},
        )
        return ask(request, question, None, back)
    person.accept_deliveries(ids)
    return redirect(back, f"Accepted {counted(len(ids), 'file')}, for the next run to search.")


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
        effect = "What is withdrawn stays stored, outside every history. This can be undone."
        question = Question(
            f"Withdraw {counted(len(ids), 'file')} from {field}?",
            [Answer("Withdraw", effect)],
            facts=[
                (f"File {each.id}", each.path) for each in person.store.read(list_deliveries, field, ids=ids)
            ],
            kept={"field": field, "ids": " ".join(targets)},
        )
        return ask(request, question, comment, back)
    return redirect(back, f"Withdrew {counted(len(person.withdraw(field, targets, comment)), 'file')}.")


@router.post("/deliveries/{delivery_id}/undo")
def undo_delivery(person: Person, delivery_id: Id, comment: Comment = "") -> Response:
    row = person.undo_delivery(delivery_id, comment)
    place = "quarantine" if row.quarantined else "the histories"
    return redirect(f"/deliveries/{row.id}", f"File {delivery_id} is back in {place}, as file {row.id}.")
