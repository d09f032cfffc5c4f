"""What people do with requests: approve, acknowledge, cancel."""

from collections.abc import Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.accounts import folded
from trufas.db.engine.store import Clash, NotFound
from trufas.db.fields import find_field, lock_field, locked
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.fields import Field
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.listing import RequestRow, get_request, list_requests
from trufas.db.requests.lists import post_requests
from trufas.db.requests.log import log, move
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
        for request in (each for each in requests if is_own(each.first_approved_by, actor)):
            raise Clash(f"{actor} has approved request {request.id}, and it waits for a second person")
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
    proposed = list_requests(session, field, state=RequestState.PROPOSED)
    ids = [
        each.id
        for each in proposed
        if not (settings.second_reviewer and is_own(each.first_approved_by, actor))
    ]
    return approve(session, settings, ids, actor=actor, comment=comment)


def is_own(first_approved_by: str | None, actor: str) -> bool:
    """Whether a first approval is this person's."""
    return folded(first_approved_by or "") == folded(actor)


def propose_anew(session: Session, field_id: int, settings: RequestSettings) -> None:
    """Allocate, and approve nothing. The budget or a star's CCD may have changed since the last time."""
    allocate(session, field_id, settings.model_copy(update={"automatic": False}))


def acknowledge(session: Session, request_id: int, *, actor: str, comment: str = "") -> RequestRow:
    """Record that the mission centre has a request that was sent. Saying so again, or late, does nothing.

    Raises:
        Clash: It has not been sent.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "the mission centre has it"
    request = locked(session, Request, request_id)
    if request.sent_week is None:
        raise Clash(f"request {request_id} has not been sent to the mission centre: it is {request.state}")
    if request.state is RequestState.SENT:
        move(session, request, RequestState.ACKNOWLEDGED, actor, reason)
    return get_request(session, request_id)


def cancel(
    session: Session, settings: RequestSettings, request_id: int, *, actor: str, comment: str = ""
) -> RequestRow:
    """Mark as failed a proposed request, or a sent switch that the mission centre will not carry out.

    Nothing is sent. The same is not asked again for `hysteresis_weeks`, and a window goes to the next star.

    Raises:
        Clash: It is in the outbox, has taken effect, or is closed.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "cancelled"
    request = locked(session, Request, request_id)
    awaited = request.kind is RequestKind.SWITCH and request.state in (
        RequestState.SENT,
        RequestState.ACKNOWLEDGED,
    )
    if request.state is not RequestState.PROPOSED and not awaited:
        raise Clash(
            f"{request.kind} request {request_id} is {request.state}: only a proposed request, "
            "or a sent switch that is not yet active, can be cancelled"
        )
    leaving = select(Request.id).where(
        Request.switch_id == request_id, Request.state == RequestState.APPROVED
    )
    if release_id := session.scalar(leaving):
        raise Clash(f"request {request_id} is being released by request {release_id}, which is in the outbox")
    fail(session, settings, request, actor, reason)
    allocate(session, request.field_id, settings)
    return get_request(session, request_id)


def fail(session: Session, settings: RequestSettings, request: Request, actor: str, reason: str) -> None:
    """Close a request that will not be carried out. The caller holds the field's lock, and then allocates."""
    move(session, request, RequestState.FAILED, actor, reason)
    request.rest_until_week = session.get_one(Field, request.field_id).week + settings.hysteresis_weeks
    moot = select(Request).where(Request.switch_id == request.id, Request.state == RequestState.PROPOSED)
    for release in session.scalars(moot).all():
        move(session, release, RequestState.RELEASED, actor, "nothing to send: the switch failed")
