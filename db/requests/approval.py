"""Approving requests."""

from collections.abc import Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.engine.store import Clash, NotFound
from trufas.db.fields import find_field, lock_field
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.requests import Request, RequestState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.listing import RequestRow, list_requests
from trufas.db.requests.lists import post_requests
from trufas.db.requests.log import log
from trufas.db.requests.ranking import rank_stars
from trufas.settings.requests import RequestSettings


def approve(
    session: Session,
    settings: RequestSettings,
    request_ids: Collection[int],
    *,
    actor: str,
    comment: str = "",
) -> list[RequestRow]:
    """Approve proposed requests, all or none, and put them in the outbox as one ranked list a field.

    Where it takes two people, a request stays proposed until the second has approved it.

    Raises:
        NotFound: One of them does not exist.
        Clash: One of them is not proposed, no longer fits, or waits for somebody else.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "approved"
    chosen = select(Request).where(Request.id.in_(request_ids)).order_by(Request.id)
    found = {each.id: each.field_id for each in session.scalars(chosen)}
    if missing := sorted(set(request_ids) - set(found)):
        raise NotFound(f"no request {missing[0]}")
    field_ids = sorted(set(found.values()))
    for field_id in field_ids:
        lock_field(session, field_id)
    requests = session.scalars(chosen).all()
    for request in requests:
        if request.state is not RequestState.PROPOSED:
            raise Clash(f"request {request.id} is {request.state}: only a proposed one can be approved")
    for field_id in field_ids:
        propose_anew(session, field_id, settings)
    for request in requests:
        if request.state is not RequestState.PROPOSED:
            raise Clash(
                f"request {request.id} no longer fits the budget or the settings: "
                "`trufas approve --all` approves what does"
            )
    if settings.second_reviewer:
        for row in (
            each for each in list_requests(session, ids=request_ids) if not each.awaits(actor, settings)
        ):
            raise Clash(f"{actor} has approved request {row.id}, and it waits for a second person")
        first, requests = (
            [each for each in requests if bool(each.first_approved_by) == seen] for seen in (False, True)
        )
        for request in first:
            request.first_approved_by = actor
            log(session, request, actor, f"{reason}; it waits for a second person")
    for field_id in field_ids:
        own = [each for each in requests if each.field_id == field_id]
        post_requests(session, settings, own, rank_stars(session, field_id, settings), actor, reason)
    return list_requests(session, ids=request_ids)


def approve_all(
    session: Session, settings: RequestSettings, field: str, *, actor: str, comment: str = ""
) -> list[RequestRow]:
    """Approve whatever is proposed in a field, and does not wait for somebody else."""
    propose_anew(session, find_field(session, field), settings)
    ids = [each.id for each in list_requests(session, field) if each.awaits(actor, settings)]
    return approve(session, settings, ids, actor=actor, comment=comment)


def propose_anew(session: Session, field_id: int, settings: RequestSettings) -> None:
    """Allocate, and approve nothing. The budget or a star's CCD may have changed since the last time."""
    allocate(session, field_id, settings.model_copy(update={"automatic": False}))
