"""The forms that correct the search, and the trial folds before them."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from pydantic import FiniteFloat

from trufas.console.context import (
    AskedGuess,
    Back,
    Blank,
    Comment,
    Context,
    FormNumber,
    Id,
    OneField,
    OneStar,
    Person,
    PostedGuess,
    RowId,
    Ticked,
    Typed,
)
from trufas.console.pages.questions import Answer, Question, ask
from trufas.console.rendering import number, numbers, redirect, sentence, words
from trufas.console.typed import in_bjd
from trufas.db.alarms.listing import AlarmRow
from trufas.db.review import corrections
from trufas.db.review.correction_log import list_corrections
from trufas.operations import Unconfirmed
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
    return numbers(signal_plots(flat, signal) | {"summary": _summary(signal, "Trial")})


def _summary(signal: Candidate, name: str = "A signal") -> str:
    failed = f" It fails: {', '.join(map(words, signal.reasons))}." if signal.reasons else ""
    verdict = f" Verdict: {words(signal.verdict)}." if signal.verdict else ""
    return f"{name} {_at(signal)}: {number(signal.depth_ppm)} ppm, S/N {signal.snr:.1f}.{verdict}{failed}"


def _described(alarm: AlarmRow) -> tuple[str, str]:
    decided = f" Decision: {alarm.decision}, by {alarm.decided_by}." if alarm.decision else ""
    return f"Alarm {alarm.id}", _summary(alarm.candidate) + decided


def _at(signal: Candidate) -> str:
    return (
        f"at {signal.period_days:.5f} d" if signal.period_days else f"of one event at {signal.epoch_bjd:.4f}"
    )


@router.post("/alarms/{alarm_id}/refit")
def refit(
    person: Person, alarm_id: Id, guess: PostedGuess, comment: Comment = "", back: Back = "/"
) -> Response:
    row = person.refit(alarm_id, guess, comment)
    return redirect(back, f"Alarm {alarm_id} is now a fit {_at(row.candidate)}.")


@router.post("/alarms/{alarm_id}/join")
def join(
    request: Request,
    person: Person,
    alarm_id: Id,
    other_id: Annotated[RowId, Form()],
    period_days: FormNumber = None,
    unrelated: Ticked = False,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/",
) -> Response:
    if not preview:
        with suppress(Unconfirmed):
            row = person.join(alarm_id, other_id, period_days, comment, unrelated=unrelated)
            return redirect(back, f"Alarm {other_id} is now part of alarm {alarm_id}, {_at(row.candidate)}.")
    join = person.preview_join(alarm_id, other_id, period_days)
    effect = f"Alarm {alarm_id} carries on with these figures, in later runs too. This can be undone."
    question = Question(
        f"Make alarm {other_id} part of alarm {alarm_id}?",
        [
            Answer("Join them all the same", effect, ("unrelated", "1"))
            if join.doubt
            else Answer("Join them", effect)
        ],
        join.doubt,
        [*(_described(each) for each in (join.alarm, join.other)), ("Joined", _summary(join.signal))],
        {"other_id": other_id, "period_days": period_days or ""},
    )
    return ask(request, question, comment, back)


@router.post("/star/alarms")
def raise_alarm(
    person: Person, field: OneField, star_id: OneStar, guess: PostedGuess, comment: Comment = ""
) -> Response:
    row = person.raise_alarm(field, star_id, guess, comment)
    return redirect(f"/alarms/{row.id}", f"Raised alarm {row.id} {_at(row.candidate)}.")


@router.post("/star/masks")
def mask(
    person: Person,
    field: OneField,
    star_id: OneStar,
    first_bjd: Annotated[FiniteFloat, Typed, Form()],
    last_bjd: Annotated[FiniteFloat, Typed, Form()],
    origin_bjd: FormNumber = None,
    comment: Comment = "",
    back: Back = "/",
) -> Response:
    row = person.mask(field, star_id, in_bjd(first_bjd, origin_bjd), in_bjd(last_bjd, origin_bjd), comment)
    return redirect(back, f"{star_id}: {row.what}.")


@router.post("/follow-ups/{request_id}/report")
def report_follow_up(
    person: Person,
    request_id: Id,
    outcome: Annotated[FollowUpOutcome | None, Blank, Form()] = None,
    transit_bjd: FormNumber = None,
    transit_err_minutes: FormNumber = None,
    comment: Comment = "",
    back: Back = "/follow-ups",
) -> Response:
    row = person.report_follow_up(request_id, outcome, transit_bjd, transit_err_minutes, comment)
    return redirect(back, f"Follow-up {request_id} is recorded, and alarm {row.alarm_id} follows it.")


@router.post("/corrections/{correction_id}/undo")
def undo(
    request: Request,
    person: Person,
    correction_id: Id,
    preview: Ticked = False,
    comment: Comment = "",
    back: Back = "/",
) -> Response:
    for row in person.store.read(list_corrections, correction_id=correction_id) if preview else ():
        answer = Answer("Undo it", "The star's alarms and requests follow at once.")
        facts = [(row.actor, sentence(row.what)), *([("Because", row.comment)] if row.comment else [])]
        return ask(
            request,
            Question(f"Undo correction {row.id} on {row.star_id}?", [answer], facts=facts),
            comment,
            back,
        )
    person.undo(correction_id, comment)
    return redirect(back, f"Correction {correction_id} is undone.")
