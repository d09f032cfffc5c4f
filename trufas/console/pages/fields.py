"""A field's overview: its quality, its alarms on the sky, its windows and its doubtful files."""

from fastapi import APIRouter, Request, Response

from trufas.console.context import AnyField, Context, OneField, PageNumber
from trufas.console.rendering import numbers, redirect, render, tabs
from trufas.db.deliveries.listing import Trouble, list_deliveries, troubled_ids
from trufas.db.fields import field_names, inboxes
from trufas.db.quality import field_quality
from trufas.db.requests.windows import windows_in_use
from trufas.db.review import queue
from trufas.db.stars import sky_map

router = APIRouter(include_in_schema=False)


@router.get("/field")
def field_page(
    request: Request,
    context: Context,
    field: AnyField,
    view: Trouble = Trouble.QUARANTINED,
    page: PageNumber = 1,
) -> Response:
    """The field asked for, or else the first."""
    with context.store.session() as session:
        fields = field_names(session)
        if (field := field or next(iter(fields), None)) is None:
            return redirect("/")
        shown = tabs(troubled_ids(session, field), view, page, context.settings.page_size)
        return render(
            request,
            "field.html",
            field=field,
            fields=fields,
            quality=field_quality(session, field),
            inboxes=inboxes(session, context.current(), field),
            alarms=queue.view_counts(session, queue.Selection(field=field)),
            windows=windows_in_use(session, field),
            budget=context.request_settings.windows_per_ccd,
            files=list_deliveries(session, ids=shown["page"].rows),
            **shown,
        )


@router.get("/field/map")
def field_map(context: Context, field: OneField) -> Response:
    return numbers(context.read(sky_map, field))
