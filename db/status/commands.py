"""Findings on the way to the mission centre: each difference between what is wanted and what it holds."""

import shlex
from collections.abc import Iterator, Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from trufas.db.engine.store import database_time
from trufas.db.fields import find_field
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message, MessageState
from trufas.db.models.requests import RequestKind, RequestState
from trufas.db.models.reviews import Mark
from trufas.db.outbox.messages import MAX_BACKOFF_S, QUIET
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.requests.listing import RequestRow, list_requests
from trufas.db.review.marks import list_marks
from trufas.db.status.finding import Finding, Level, Line, at
from trufas.words import count, some_of

_LATE_AFTER = timedelta(minutes=5)
_DELIVERED = (RequestState.SENT, RequestState.ACKNOWLEDGED, RequestState.ACTIVE)


def command_findings(session: Session, field: str) -> list[Finding]:
    """Those on a field's outbox, requests, pins and vetoes."""
    field_id, flag = find_field(session, field), f"--field {shlex.quote(field)}"
    requests = [each for each in list_requests(session, field) if each.kind is not RequestKind.FOLLOW_UP]
    lines = (*_outbox(session, field_id), *_requests(requests, flag), *_marks(session, field, requests, flag))
    return [Finding(level, field, code, problem, fix) for level, code, problem, fix in lines]


def _outbox(session: Session, field_id: int) -> Iterator[Line]:
    def messages(state: MessageState, *conditions: ColumnElement[bool]) -> Sequence[Message]:
        chosen = select(Message).where(Message.field_id == field_id, Message.state == state, *conditions)
        return session.scalars(chosen.order_by(Message.next_attempt_at)).all()

    if dead := messages(MessageState.DEAD):
        fix = f"`trufas outbox` gives the cause. Mend it; then `trufas outbox --retry {dead[0].id}`."
        yield Level.ERROR, "dead_letters", f"Sending was given up for {count(len(dead), 'message')}.", fix
    now, pending = database_time(session), MessageState.PENDING
    late = messages(pending, ~Message.waiting, ~QUIET, Message.next_attempt_at < now - _LATE_AFTER)
    put_off = messages(pending, Message.next_attempt_at > now + timedelta(seconds=MAX_BACKOFF_S))
    if late and not unreconciled_restore(session):
        problem = f"A message has been due since {at(late[0].next_attempt_at)}, and nothing is sending."
        yield Level.ERROR, "outbox_stalled", problem, "Start `trufas serve`, or `trufas outbox --send`."
    elif put_off:
        last = put_off[-1]
        problem = f"Message {last.id} is put off until {at(last.next_attempt_at)}"
        problem += f": {last.last_error}." if last.last_error else "."
        yield Level.ERROR, "outbox_stalled", problem, f"`trufas outbox --retry {last.id}` sends it now."
    elif failing := messages(pending, Message.failures > 0, ~Message.waiting):
        problem = f"Sending has failed for {count(len(failing), 'message')}, and will be tried again"
        yield Level.WARNING, "sending_fails", f"{problem}: {failing[0].last_error}.", "See `trufas outbox`."
    for waiting in messages(pending, Message.waiting.is_(True))[:1]:
        level = Level.ERROR if waiting.next_attempt_at + _LATE_AFTER < now else Level.WARNING
        fix = f"It goes once that is mended. `trufas outbox --redirect {waiting.id}` sends it elsewhere."
        yield level, "destination_missing", f"Message {waiting.id} waits: {waiting.last_error}.", fix


def _requests(requests: Sequence[RequestRow], flag: str) -> Iterator[Line]:
    if refused := [each for each in requests if each.refusal_stands]:
        named = some_of(
            [f"{each.kind} {each.id} of {each.star_id} ({each.centre_reason})" for each in refused]
        )
        fix = f"Take it up with the centre. `trufas acknowledge {refused[0].id}` says that it is dealt with."
        yield Level.WARNING, "request_refused", f"The mission centre refused {named}.", fix
    if unsure := [each for each in requests if each.in_doubt]:
        named = some_of([f"{each.kind} {each.id} of {each.star_id}" for each in unsure])
        fix = "It is settled when its list arrives."
        for switch in [each for each in unsure if each.state is not RequestState.APPROVED][:1]:
            fix = (
                "Approve its release, if one is proposed. If the centre does not hold the window, "
                f"`trufas cancel {switch.id} --not-carried-out` frees it."
            )
        yield Level.WARNING, "request_in_doubt", f"The mission centre may or may not carry out {named}.", fix
    if overdue := sum(each.overdue for each in requests):
        problem = f"No fast data has come for {count(overdue, 'request')} that went out."
        yield (
            Level.WARNING,
            "requests_overdue",
            problem,
            f"Ask the mission centre; see `trufas requests {flag}`.",
        )
    if proposed := sum(each.state is RequestState.PROPOSED for each in requests):
        problem = f"Approval is awaited for {count(proposed, 'request')}."
        yield (
            Level.WARNING,
            "awaiting_approval",
            problem,
            f"Use the console, or `trufas approve --all {flag}`.",
        )


def _marks(session: Session, field: str, requests: Sequence[RequestRow], flag: str) -> Iterator[Line]:
    switches = [each for each in requests if each.kind is RequestKind.SWITCH]
    may_hold = {each.star_id for each in switches if each.state in _DELIVERED or each.in_doubt}
    holds = {each.star_id for each in switches if each.state in _DELIVERED}
    is_closed, marks = (
        session.get_one(Field, find_field(session, field)).closed_at,
        list_marks(session, field),
    )
    pinned, vetoed = ({each.star_id for each in marks if each.mark is kind} for kind in (Mark.PIN, Mark.VETO))
    if (without := sorted(pinned - holds)) and not is_closed:
        fix = f"`trufas windows {flag}` says what each waits for. Pinning it again ends a cooldown."
        yield (
            Level.WARNING,
            "pin_waiting",
            f"Despite a pin, no window is yet held for {some_of(without)}.",
            fix,
        )
    if keeping := sorted(may_hold if is_closed else may_hold & vetoed):
        since = "Though the field is closed" if is_closed else "Despite a veto"
        fix = f"Approve its release. If that was cancelled, `trufas veto STAR {flag}` proposes it again."
        yield (
            Level.WARNING,
            "release_waiting",
            f"{since}, a window is still held for {some_of(keeping)}.",
            fix,
        )
