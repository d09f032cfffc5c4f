"""After a restore, the store has forgotten what it commanded since the backup. Here it learns that again."""

from collections.abc import Collection, Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import latest_delivery_id
from trufas.db.engine.store import Clash, database_time
from trufas.db.fields import field_names, find_field, find_star, lock_field
from trufas.db.logs import check_actor
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message, MessageKind, MessageState, Restore
from trufas.db.models.requests import (
    ABANDONED,
    CLOSED_STATES,
    UNSENT_STATES,
    CentreState,
    Request,
    RequestKind,
    RequestState,
)
from trufas.db.outbox.messages import move_message
from trufas.db.requests.allocator import allocate
from trufas.db.requests.log import move
from trufas.settings.requests import RequestSettings

_UNRECONCILED = select(Restore).where(Restore.reconciled_at.is_(None)).order_by(Restore.id)


def unreconciled_restore(session: Session) -> Restore | None:
    """The restore that has stopped all sending, if one has."""
    return session.scalars(_UNRECONCILED).first()


def was_restored(session: Session) -> bool:
    """Whether the store has ever been restored from a backup."""
    return session.scalar(select(Restore.id).limit(1)) is not None


def reconcile(
    session: Session, settings: RequestSettings, holding: Mapping[str, Collection[str]] | None, *, actor: str
) -> None:
    """Take the mission centre's word on its windows, and let the sending go on.

    `holding` names, by field, every star that the centre has at the fast cadence. None says that nothing was
    sent after the backup was made, so that the store is right as it is.

    Raises:
        Clash: No restore waits for this.
        NotFound: The store has no such field or star. Nothing changes.
    """
    actor, restores = check_actor(actor), session.scalars(_UNRECONCILED.with_for_update()).all()
    if not restores:
        raise Clash("there is nothing to reconcile: the sending has not been stopped by a restore")
    if holding is not None:
        stars = {find_field(session, name): names for name, names in holding.items()}
        for field_id in sorted(find_field(session, name) for name in field_names(session)):
            held = {find_star(session, field_id, each) for each in stars.get(field_id, ())}
            _adopt(session, field_id, held, actor)
            allocate(session, field_id, settings)
    for restore in restores:
        restore.reconciled_at, restore.reconciled_by = database_time(session), actor


def _adopt(session: Session, field_id: int, held: set[int], actor: str) -> None:
    # The centre may have applied an unsent list, and later undone it. So each is asked anew.
    unsent = Message.state.in_([MessageState.PENDING, MessageState.DEAD]) & (
        Message.kind == MessageKind.REQUESTS
    )
    for message in session.scalars(
        select(Message).where(Message.field_id == field_id, unsent).with_for_update()
    ):
        move_message(session, message, MessageState.DISCARDED, actor, "made before the store was reconciled")
    lock_field(session, field_id)
    week, unknown = session.get_one(Field, field_id).week, set(held)

    def confirm(switch: Request) -> None:
        switch.sent_week = week
        switch.centre_state, switch.centre_reason = CentreState.ACKNOWLEDGED, None
        move(
            session,
            switch,
            RequestState.ACKNOWLEDGED,
            actor,
            "reconciled: the mission centre holds this window",
        )

    still_open = select(Request).where(
        Request.field_id == field_id, Request.state.not_in(CLOSED_STATES) | ABANDONED
    )
    for request in session.scalars(still_open.order_by(Request.id)).all():
        if request.kind is RequestKind.RELEASE and request.state in UNSENT_STATES:
            move(session, request, RequestState.FAILED, actor, "withdrawn when the store was reconciled")
        elif request.kind is RequestKind.SWITCH and request.star_pk in held:
            unknown.remove(request.star_pk)
            if request.state in UNSENT_STATES or request.centre_state is CentreState.UNKNOWN:
                confirm(request)
        elif request.kind is RequestKind.SWITCH:
            closed = RequestState.FAILED if request.state in UNSENT_STATES else RequestState.RELEASED
            if closed is RequestState.FAILED:
                request.centre_state = request.centre_reason = None
            move(session, request, closed, actor, "reconciled: the mission centre does not hold this window")
    for star_pk in sorted(unknown):
        switch = Request(field_id=field_id, star_pk=star_pk, kind=RequestKind.SWITCH, made_week=week)
        switch.state, switch.centre_state = RequestState.SENT, CentreState.SENT
        switch.last_delivery_id = latest_delivery_id(session, field_id)
        session.add(switch)
        session.flush()
        confirm(switch)
