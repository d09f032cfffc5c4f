"""Reading requests."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.fields import find_field
from trufas.db.models.fields import Field, Star
from trufas.db.models.requests import Request, RequestKind, RequestState


@dataclass(frozen=True, kw_only=True)
class RequestRow:
    """A request as lists show it. `run_id` is the run that made it, if one did."""

    id: int
    field: str
    star_id: str
    ccd: str | None
    alarm_id: int | None
    kind: RequestKind
    state: RequestState
    run_id: int | None
    created_at: datetime

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)


def list_requests(session: Session, field: str | None = None) -> list[RequestRow]:
    """The requests of one field or of all, oldest first."""
    query = (
        select(Field.name.label("field"), Star.name.label("star_id"), Star.ccd)
        .add_columns(
            Request.id, Request.alarm_id, Request.kind, Request.state, Request.run_id, Request.created_at
        )
        .join_from(Request, Star)
        .join(Field, Field.id == Request.field_id)
        .order_by(Request.id)
    )
    if field is not None:
        query = query.where(Request.field_id == find_field(session, field))
    return [RequestRow(**row._asdict()) for row in session.execute(query)]
