"""The queue, and the page on which an alarm is decided."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Form, Query, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from trufas.console.context import Back, Blank, Comment, Console, Context, Id, PageNumber, Person
from trufas.console.errors import status_and_cause
from trufas.console.pages.vetting_notes import NOTES, ODDS_NOTES
from trufas.console.rendering import Page, numbers, redirect, render, url
from trufas.db.alarms.listing import AlarmRow, alarm_track, get_alarm
from trufas.db.engine.store import Clash
from trufas.db.fields import field_names
from trufas.db.logs import MAX_COMMENT_LENGTH
from trufas.db.models.alarms import AlarmState
from trufas.db.models.follow_ups import Priority, Technique
from trufas.db.models.requests import RequestKind
from trufas.db.models.reviews import Decision, Reason
from trufas.db.requests.listing import RequestRow, request_log
from trufas.db.review import queue
from trufas.db.review.decisions import ReviewRow, Seen, list_reviews
from trufas.db.review.follow_ups import list_follow_ups
from trufas.db.review.marks import list_marks
from trufas.db.stars import StarRow, get_star
from trufas.exports import evidence
from trufas.pipeline.errors import InputError
from trufas.pipeline.results import Verdict

router = APIRouter(include_in_schema=False)
DECIDED = {
    Decision.ACCEPT: "accepted",
    Decision.REJECT: "rejected",
    Decision.BINARY: "marked as a binary",
    Decision.DEFER: "deferred",
    Decision.NOTE: "noted",
    Decision.UNDO: "back to its earlier decision",
}
FormReason = Annotated[Reason | None, Blank, Form()]


class QueueQuery(BaseModel):
    """The queue's address. Alarm pages carry it along, so that "next" follows the list that was open."""

    field: Annotated[str | None, Blank] = None
    view: queue.View = queue.View.ALL
    star: str = ""
    verdict: Annotated[Verdict | None, Blank] = None
    state: Annotated[AlarmState | None, Blank] = None
    ccd: Annotated[str | None, Blank] = None
    min_snr: Annotated[float | None, Blank] = None
    sort: queue.Sort = queue.Sort.RANK
    order: Literal["up", "down"] = "up"

    @property
    def selection(self) -> queue.Selection:
        """The same in the store's terms."""
        given: dict[str, Any] = self.model_dump(exclude={"order"}) | {"star": self.star.strip()}
        return queue.Selection(**given, descending=self.order == "down")

    @property
    def carried(self) -> dict[str, object]:
        """The parameters that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


async def _queue_query(asked: Annotated[QueueQuery, Query()]) -> QueueQuery:
    return asked


Asked = Annotated[QueueQuery, Depends(_queue_query)]


@dataclass(frozen=True)
class LogLine:
    """Something that happened to an alarm or its star. `state` picks its colour."""

    at: datetime
    actor: str
    state: str
    what: str
    why: str


@router.get("/")
def queue_page(request: Request, context: Context, asked: Asked, page: PageNumber = 1) -> Response:
    with context.store.session() as session:
        ranked = queue.selected_ids(session, queue.Selection(field=asked.field))
        shown = Page.of(queue.selected_ids(session, asked.selection), page, context.settings.page_size)
        return render(
            request,
            "queue.html",
            asked=asked,
            page=shown,
            rows=queue.queue_rows(session, shown.rows),
            ranks={alarm_id: rank for rank, alarm_id in enumerate(ranked, 1)},
            counts=queue.view_counts(session, asked.selection),
            backlog=queue.backlog(session, asked.field),
            ccds=queue.ccd_names(session, asked.field),
            fields=field_names(session),
        )


@router.get("/alarms/{alarm_id}")
def alarm_page(request: Request, context: Context, alarm_id: Id, asked: Asked) -> Response:
    return _alarm_page(request, context, alarm_id, asked)


@router.post("/alarms/{alarm_id}")
def decide_alarm(
    request: Request,
    context: Context,
    person: Person,
    alarm_id: Id,
    asked: Asked,
    decision: Annotated[Decision, Form()],
    comment: Annotated[str, Form()] = "",
    reason: FormReason = None,
    replaces: Annotated[int | None, Form()] = None,
    revision: Annotated[int | None, Form()] = None,
    back: Annotated[str, Form()] = "/",
) -> Response:
    try:
        (review,) = person.decide({alarm_id: Seen(replaces, revision)}, decision, reason, comment)
    except (Clash, InputError) as error:
        # The page comes back as it stands now, and with what the person wrote.
        status, cause = status_and_cause(error)
        problem = f"your decision was not recorded: {cause}"
        return _alarm_page(request, context, alarm_id, asked, status, problem=problem, draft=comment)
    # A note or an undo leaves the alarm to be decided.
    stay = decision in (Decision.NOTE, Decision.UNDO)
    return _decided(url(f"/alarms/{alarm_id}", asked.carried) if stay else back, [review])


@router.post("/reviews")
def decide_chosen(
    person: Person,
    decision: Annotated[Decision, Form()],
    chosen: Annotated[
        list[Annotated[str, Field(pattern=r"^\d{1,18}:\d{0,18}(:\d{1,18})?$")]] | None, Form()
    ] = None,
    comment: Comment = "",
    reason: FormReason = None,
    back: Back = "/",
) -> Response:
    """Each of `chosen` is an alarm's id, review and revision as the page showed them, between colons."""
    if not chosen:
        raise InputError("no alarm is ticked")
    ticked = (each.split(":") for each in chosen)
    seen = {int(alarm): Seen(*(int(each) if each else None for each in rest)) for alarm, *rest in ticked}
    return _decided(back, person.decide(seen, decision, reason, comment))


