"""Taking back the acceptance or the withdrawal of a file.

A delivery joins the histories once and leaves them once, so that past runs can be repeated. Undoing
therefore stores its samples again, as a new delivery.
"""

from sqlalchemy import insert, literal, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import admit, check_deliveries
from trufas.db.deliveries.listing import DeliveryRow, get_delivery
from trufas.db.deliveries.report import IngestReport
from trufas.db.deliveries.withdrawal import withdraw
from trufas.db.engine.locks import Lock, hold
from trufas.db.engine.store import Clash
from trufas.db.fields import open_field
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import FieldEvent

_COPIED = ("field_id", "path", "digest", "stamp", "reading", "quarantine_reason")


def undo_delivery(session: Session, delivery_id: int, *, actor: str, comment: str = "") -> DeliveryRow:
    """Put a withdrawn file back where it was, or an accepted one back into quarantine. Returns it anew.

    Raises:
        Clash: Nobody has accepted or withdrawn it, or it has been stored again since.
    """
    actor, comment = check_actor(actor), check_comment(comment)
    field = get_delivery(session, delivery_id).field
    hold(session, Lock.DELIVERIES, field_id := open_field(session, field))
    old = session.get_one(Delivery, delivery_id)
    same = (Delivery.field_id == field_id, Delivery.digest == old.digest, Delivery.withdrawn_at.is_(None))
    if old.withdrawn_at is None and old.accepted_by is None:
        raise Clash(f"delivery {old.id} was neither accepted nor withdrawn, so there is nothing to undo")
    if old.withdrawn_at and (heir := session.scalar(select(Delivery.id).where(*same))):
        raise Clash(f"delivery {old.id} has been stored again, as delivery {heir}")
    returns = bool(old.withdrawn_at and old.admitted_at)
    what = "withdrawal" if old.withdrawn_at else "acceptance"
    withdraw(session, field, [str(old.id)], actor, "its acceptance was undone")
    new_id = _store_again(session, old)
    if returns:
        admit(session, field_id, [Delivery.id == new_id], old.accepted_by or actor, IngestReport())
    else:
        check_deliveries(session, field_id, IngestReport())
    done = f"undid the {what} of delivery {old.id}, which is now delivery {new_id}"
    session.add(FieldEvent(field_id=field_id, actor=actor, reason=": ".join(filter(None, (done, comment)))))
    return get_delivery(session, new_id)


def _store_again(session: Session, old: Delivery) -> int:
    adding = insert(Delivery).values({name: getattr(old, name) for name in _COPIED})
    new_id = session.execute(adding.returning(Delivery.id)).scalar_one()
    kept = [each for each in Segment.__table__.columns if each.name != "delivery_id"]
    segments = select(literal(new_id), *kept).where(Segment.delivery_id == old.id)
    session.execute(insert(Segment).from_select(["delivery_id", *kept], segments))
    return new_id
