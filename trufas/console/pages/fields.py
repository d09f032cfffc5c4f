"""A field's overview: its quality, its alarms on the sky, its windows and its quarantine."""

from fastapi import APIRouter, Request, Response

from trufas.console.context import AnyField, Back, Context, Ids, Me, OneField, PageNumber
from trufas.console.rendering import Page, counted, numbers, redirect, render
from trufas.db.deliveries.admission import accept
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
def accept_files(context: Context, me: Me, ids: Ids, back: Back = "/field") -> Response:
    context.read(accept, ids, me.name)
    return redirect(back, f"Accepted {counted(len(ids), 'file')}. The next run searches them.")
