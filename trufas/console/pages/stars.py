"""Finding any star, and its page."""

from fastapi import APIRouter, Request, Response

from trufas.console.context import AnyField, Context, OneField, OneStar, PageNumber
from trufas.console.rendering import Page, numbers, redirect, render, url
from trufas.db.fields import field_names, meant_star
from trufas.db.stars import find_stars, get_star
from trufas.exports.evidence import star_plots

router = APIRouter(include_in_schema=False)


@router.get("/stars")
def stars_page(
    request: Request, context: Context, field: AnyField, star: str = "", page: PageNumber = 1
) -> Response:
    found = context.read(find_stars, field, star.strip())
    if star and len(found) == 1:
        return redirect(url("/star", field=found[0][0], star_id=found[0][1]))
    shown = Page.of(found, page, 4 * context.settings.page_size)
    return render(request, "stars.html", page=shown, asked=star, fields=context.read(field_names))


@router.get("/star")
def star_page(request: Request, context: Context, field: OneField, star_id: OneStar) -> Response:
    return render(
        request, "star.html", star=context.read(get_star, field, context.read(meant_star, field, star_id))
    )


@router.get("/star/plots")
def plots(context: Context, field: OneField, star_id: OneStar) -> Response:
    return numbers(context.read(star_plots, field, star_id))
