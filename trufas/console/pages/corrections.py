"""The forms that correct the search, and the trial folds before them."""

from typing import Annotated

from fastapi import APIRouter, Form, Response

from trufas.console.context import (
    AskedGuess,
    Back,
    Blank,
    Comment,
    Context,
    FormNumber,
    Id,
    Me,
    OneField,
    OneStar,
    PostedGuess,
    RowId,
)
from trufas.console.rendering import number, numbers, redirect, words
from trufas.db.review import corrections
from trufas.pipeline.detection.detrended import Detrended
from trufas.pipeline.plots.evidence import signal_plots
from trufas.pipeline.results import Candidate, FollowUpOutcome

router = APIRouter(include_in_schema=False)


@router.get("/alarms/{alarm_id}/refold")
def refold(context: Context, alarm_id: Id, guess: AskedGuess) -> Response:
    return _trial(*context.read(corrections.refold, alarm_id, guess))


@router.get("/star/refold")
def refold_star(context: Context, field: OneField, star_id: OneStar, guess: AskedGuess) -> Response:
    return _trial(*context.read(corrections.refold_star, field, star_id, guess))


def _trial(signal: Candidate, flat: Detrended) -> Response:
    failed = f" It fails: {', '.join(map(words, signal.reasons))}." if signal.reasons else ""
    verdict = f" Verdict: {words(signal.verdict)}." if signal.verdict else ""
    summary = f"Trial {_at(signal)}: {number(signal.depth_ppm)} ppm, S/N {signal.snr:.1f}.{verdict}{failed}"
    return numbers(signal_plots(flat, signal) | {"summary": summary})


def _at(signal: Candidate) -> str:
    return (
        f"at {signal.period_days:.5f} d" if signal.period_days else f"of one event at {signal.epoch_bjd:.4f}"
    )


@router.post("/alarms/{alarm_id}/refit")
def refit(
    context: Context, me: Me, alarm_id: Id, guess: PostedGuess, comment: Comment = "", back: Back = "/"
) -> Response:
    row = context.correct(corrections.refit_alarm, me, comment, alarm_id, guess)
    return redirect(back, f"Alarm {alarm_id} is now a fit {_at(row.candidate)}.")


@router.post("/alarms/{alarm_id}/join")
def join(
    context: Context, me: Me, alarm_id: Id, other_id: Annotated[RowId, Form()], back: Back = "/"
) -> Response:
    row = context.correct(corrections.join_alarms, me, "", alarm_id, other_id)
    return redirect(back, f"Alarm {other_id} is now part of alarm {alarm_id}, {_at(row.candidate)}.")


@router.post("/star/alarms")
def raise_alarm(
    context: Context, me: Me, field: OneField, star_id: OneStar, guess: PostedGuess, comment: Comment = ""
) -> Response:
    row = context.correct(corrections.raise_alarm, me, comment, field, star_id, guess)
    return redirect(f"/alarms/{row.id}", f"Raised alarm {row.id} {_at(row.candidate)}.")


@router.post("/star/masks")
def mask(
    context: Context,
    me: Me,
    field: OneField,
    star_id: OneStar,
    first_bjd: Annotated[float, Form()],
    last_bjd: Annotated[float, Form()],
    comment: Comment = "",
    back: Back = "/",
) -> Response:
    row = context.correct(corrections.mask_stretch, me, comment, field, star_id, first_bjd, last_bjd)
    return redirect(back, f"{star_id}: {row.what}.")


@router.post("/follow-ups/{request_id}/report")
def report_follow_up(
    context: Context,
    me: Me,
    request_id: Id,
    outcome: Annotated[FollowUpOutcome | None, Blank, Form()] = None,
    transit_bjd: FormNumber = None,
    transit_err_minutes: FormNumber = None,
    comment: Comment = "",
    back: Back = "/follow-ups",
) -> Response:
    row = context.correct(
        corrections.report_follow_up, me, comment, request_id, outcome, transit_bjd, transit_err_minutes
    )
    return redirect(back, f"Follow-up {request_id} is recorded, and alarm {row.alarm_id} follows it.")


@router.post("/corrections/{correction_id}/undo")
def undo(context: Context, me: Me, correction_id: Id, back: Back = "/") -> Response:
    context.correct(corrections.undo_correction, me, "", correction_id)
    return redirect(back, f"Correction {correction_id} is undone.")
