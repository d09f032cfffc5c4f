"""The HTTP API of corrections. Each is logged, can be undone, and holds in later runs."""

from dataclasses import replace

from fastapi import APIRouter, Response

from trufas.console.api import schemas
from trufas.console.api.requests import Reason
from trufas.console.api.schemas import as_json, done
from trufas.console.context import AnyField, AskedGuess, Context, Id, Script
from trufas.db.review import corrections
from trufas.db.review.correction_log import CorrectionRow, list_corrections
from trufas.db.review.follow_ups import FollowUpRow

router = APIRouter(tags=["Corrections"])


@router.get("/alarms/{alarm_id}/refold", response_model=schemas.Signal)
def refold(context: Context, alarm_id: Id, guess: AskedGuess) -> Response:
    """What a refit at this ephemeris would give. Nothing is stored."""
    return as_json(context.read(corrections.refold, alarm_id, guess)[0])


@router.post("/alarms/{alarm_id}/refit", response_model=schemas.Alarm)
def refit(script: Script, alarm_id: Id, body: schemas.NewEphemeris) -> Response:
    """Fit an alarm at your ephemeris."""
    return done(script, script.refit(alarm_id, body.guess, body.comment))


@router.post("/alarms/{alarm_id}/join", response_model=schemas.Alarm)
def join(script: Script, alarm_id: Id, body: schemas.NewJoin) -> Response:
    """Make another alarm of the same star part of this one."""
    if body.dry_run:
        preview = script.preview_join(alarm_id, body.other_id, body.period_days)
        return done(script, replace(preview.alarm, candidate=preview.signal))
    row = script.join(alarm_id, body.other_id, body.period_days, body.comment, unrelated=body.unrelated)
    return done(script, row)


@router.post("/alarms", response_model=schemas.Alarm, status_code=201)
def raise_alarm(script: Script, body: schemas.NewAlarm) -> Response:
    """Raise an alarm by hand."""
    return done(script, script.raise_alarm(body.field, body.star_id, body.guess, body.comment), 201)


@router.post("/masks", response_model=CorrectionRow, status_code=201)
def mask(script: Script, body: schemas.NewMask) -> Response:
    """Keep a stretch of a star's history out of its fits and searches."""
    return done(
        script, script.mask(body.field, body.star_id, body.first_bjd, body.last_bjd, body.comment), 201
    )


@router.post("/follow-ups/{request_id}/report", response_model=FollowUpRow)
def report_follow_up(script: Script, request_id: Id, body: schemas.FollowUpReport) -> Response:
    """Record what a follow-up found. The ephemeris, the ranking and the window follow."""
    report = (body.outcome, body.transit_bjd, body.transit_err_minutes)
    return done(script, script.report_follow_up(request_id, *report, body.comment))


@router.get("/corrections", response_model=list[CorrectionRow])
def correction_log(context: Context, field: AnyField, star_id: str | None = None) -> Response:
    """Every correction, oldest first."""
    return as_json(context.read(list_corrections, field, star_id=star_id))


@router.post("/corrections/{correction_id}/undo", response_model=CorrectionRow, status_code=201)
def undo(script: Script, correction_id: Id, body: Reason) -> Response:
    """Take a correction back."""
    return done(script, script.undo(correction_id, body.comment), 201)
