"""The survey's fields as an operator sees them: listed, found to be twins, renamed, closed and reopened."""

from dataclasses import dataclass

from sqlalchemy import func, literal, select
from sqlalchemy.orm import Session

from trufas.db.engine.locks import run_is_going
from trufas.db.engine.rows import Listed
from trufas.db.engine.store import Clash, database_time
from trufas.db.fields import field_names, find_field, lock_field
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Field, FieldEvent, Star
from trufas.db.models.outbox import Message, MessageKind, MessageState
from trufas.db.models.requests import CLOSED_STATES, Request, RequestKind, RequestState
from trufas.db.outbox.messages import move_message
from trufas.db.requests.allocator import allocate, unsent_releases
from trufas.db.requests.log import move
from trufas.db.runs.schedules import drop_schedule
from trufas.settings.load import check_field_name
from trufas.settings.requests import RequestSettings

# A star that only a quarantined file has named is not yet the field's.
_ADMITTED = (
    select(Segment.star_pk)
    .join(Delivery)
    .where(Segment.star_pk == Star.id, Delivery.admitted_at.is_not(None))
)
_DELIVERED = select(Segment.star_pk).where(Segment.star_pk == Star.id)
_OF_THE_FIELD = Star.catalogued | _ADMITTED.exists() | ~_DELIVERED.exists()


@dataclass(frozen=True)
class FieldRow(Listed):
    """A field, the other open ones that have the same stars, where its lists go, and any inbox of its own."""

    field: str
    stars: int
    week: int
    closed: bool
    twins: list[str]
    destination: str | None
    inbox: str | None


def list_fields(session: Session) -> list[FieldRow]:
    """Every field, by name."""
    return [
        FieldRow(
            each.name,
            count_stars(session, each.id),
            each.week,
            bool(each.closed_at),
            twins_of(session, each.id),
            each.destination,
            each.inbox,
        )
        for each in session.scalars(select(Field).order_by(Field.name)).all()
    ]


def count_stars(session: Session, field_id: int) -> int:
    """How many stars a field has."""
    return session.execute(select(func.count()).where(Star.field_id == field_id, _OF_THE_FIELD)).scalar_one()


def twins_of(session: Session, field_id: int) -> list[str]:
    """The open fields that share most of the smaller one's stars. The demo's fields all name theirs alike."""
    real = (
        select(Field.id, Field.name).where(Field.closed_at.is_(None), ~Field.simulated).order_by(Field.name)
    )
    others = dict(session.execute(real).all())
    if others.pop(field_id, None) is None:
        return []
    twins = []
    for other_id, name in others.items():
        own, theirs = (select(Star.name).where(Star.field_id == each) for each in (field_id, other_id))
        shared = session.execute(
            select(func.count()).select_from(own.intersect(theirs).subquery())
        ).scalar_one()
        if shared and 2 * shared > min(count_stars(session, each) for each in (field_id, other_id)):
            twins.append(name)
    return twins


def twin_problem(session: Session, field_id: int) -> str | None:
    """A sentence on a field's twins, if it has any."""
    if not (twins := twins_of(session, field_id)):
        return None
    name = session.get_one(Field, field_id).name
    return f"Field {name} has the same stars as {', '.join(twins)}, and each asks for windows of its own."


def rename_field(session: Session, old: str, new: str, *, actor: str, comment: str = "") -> None:
    """Give a field another name. Messages that are in the outbox already keep the old one.

    Raises:
        Clash: The name is taken, or a run of the field is going.
    """
    if check_field_name(new) in field_names(session):
        raise Clash(
            f"there is a field {new} already, and fields are never merged. If {old} is its twin, "
            f"close {old} and ingest its files into {new}"
        )
    _change(session, old, actor, f"renamed from {old} to {new}", comment).name = new


def close_field(
    session: Session, settings: RequestSettings, name: str, *, actor: str, comment: str = ""
) -> None:
    """Stop a field's ingests, runs and sending. Releases of its windows are proposed, and left to a person.

    Raises:
        Clash: It is closed, or a run of it is going.
    """
    field_id = find_field(session, name)
    pending = (
        Message.field_id == field_id,
        Message.kind == MessageKind.REQUESTS,
        Message.state == MessageState.PENDING,
    )
    unsent = session.scalars(select(Message).where(*pending).with_for_update()).all()
    field = _change(session, name, actor, "closed", comment)
    if field.closed_at:
        raise Clash(f"field {name} is closed already")
    for message in unsent:
        message.last_error = "its field was closed"
        move_message(session, message, MessageState.DEAD, actor, message.last_error)
    _leave_to_twins(session, field_id, actor)
    field.closed_at = database_time(session)
    drop_schedule(session, field_id)
    allocate(session, field_id, settings)


def reopen_field(
    session: Session, settings: RequestSettings, name: str, *, actor: str, comment: str = ""
) -> None:
    """Let a closed field take deliveries and ask for windows again.

    Raises:
        Clash: It is open.
    """
    field = _change(session, name, actor, "reopened", comment)
    if not field.closed_at:
        raise Clash(f"field {name} is not closed")
    field.closed_at = None
    allocate(session, field.id, settings)


def _change(session: Session, name: str, actor: str, what: str, comment: str) -> Field:
    field_id = find_field(session, name)
    if session.scalar(select(run_is_going(literal(field_id)))):
        raise Clash(f"a run of {name} is going: try again when it has ended")
    lock_field(session, field_id)
    reason = ": ".join(filter(None, (what, check_comment(comment))))
    session.add(FieldEvent(field_id=field_id, actor=check_actor(actor), reason=reason))
    return session.get_one(Field, field_id)


def _leave_to_twins(session: Session, field_id: int, actor: str) -> None:
    """To the mission centre a star has one window, and a release from here would end the twin's too."""
    sent = (
        select(Star.name, Request)
        .join_from(Request, Star)
        .where(
            Request.kind == RequestKind.SWITCH,
            Request.state.not_in(CLOSED_STATES),
            Request.sent_week.is_not(None),
        )
    )
    own = dict(session.execute(sent.where(Request.field_id == field_id)).all())
    releases = {
        key: each
        for key, each in unsent_releases(session, field_id).items()
        if each.state is RequestState.PROPOSED
    }
    for twin in twins_of(session, field_id):
        for star_id, _ in session.execute(sent.where(Request.field_id == find_field(session, twin))).all():
            if switch := own.pop(star_id, None):
                reason = f"nothing to send: its window stays with field {twin}"
                move(session, switch, RequestState.RELEASED, actor, reason)
                if release := releases.get(switch.id):
                    move(session, release, RequestState.RELEASED, actor, reason)
