"""Commands that decide alarms."""

from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from trufas.cli import flags, output, tables
from trufas.cli.evidence import print_evidence
from trufas.cli.session import By, Comment, actor, changing, noting_requests, store_session

DecisionName = Literal["accept", "reject", "binary", "defer", "note", "undo"]
# The store's reasons, spelt here so that `--help` need not load SQLAlchemy.
ReasonName = Literal[
    "clear_transit", "known_object", "odd_even", "secondary", "v_shape", "too_large", "off_target",
    "variable_star", "instrument", "too_weak", "needs_data",
]  # fmt: skip
ReasonFlag = Annotated[
    ReasonName | None, typer.Option("--reason", help="Why, in a word that can be counted.")
]


def review(
    alarm_id: flags.Alarm,
    decision: Annotated[
        DecisionName | None, typer.Argument(help="Without one, the alarm is shown.", show_default=False)
    ] = None,
    comment: Comment = "",
    reason: ReasonFlag = None,
    replaces: Annotated[
        int | None, typer.Option(metavar="REVIEW", help="The review in force, to overrule it.")
    ] = None,
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """Show an alarm, decide it, add a note, or undo its last decision."""
    if decision is None:
        if comment or reason or replaces is not None:
            raise typer.BadParameter("name a decision: accept, reject, binary or defer; or note")
        return _show(alarm_id, as_json)
    return _decide({alarm_id: replaces}, decision, comment, reason, by, as_json)


def decide(
    decision: Annotated[DecisionName, typer.Argument(help="The same for each.", show_default=False)],
    alarm_ids: Annotated[list[int], typer.Argument(metavar="ALARM", help="Their ids.", show_default=False)],
    comment: Comment = "",
    reason: ReasonFlag = None,
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """Decide many undecided alarms at once, all or none."""
    _decide(dict.fromkeys(alarm_ids), decision, comment, reason, by, as_json)


def _decide(
    replaces: dict[int, int | None],
    decision: str,
    comment: str,
    reason: str | None,
    by: str | None,
    as_json: bool,
) -> None:
    from trufas.db.alarms.listing import get_alarm
    from trufas.db.engine.store import Clash
    from trufas.db.fields import find_field
    from trufas.db.models.reviews import Decision, Reason
    from trufas.db.review.decisions import decide_all

    with changing() as (session, settings), ExitStack() as stack:
        fields = {get_alarm(session, each).field for each in replaces}
        for field in sorted(fields, key=lambda name: find_field(session, name)):
            stack.enter_context(noting_requests(session, field))
        alarms, who = [get_alarm(session, each) for each in replaces], actor(by)
        if decision == "undo":
            # One's own decision cannot be taken back unawares.
            replaces |= {
                each.id: each.review_id for each in alarms if each.decided_by == who and not replaces[each.id]
            }
        try:
            why = Reason(reason) if reason else None
            rows = decide_all(
                session,
                settings.requests,
                replaces,
                Decision(decision),
                actor=who,
                comment=comment,
                reason=why,
            )
        except Clash as clash:
            stale = next(
                (each for each in alarms if each.review_id != replaces[each.id] or each.merged_into_id), None
            )
            if stale is None or stale.review_id is None or stale.merged_into_id:
                raise
            how = "add" if len(alarms) == 1 else f"use `trufas review {stale.id}` with"
            raise Clash(f"{clash}. To overrule that, {how} --replaces {stale.review_id}") from None
    done = (
        f"Review {row.id}: alarm {row.alarm_id} on {row.star_id}, {row.decision}, by {row.actor}."
        for row in rows
    )
    output.show(rows, as_json, lambda _: output.say("\n".join(done)))


def _show(alarm_id: int, as_json: bool) -> None:
    from trufas.db.alarms.listing import alarm_track, get_alarm
    from trufas.db.requests.listing import list_requests
    from trufas.db.review.correction_log import list_corrections
    from trufas.db.review.decisions import list_reviews

    with store_session() as session:
        alarm, track = get_alarm(session, alarm_id), alarm_track(session, alarm_id)
        log = list_reviews(session, alarm_id=alarm_id)
        requests = list_requests(session, alarm.field, star_id=alarm.star_id)
        corrections = list_corrections(session, alarm.field, star_id=alarm.star_id)
    if as_json:
        return output.print_json([alarm.to_dict()])
    tables.print_track(track, f"Alarm {alarm.id}: {alarm.star_id} in {alarm.field}, {alarm.state}")
    output.say("")
    if alarm.known_as:
        output.say(f"Known as: {alarm.known_as}")
    print_evidence(alarm.candidate)
    output.say("")
    tables.print_reviews(log, "Reviews")
    if alarm.evidence_changed:
        output.say(f"Since review {alarm.review_id}: {alarm.evidence_changed}", "yellow")
    if corrections:
        output.say("")
        tables.print_corrections(corrections, "The star's corrections")
    output.say("")
    return tables.print_requests(requests, "The star's requests")


def reviews(
    field: flags.AnyField = None,
    alarm: Annotated[int | None, typer.Option(help="Only this alarm's.")] = None,
    as_json: flags.Json = False,
) -> None:
    """List every decision, oldest first."""
    from trufas.db.review.decisions import list_reviews

    with store_session() as session:
        rows = list_reviews(session, field, alarm_id=alarm)
    return output.show(rows, as_json, tables.print_reviews)
