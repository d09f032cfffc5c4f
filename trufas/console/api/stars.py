"""The HTTP API of stars, their files and their field's quality."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from trufas.console.api import schemas
from trufas.console.api.requests import Reason
from trufas.console.api.schemas import as_json, done
from trufas.console.context import AnyField, Context, Id, OneField, OneStar, Script
from trufas.db import stars
from trufas.db.deliveries import listing
from trufas.db.quality import QualityRow, field_quality
from trufas.db.runs.missing import MissingRow, missing_stars

router = APIRouter(tags=["Stars"])


@router.get("/star", response_model=schemas.Star)
def get_star(context: Context, field: OneField, star_id: OneStar) -> Response:
    """One star, as `trufas star --json` prints it."""
    return as_json(context.read(stars.get_star, field, star_id))


@router.get("/quality", response_model=list[QualityRow])
def quality(context: Context, field: OneField) -> Response:
    """A field's duty cycle and noise, by week and CCD."""
    return as_json(context.read(field_quality, field))


@router.get("/missing", response_model=list[MissingRow])
def missing(context: Context, field: OneField) -> Response:
    """The stars that lack a field's latest week, and why. Holders of a window come first."""
    return as_json(context.read(missing_stars, field))


@router.get("/deliveries", response_model=list[listing.DeliveryRow])
def list_deliveries(
    context: Context,
    field: AnyField,
    quarantined: bool = False,
    last: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> Response:
    """The `last` stored files, in their order of arrival."""
    return as_json(context.read(listing.list_deliveries, field, quarantined=quarantined, last=last))


@router.post("/deliveries/accept", response_model=list[listing.DeliveryRow])
def accept_deliveries(script: Script, body: schemas.Acceptance) -> Response:
    """Let quarantined files into the histories. The next run searches them."""
    return done(script, script.accept_deliveries(body.ids)[0])


@router.post("/deliveries/withdraw", response_model=list[listing.DeliveryRow])
def withdraw_deliveries(script: Script, body: schemas.Withdrawal) -> Response:
    """Take files out of the histories. It answers with those that were not withdrawn before."""
    return done(script, script.withdraw(body.field, list(map(str, body.ids)), body.comment))


@router.post("/deliveries/{delivery_id}/undo", response_model=listing.DeliveryRow, status_code=201)
def undo_delivery(script: Script, delivery_id: Id, body: Reason) -> Response:
    """Take back a file's acceptance or withdrawal. It answers with the file under its new id."""
    return done(script, script.undo_delivery(delivery_id, body.comment), 201)
