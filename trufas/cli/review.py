"""Commands that decide alarms."""

from typing import Annotated, Literal

import typer

from trufas.cli import flags, output, tables
from trufas.cli.evidence import print_evidence
from trufas.cli.session import By, Comment, actor, changing, noting_requests, store_session


def review(
    alarm_id: Annotated[int, typer.Argument(metavar="ALARM", help="The alarm's id.", show_default=False)],
    decision: Annotated[
        Literal["accept", "reject", "binary", "defer"] | None,
        typer.Argument(help="Without one, the alarm is shown.", show_default=False),
    ] = None,
    comment: Comment = "",
    replaces: Annotated[
        int | None, typer.Option(metavar="REVIEW", help="The review in force, to overrule it.")
    ] = None,
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """Show an alarm, or accept, reject or defer it, or call it a binary."""
    from trufas.db.alarms.listing import get_alarm
    from trufas.db.engine.store import Clash
    from trufas.db.models.reviews import Decision
    from trufas.db.review.decisions import decide

    if decision is None:
        if comment or replaces is not None:
            raise typer.BadParameter("name a decision: accept, reject, binary or defer")
        return _show(alarm_id, as_json)
    with changing() as (session, settings), noting_requests(session, get_alarm(session, alarm_id).field):
        try:
            row = decide(
                session,
                settings.requests,
                alarm_id,
                Decision(decision),
                actor=actor(by),
                comment=comment,
                replaces=replaces,
            )
        except Clash as clash:
            alarm = get_alarm(session, alarm_id)
            if alarm.review_id is None or alarm.merged_into_id is not None:
                raise
            raise Clash(f"{clash}. To overrule that, add --replaces {alarm.review_id}") from None
    done = f"Review {row.id}: alarm {alarm_id} on {row.star_id}, {row.decision}, by {row.actor}."
    return output.show([row], as_json, lambda _: output.say(done))


def _show(alarm_id: int, as_json: bool) -> None:
    from trufas.db.alarms.listing import alarm_track, get_alarm
    from trufas.db.requests.listing import list_requests
    from trufas.db.review.decisions import list_reviews

    with store_session() as session:
        alarm, track = get_alarm(session, alarm_id), alarm_track(session, alarm_id)
        log = list_reviews(session, alarm_id=alarm_id)
        requests = list_requests(session, alarm.field, star_id=alarm.star_id)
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
