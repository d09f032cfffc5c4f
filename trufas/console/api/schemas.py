"""The shapes of the HTTP API: what it accepts, and the rows that it shares with the command line."""

import json
from collections.abc import Collection, Iterable
from datetime import datetime
from types import GenericAlias
from typing import Any, Literal, Self, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, create_model, model_validator
from starlette.responses import Response

from trufas.console.context import RowId
from trufas.db.alarms.listing import AlarmRow, TrackPoint
from trufas.db.models.follow_ups import FollowUpState, Priority, Technique
from trufas.db.models.reviews import Decision, Mark, Reason
from trufas.db.models.runs import RunCounts
from trufas.db.runs.listing import RunRow
from trufas.db.stars import StarRow
from trufas.operations import GivingUp, Operations
from trufas.pipeline.planning.transits import Transit
from trufas.pipeline.planning.visibility import Visibility
from trufas.pipeline.refit import Guess
from trufas.pipeline.results import Candidate, FollowUpOutcome


def as_json(rows: Any, status: int = 200) -> Response:  # noqa: ANN401
    """A row or rows as `--json` prints them. FastAPI's own encoder is slower, and spells UTC another way."""
    plain = [row.to_dict() for row in rows] if isinstance(rows, Iterable) else rows.to_dict()
    text = json.dumps(plain, allow_nan=False, separators=(",", ":"), default=datetime.isoformat)
    return Response(text, status, media_type="application/json")


def done(operations: Operations, rows: Any, status: int = 200) -> Response:  # noqa: ANN401
    """An act's result, with a `Warning` header for each doubt that a page would have asked about."""
    response = as_json(rows, status)
    for warning in operations.warnings:
        response.headers.append("Warning", f"299 trufas {json.dumps(warning)}")
    return response


def many(model: type[BaseModel]) -> GenericAlias:
    """A list of a model that is made at run time, which type checkers refuse as `list[model]`."""
    return GenericAlias(list, model)


def _fields(row: type, *, without: Collection[str] = (), nullable: bool = False) -> dict[str, Any]:
    hints = get_type_hints(row).items()
    return {name: hint | None if nullable else hint for name, hint in hints if name not in without}


def _flat(name: str, description: str, fields: dict[str, Any]) -> type[BaseModel]:
    """The schema of a row whose `to_dict` joins several dataclasses."""
    required: dict[str, Any] = {key: (hint, ...) for key, hint in fields.items()}
    return create_model(name, __doc__=description, **required)


Alarm = _flat(
    "Alarm",
    "An alarm with its candidate and the decision in force.",
    _fields(AlarmRow, without=["candidate"]) | _fields(Candidate) | {"reasons": list[str]},
)
Track = _flat(
    "TrackPoint",
    "What one run saw of an alarm. The candidate's fields are null where it saw nothing.",
    _fields(TrackPoint, without=["candidate"])
    | _fields(Candidate, nullable=True)
    | {"reasons": list[str] | None},
)
Signal = _flat("Signal", "A candidate that is not stored.", _fields(Candidate) | {"reasons": list[str]})
Star = _flat("Star", "A star with all that has happened to it.", _fields(StarRow) | {"alarms": many(Alarm)})
Run = _flat("Run", "A run with its counts.", _fields(RunRow, without=["counts"]) | _fields(RunCounts))
PlannedTransit = _flat(
    "Transit",
    "A predicted transit. What a site sees of it is null where none was chosen.",
    {"alarm_id": int, "field": str, "star_id": str, **_fields(Transit), "uncertain": bool, "site": str | None}
    | _fields(Visibility, nullable=True)
    | {"period_provisional": bool},
)


class Error(BaseModel):
    """Why a request was refused. Nothing has changed."""

    detail: str


class CcdUse(BaseModel):
    """A CCD's windows, how many stars hold one, how many wait, and how many hold one beyond the budget."""

    field: str
    ccd: str | None
    budget: int
    held: int
    waiting: int
    surplus: int


class Act(BaseModel):
    """Any act. The log names the token's account beside the comment."""

    model_config = ConfigDict(extra="forbid")

    comment: str = ""


class NewReview(Act):
    """A decision on an alarm, a note, or the undoing of the decision in force."""

    decision: Decision
    reason: Reason | None = None
    replaces: RowId | None = Field(
        default=None, description="The alarm's `review_id` as you saw it. If another is in force: 409."
    )
    revision: RowId | None = Field(
        default=None, description="The alarm's `revision` as you saw it. If it has another: 409."
    )


class NewReviews(Act):
    """One decision on several alarms, all or none."""

    alarm_ids: list[RowId] = Field(min_length=1)
    decision: Decision
    reason: Reason | None = None
    replaces: dict[RowId, RowId] = Field(default={}, description="By alarm, the `review_id` to overrule.")
    revisions: dict[RowId, RowId] = Field(default={}, description="By alarm, the `revision` that you saw.")


class NewEphemeris(Act):
    """A period, an epoch or both. What is left out comes from the alarm, or else from the data."""

    period_days: FiniteFloat | None = None
    epoch_bjd: FiniteFloat | None = None
    duration_hours: FiniteFloat | None = None

    @property
    def guess(self) -> Guess:
        """The same in the search's terms."""
        return Guess(self.period_days, self.epoch_bjd, self.duration_hours)


class NewAlarm(NewEphemeris):
    """An alarm by hand. Without a period, it is for one event."""

    field: str
    star_id: str


class NewJoin(Act):
    """Another alarm of the same star, and the period if it is neither's."""

    other_id: RowId
    period_days: FiniteFloat | None = None
    dry_run: bool = Field(default=False, description="Answer with what it would give, and keep nothing.")
    unrelated: bool = Field(default=False, description="You mean it, though their periods are unrelated.")


class NewMask(Act):
    """A stretch of a star's history."""

    field: str
    star_id: str
    first_bjd: FiniteFloat
    last_bjd: FiniteFloat


class Acceptance(BaseModel):
    """Quarantined files, all or none."""

    model_config = ConfigDict(extra="forbid")

    ids: list[RowId] = Field(min_length=1)


class Withdrawal(Act):
    """Files of one field, all or none."""

    field: str
    ids: list[RowId] = Field(min_length=1)


class NewRun(Act):
    """A run of one field."""

    field: str


class Abandonment(Act):
    """Giving up a request or a message, and what becomes of a `window` that the mission centre may hold."""

    window: GivingUp | None = Field(default=None, description="Left out, it is released, with a warning.")


class Approval(Act):
    """Either some proposed requests, all or none of them, or whatever is proposed in a field."""

    ids: list[RowId] | None = None
    field: str | None = None

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.ids is None) == (self.field is None):
            raise ValueError("expected either ids or field")
        return self


class NewMark(Act):
    """A pin, a veto, or the clearing of one."""

    field: str
    star_id: str
    mark: Mark
    clears: Literal["pin", "veto"] | None = Field(
        default=None, description="The mark that you mean to clear. If the star lacks it: 409."
    )


class NewFollowUp(Act):
    """A request for an observation."""

    alarm_id: RowId
    technique: Technique
    priority: Priority = Priority.NORMAL


class FollowUpReport(Act):
    """An outcome, a measured transit time with its error, or both."""

    outcome: FollowUpOutcome | None = None
    transit_bjd: FiniteFloat | None = None
    transit_err_minutes: FiniteFloat | None = None


class FollowUpChange(Act):
    """What is left out stays as it is."""

    state: FollowUpState | None = None
    priority: Priority | None = None
