"""The runs, with their refused files and failed stars."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from trufas.console.context import AnyField, Back, Comment, Context, Id, PageNumber, Person
from trufas.console.rendering import Page, redirect, render
from trufas.db.fields import field_names
from trufas.db.runs.listing import failed_stars, get_run, list_runs, refused_files, run_progress
from trufas.db.status.finding import Level
from trufas.db.status.findings import diagnose

router = APIRouter(include_in_schema=False)


@router.get("/runs")
def runs_page(request: Request, context: Context, field: AnyField, page: PageNumber = 1) -> Response:
    with context.store.session() as session:
        runs, fields = list_runs(session, field), field_names(session)
        findings = [
            each for each in diagnose(session, context.current(), field) if each.level is not Level.OK
        ]
    shown = Page.of(runs[::-1], page, context.settings.page_size)
    return render(request, "runs.html", page=shown, fields=fields, findings=findings)


@router.post("/runs")
def start_run(
    person: Person, field: Annotated[str, Form()], comment: Comment = "", back: Back = "/week"
) -> Response:
    person.ask_for_run(field, comment)
    return redirect(back, f"A run of {field} starts as soon as the service is free.")


@router.get("/runs/{run_id}")
def run_page(
    request: Request, context: Context, run_id: Id, files: PageNumber = 1, stars: PageNumber = 1
) -> Response:
    with context.store.session() as session:
        run = get_run(session, run_id)
        refused, failed = refused_files(session, run_id), failed_stars(session, run_id)
        progress = run_progress(session, run)
    size = context.settings.page_size
    return render(
        request,
        "run.html",
        field=context.scope(run.field),
        run=run,
        progress=progress,
        refused=Page.of(refused, files, size),
        failed=Page.of(failed, stars, size),
    )
