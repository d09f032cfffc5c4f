"""The HTTP API of corrections. Each is logged, can be undone, and holds in later runs."""

from fastapi import APIRouter, Response

from trufas.console.api import schemas
from trufas.console.api.requests import Reason
from trufas.console.api.schemas import as_json
from trufas.console.context import AnyField, AskedGuess, Context, Id, Me
from trufas.db.review import corrections
from trufas.db.review.correction_log import CorrectionRow, list_corrections
from trufas.db.review.follow_ups import FollowUpRow

router = APIRouter(tags=["Corrections"])


@router.get("/alarms/{alarm_id}/refold", response_model=schemas.Signal)
def refold(context: Context, alarm_id: Id, guess: AskedGuess) -> Response:
    """What a refit at this ephemeris would give. Nothing is stored."""
    return as_json(context.read(corrections.refold, alarm_id, guess)[0])


@router.post("/alarms/{alarm_id}/refit", response_model=schemas.Alarm)
def refit(context: Context, me: Me, alarm_id: Id, body: schemas.NewEphemeris) -> Response:
    """Fit an alarm at your ephemeris."""
    return as_json(context.correct(corrections.refit_alarm, me, body.comment, alarm_id, body.guess))


@router.post("/alarms/{alarm_id}/join", response_model=schemas.Alarm)
def join(context: Context, me: Me, alarm_id: Id, body: schemas.NewJoin) -> Response:
    """Make another alarm of the same star part of this one."""
    return as_json(
        context.correct(corrections.join_alarms, me, body.comment, alarm_id, body.other_id, body.period_days)
    )


@router.post("/alarms", response_model=schemas.Alarm, status_code=201)
def raise_alarm(context: Context, me: Me, body: schemas.NewAlarm) -> Response:
    """Raise an alarm by hand."""
    return as_json(
        context.correct(corrections.raise_alarm, me, body.comment, body.field, body.star_id, body.guess), 201
    )


@router.post("/masks", response_model=CorrectionRow, status_code=201)
def mask(context: Context, me: Me, body: schemas.NewMask) -> Response:
    """Keep a stretch of a star's history out of its fits and searches."""
    stretch = (body.field, body.star_id, body.first_bjd, body.last_bjd)
    return as_json(context.correct(corrections.mask_stretch, me, body.comment, *stretch), 201)


@router.post("/follow-ups/{request_id}/report", response_model=FollowUpRow)
def report_follow_up(context: Context, me: Me, request_id: Id, body: schemas.FollowUpReport) -> Response:
    """Record what a follow-up found. The ephemeris, the ranking and the window follow."""
    report = (request_id, body.outcome, body.transit_bjd, body.transit_err_minutes)
    return as_json(context.correct(corrections.report_follow_up, me, body.comment, *report))


@router.get("/corrections", response_model=list[CorrectionRow])
def correction_log(context: Context, field: AnyField, star_id: str | None = None) -> Response:
    """Every correction, oldest first."""
    return as_json(context.read(list_corrections, field, star_id=star_id))


@router.post("/corrections/{correction_id}/undo", response_model=CorrectionRow, status_code=201)
def undo(context: Context, me: Me, correction_id: Id, body: Reason) -> Response:
    """Take a correction back."""
    return as_json(context.correct(corrections.undo_correction, me, body.comment, correction_id), 201)
