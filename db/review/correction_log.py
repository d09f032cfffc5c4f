"""Reading the log of corrections."""

from dataclasses import dataclass, fields
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.engine.rows import Listed
from trufas.db.fields import find_field
from trufas.db.identity import is_star
from trufas.db.models.corrections import UNDOS, Correction, CorrectionKind
from trufas.db.models.fields import Field, Star
from trufas.pipeline.results import FollowUpOutcome


@dataclass(frozen=True, kw_only=True)
class CorrectionRow(Listed):
    """A line of the log. `Correction` explains it, and `undone_by` is the line that took it back."""

    id: int
    field: str
    star_id: str
    kind: CorrectionKind
    alarm_id: int | None
    period_days: float | None
    epoch_bjd: float | None
    epoch_err_days: float | None
    duration_hours: float | None
    joined_alarm_id: int | None
    first_bjd: float | None
    last_bjd: float | None
    request_id: int | None
    outcome: FollowUpOutcome | None
    undoes_id: int | None
    undone_by: int | None
    comment: str
    actor: str
    recorded_at: datetime

    @property
    def in_force(self) -> bool:
        """Whether it stands, and so can be undone."""
        return self.kind is not CorrectionKind.UNDO and self.undone_by is None

    @property
    def what(self) -> str:
        """The act, in words."""
        at = (
            f"at {self.period_days:.5f} d"
            if self.period_days
            else f"as one event at {self.epoch_bjd or 0:.4f}"
        )
        match self.kind:
            case CorrectionKind.REFIT:
                return f"refitted alarm {self.alarm_id} {at}"
            case CorrectionKind.JOIN:
                return f"joined alarm {self.joined_alarm_id} to alarm {self.alarm_id} {at}"
            case CorrectionKind.RAISE:
                return f"raised alarm {self.alarm_id} by hand {at}"
            case CorrectionKind.MASK:
                return f"masked {self.first_bjd:.3f} to {self.last_bjd:.3f}"
            case CorrectionKind.FOLLOW_UP:
                said = (
                    (self.outcome or "").replace("_", " "),
                    self.epoch_bjd and f"a transit at {self.epoch_bjd:.5f}",
                )
                return f"follow-up {self.request_id}: " + ", ".join(str(each) for each in said if each)
        return f"undid correction {self.undoes_id}"


def list_corrections(
    session: Session,
    field: str | None = None,
    *,
    star_id: str | None = None,
    correction_id: int | None = None,
) -> list[CorrectionRow]:
    """Those of all fields, of one, or of one of its stars, oldest first."""
    undo = UNDOS.c
    own = (getattr(Correction, each.name) for each in fields(CorrectionRow) if hasattr(Correction, each.name))
    query = (
        select(*own, Field.name.label("field"), Star.name.label("star_id"), undo.id.label("undone_by"))
        .join_from(Correction, Star, Star.id == Correction.star_pk)
        .join(Field, Field.id == Star.field_id)
        .outerjoin(UNDOS, undo.undoes_id == Correction.id)
        .order_by(Correction.id)
    )
    field_id = None if field is None else find_field(session, field)
    wanted = ((Star.field_id, field_id), (Correction.id, correction_id))
    query = query.where(*(column == value for column, value in wanted if value is not None))
    query = query if star_id is None else query.where(is_star(star_id))
    return [CorrectionRow(**row._asdict()) for row in session.execute(query)]