def _decided(back: str, reviews: list[ReviewRow]) -> Response:
    first, done = reviews[0], DECIDED[reviews[0].decision]
    notice = f"{first.star_id}: alarm {first.alarm_id} is {done}."
    final = first.decision in (Decision.NOTE, Decision.UNDO)
    undo = [] if final else [f"{each.alarm_id}:{each.id}" for each in reviews]
    return redirect(back, notice if len(reviews) == 1 else f"Each of {len(reviews)} alarms is {done}.", undo)


@router.get("/alarms/{alarm_id}/plots")
def alarm_plots(context: Context, alarm_id: Id) -> Response:
    return numbers(context.store.read(evidence.alarm_plots, alarm_id))


def _alarm_page(
    request: Request, context: Console, alarm_id: int, asked: QueueQuery, status: int = 200, **values: str
) -> Response:
    with context.store.session() as session:
        alarm = get_alarm(session, alarm_id)
        ids = queue.selected_ids(session, asked.selection, keep=alarm_id)
        place = ids.index(alarm_id)
        star = get_star(session, alarm.field, alarm.star_id)
        requests = [
            each
            for each in star.requests
            if each.kind is not RequestKind.FOLLOW_UP or each.alarm_id == alarm_id
        ]
        page = place // context.settings.page_size + 1
        return render(
            request,
            "alarm.html",
            status,
            alarm=alarm,
            row=queue.queue_rows(session, [alarm_id])[0],
            place=place + 1,
            total=len(ids),
            earlier=url(f"/alarms/{ids[place - 1]}", asked.carried) if place else None,
            later=url(f"/alarms/{ids[place + 1]}", asked.carried) if place + 1 < len(ids) else None,
            queue_url=url("/", asked.carried, page=page > 1 and page) + f"#alarm-{alarm_id}",
            star=star,
            requests=[each for each in requests if each.kind is not RequestKind.FOLLOW_UP],
            follow_ups=list_follow_ups(session, alarm_id=alarm_id),
            log=_log(session, alarm, star, requests),
            changes=[each for each in alarm_track(session, alarm_id) if each.change],
            notes=NOTES,
            odds_notes=ODDS_NOTES,
            techniques=Technique,
            priorities=Priority,
            longest=MAX_COMMENT_LENGTH,
            **{"draft": ""} | values,
        )


def _log(session: Session, alarm: AlarmRow, star: StarRow, requests: list[RequestRow]) -> list[LogLine]:
    """Newest first."""
    by_hand = any((each.kind, each.alarm_id) == ("raise", alarm.id) for each in star.corrections)
    raised = LogLine(
        alarm.raised_at, f"run {alarm.raised_run_id}", "", f"raised in week {alarm.raised_week}", ""
    )
    lines = [] if by_hand else [raised]
    for review in list_reviews(session, alarm_id=alarm.id):
        what = DECIDED[review.decision] + ("" if review.alarm_id == alarm.id else f" alarm {review.alarm_id}")
        what += f": {review.reason}" if review.reason else ""
        lines.append(LogLine(review.recorded_at, review.actor, review.decision, what, review.comment))
    for act in (each for each in star.corrections if not each.request_id):
        lines.append(LogLine(act.recorded_at, act.actor, "", act.what, act.comment))
    for mark in list_marks(session, alarm.field, star_id=alarm.star_id, log=True):
        lines.append(LogLine(mark.recorded_at, mark.actor, mark.mark, mark.mark, mark.comment))
    for each in requests:
        for event in request_log(session, each.id):
            # A follow-up's reasons name its states in an observer's words.
            state = "" if each.kind is RequestKind.FOLLOW_UP else event.state
            why = "" if event.reason == state else event.reason
            lines.append(
                LogLine(event.recorded_at, event.actor, state, f"{each.kind} {each.id} {state}", why)
            )
    return sorted(lines, key=lambda line: line.at, reverse=True)
