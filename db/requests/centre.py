"""What the mission centre holds, by its own answers and by people's word, and giving up a request.

That is kept apart from what we want. A switch that we give up counts as held until its release has been
sent, or until a person says that the centre will not carry it out.
"""

from enum import StrEnum

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.engine.store import Clash
from trufas.db.fields import locked
from trufas.db.logs import SERVICE, check_actor, check_comment
from trufas.db.models.fields import Field
from trufas.db.models.requests import CentreState, Request, RequestKind, RequestState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.listing import RequestRow, get_request
from trufas.db.requests.log import log, move
from trufas.settings.requests import RequestSettings

_AWAITED = (RequestState.SENT, RequestState.ACKNOWLEDGED)
_AT_THE_CENTRE = (*_AWAITED, RequestState.ACTIVE)


class GivingUp(StrEnum):
    """What becomes of a window that the mission centre may hold, when its request is given up."""

    RELEASE = "release"
    NOT_CARRIED_OUT = "not_carried_out"


def note_arrival(
    session: Session, settings: RequestSettings, request: Request, *, acknowledged: bool
) -> None:
    """The centre has taken a request. The caller holds the field's lock, and then allocates."""
    request.sent_week = week = session.get_one(Field, request.field_id).week
    if acknowledged:
        _confirm(session, request, SERVICE, "the receiver confirmed it")
    alike = select(Request).where(Request.star_pk == request.star_pk, Request.kind == request.kind)
    for refused in session.scalars(alike.where(Request.refusal_stands)).all():
        _settle_refusal(session, refused, SERVICE, f"request {request.id} has asked again, and arrived")
    if request.kind is RequestKind.RELEASE:
        switch = session.get_one(Request, request.switch_id)
        move(session, switch, RequestState.RELEASED, SERVICE, f"by request {request.id}")
        if switch.rest_until_week is not None:
            switch.rest_until_week = week + settings.hysteresis_weeks


def note_refusal(session: Session, settings: RequestSettings, request: Request, why: str) -> None:
    """The centre has refused a request. The caller holds the field's lock, and then allocates."""
    request.centre_state, request.centre_reason, request.refusal_stands = CentreState.REFUSED, why, True
    fail(session, settings, request, SERVICE, f"the receiver refused it: {why}")


def acknowledge(
    session: Session, settings: RequestSettings, request_id: int, *, actor: str, comment: str = ""
) -> RequestRow:
    """Record that the centre has a request, or that its refusal is dealt with. Saying so again does nothing.

    A switch whose fate was unknown holds its window again.

    Raises:
        Clash: It has not been sent.
    """
    actor, comment = check_actor(actor), check_comment(comment)
    request = locked(session, Request, request_id)
    is_unknown = request.kind is RequestKind.SWITCH and request.centre_state is CentreState.UNKNOWN
    if request.centre_state is CentreState.REFUSED:
        if request.refusal_stands:
            _settle_refusal(session, request, actor, comment or "its refusal is dealt with")
    elif is_unknown and (request.is_abandoned or request.state in _AT_THE_CENTRE):
        request.rest_until_week = None
        if request.sent_week is None:
            request.sent_week = session.get_one(Field, request.field_id).week
        _confirm(session, request, actor, comment or "the mission centre holds its window")
        allocate(session, request.field_id, settings)
    elif request.sent_week is None:
        raise Clash(f"request {request_id} has not been sent to the mission centre: it is {request.state}")
    elif request.state is RequestState.SENT:
        _confirm(session, request, actor, comment or "the mission centre has it")
    return get_request(session, request_id)


def cancel_doubt(session: Session, request_id: int) -> str | None:
    """Why cancelling this request would not end it, if it would not."""
    row = get_request(session, request_id)
    if row.kind is RequestKind.SWITCH and row.state in _AWAITED:
        return f"switch {row.id} is {row.state}, so the mission centre may hold the window of {row.star_id}"
    return None


def cancel(
    session: Session,
    settings: RequestSettings,
    request_id: int,
    window: GivingUp | None = None,
    *,
    actor: str,
    comment: str = "",
) -> RequestRow:
    """Mark as failed a proposed request or a sent switch. The same is not asked again for `hysteresis_weeks`.

    A sent switch's `window` is released, unless a person says that the centre will not carry the switch out.
    That word also frees the window of one that is active, or that was given up before.

    Raises:
        Clash: It is in the outbox, has taken effect, or is closed.
    """
    actor, reason = check_actor(actor), check_comment(comment) or "cancelled"
    request = locked(session, Request, request_id)
    is_switch, is_denied = request.kind is RequestKind.SWITCH, window is GivingUp.NOT_CARRIED_OUT
    is_held = is_switch and (request.is_abandoned or request.state in _AT_THE_CENTRE)
    if not (
        request.state is RequestState.PROPOSED
        or (is_switch and request.state in _AWAITED)
        or (is_held and is_denied)
    ):
        raise Clash(
            f"{request.kind} request {request_id} is {request.state}: only a proposed request, "
            "or a sent switch that is not yet active, can be cancelled"
        )
    leaving = select(Request.id).where(
        Request.switch_id == request_id, Request.state == RequestState.APPROVED
    )
    if release_id := session.scalar(leaving):
        raise Clash(f"request {request_id} is being released by request {release_id}, which is in the outbox")
    if is_held and is_denied:
        request.centre_state = CentreState.REFUSED
        request.centre_reason = f"{actor} says that the mission centre does not carry it out"
        reason = f"{reason}; the mission centre does not carry it out"
    fail(session, settings, request, actor, reason)
    allocate(session, request.field_id, settings)
    return get_request(session, request_id)


def fail(session: Session, settings: RequestSettings, request: Request, actor: str, reason: str) -> None:
    """Close a request that we no longer ask for. The caller holds the field's lock, and then allocates.

    A release that failed on its way is still wanted, so only one that a person declines has a cooldown.
    """
    move(session, request, RequestState.FAILED, actor, reason)
    if request.kind is RequestKind.SWITCH or request.message_id is None:
        request.rest_until_week = session.get_one(Field, request.field_id).week + settings.hysteresis_weeks
    if request.is_abandoned:
        return
    for release in session.scalars(select(Request).where(Request.switch_id == request.id)).all():
        if release.state is RequestState.PROPOSED:
            move(session, release, RequestState.RELEASED, actor, "nothing to send: the switch failed")
        if release.refusal_stands:
            _settle_refusal(session, release, actor, "there is nothing left to release")


def _confirm(session: Session, request: Request, actor: str, reason: str) -> None:
    request.centre_state, request.centre_reason = CentreState.ACKNOWLEDGED, None
    state = RequestState.ACTIVE if request.state is RequestState.ACTIVE else RequestState.ACKNOWLEDGED
    move(session, request, state, actor, reason)


def _settle_refusal(session: Session, request: Request, actor: str, reason: str) -> None:
    request.refusal_stands = False
    log(session, request, actor, reason)
