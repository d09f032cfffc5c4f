"""This week on one page, and the stars that lack it."""

from fastapi import APIRouter, Request, Response

from trufas.console.context import AnyField, Context, OneField, PageNumber
from trufas.console.rendering import render, tabs
from trufas.db.fields import field_names
from trufas.db.runs.missing import Cause, missing_stars
from trufas.db.status.figures import field_figures
from trufas.db.status.finding import Level
from trufas.db.status.findings import findings_of
from trufas.db.status.servers import server_findings
from trufas.db.status.week import week_of_field

router = APIRouter(include_in_schema=False)


@router.get("/week")
def week_page(request: Request, context: Context, field: AnyField) -> Response:
    settings = context.current()
    with context.store.session() as session:
        every, fields = field_figures(session, field), field_names(session)
        findings = findings_of(session, settings, every)
        weeks = [week_of_field(session, settings, each) for each in every]
    findings = [*(each for each in server_findings(settings) if each.level is not Level.OK), *findings]
    return render(
        request,
        "week.html",
        fields=fields,
        weeks=sorted(weeks, key=lambda each: each.figures.closed),
        wrong=[each for each in findings if each.level is not Level.OK],
        well=[each for each in findings if each.level is Level.OK],
        inbox=settings.home / "inbox",
    )


@router.get("/missing")
def missing_page(
    request: Request, context: Context, field: OneField, view: Cause | None = None, page: PageNumber = 1
) -> Response:
    rows = context.read(missing_stars, field)
    views = {"all": rows} | {cause: [each for each in rows if each.cause is cause] for cause in Cause}
    shown = tabs(views, view or "all", page, context.settings.page_size)
    return render(request, "missing.html", fields=context.read(field_names), **shown)
