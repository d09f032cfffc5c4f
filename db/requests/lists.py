"""The ranked list in which approved requests travel to the mission centre."""

import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Field, Star
from trufas.db.models.outbox import Message, MessageKind, MessageState
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.requests.destinations import destination_of
from trufas.db.requests.log import move
from trufas.db.requests.ranking import Ranking
from trufas.pipeline.instruments import whole_ccd
from trufas.settings.requests import RequestSettings

_OF_STAR = ("ccd", "ra_deg", "dec_deg", "magnitude")
_OF_SIGNAL = ("period_days", "epoch_bjd", "duration_hours", "depth_ppm", "snr", "score", "verdict")
COLUMNS = ("key", "request_id", "kind", "rank", "field", "star_id", *_OF_STAR, "alarm_id", *_OF_SIGNAL)


def post_requests(
    session: Session,
    settings: RequestSettings,
    requests: Sequence[Request],
    ranking: Ranking,
    actor: str,
    reason: str,
) -> None:
    """Approve proposed requests of one field, as one list in the outbox that is bound to its destination.

    Releases come first, and then each CCD's switches by rank.
    """
    if not requests:
        return
    field, key = session.get_one(Field, requests[0].field_id), str(uuid.uuid4())
    details = (
        select(Request, Star, Alarm.candidate)
        .join_from(Request, Star)
        .outerjoin(Alarm, Alarm.id == Request.alarm_id)
        .where(Request.id.in_([each.id for each in requests]))
    )
    entries: list[dict[str, Any]] = []
    for request, star, signal in session.execute(details):
        ranked = ranking.by_star.get(star.id) if request.kind is RequestKind.SWITCH else None
        entries.append(
            {
                "key": f"{key}/{request.id}",
                "request_id": request.id,
                "kind": request.kind.value,
                "rank": ranked.rank if ranked else None,
                "field": field.name,
                "star_id": star.name,
                "alarm_id": request.alarm_id,
            }
            | {name: getattr(star, name) for name in _OF_STAR}
            | {name: (signal or {}).get(name) for name in _OF_SIGNAL}
        )
    entries.sort(
        key=lambda each: (
            each["kind"] == RequestKind.SWITCH,
            whole_ccd(each["ccd"]) or "",
            each["rank"] or float("inf"),
            each["request_id"],
        )
    )
    payload = {
        "type": "requests",
        "key": key,
        "field": field.name,
        "week": field.week,
        "simulated": field.simulated,
        "approved_by": actor,
        "approved_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "requests": entries,
    }
    message = Message(
        field_id=field.id, kind=MessageKind.REQUESTS, state=MessageState.PENDING, key=key, payload=payload
    )
    message.bound_to = destination_of(session, field, settings, actor)
    session.add(message)
    session.flush()
    for request in requests:
        request.message_id = message.id
        move(session, request, RequestState.APPROVED, actor, reason)
