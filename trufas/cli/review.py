"""Commands that decide alarms, and the register of all that review alarms and command windows."""

from collections.abc import Callable
from typing import Annotated, Literal

import typer

from trufas.cli import export, flags, follow_up, output, tables, windows
from trufas.cli.acting import By, Comment, acting, actor, noting_requests
from trufas.cli.listings import store_session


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
    from trufas.db.acts import Clash
    from trufas.db.alarms import get_alarm
    from trufas.db.models.reviews import Decision
    from trufas.db.reviews import decide

    if decision is None:
        if comment or replaces is not None:
            raise typer.BadParameter("name a decision: accept, reject, binary or defer")
        return _show(alarm_id, as_json)
    with acting() as (session, settings), noting_requests(session, get_alarm(session, alarm_id).field):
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
    if as_json:
        return output.print_json([row.to_dict()])
    return output.say(f"Review {row.id}: alarm {alarm_id} on {row.star_id}, {row.decision}, by {row.actor}.")


def _show(alarm_id: int, as_json: bool) -> None:
    from trufas.db.alarms import alarm_track, get_alarm
    from trufas.db.requests import list_requests
    from trufas.db.reviews import list_reviews

    with store_session() as session:
        alarm, track = get_alarm(session, alarm_id), alarm_track(session, alarm_id)
        log = list_reviews(session, alarm_id=alarm_id)
        requests = list_requests(session, alarm.field, star_id=alarm.star_id)
    if as_json:
        return output.print_json([alarm.to_dict()])
    tables.print_track(track, f"Alarm {alarm.id}: {alarm.star_id} in {alarm.field}, {alarm.state}")
    output.say("")
    tables.print_tests(alarm.candidate, "Vetting")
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
    from trufas.db.reviews import list_reviews

    with store_session() as session:
        rows = list_reviews(session, field, alarm_id=alarm)
    return output.print_json([row.to_dict() for row in rows]) if as_json else tables.print_reviews(rows)


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    panels: dict[str, list[Callable[..., None]]] = {
        "Review and follow up": [
            review,
            reviews,
            follow_up.follow_up,
            follow_up.follow_ups,
            follow_up.transits,
            export.export,
        ],
        "Command the windows": [
            windows.windows,
            windows.approve,
            windows.acknowledge,
            windows.cancel,
            windows.pin,
            windows.veto,
            windows.outbox,
        ],
    }
    for panel, commands in panels.items():
        for command in commands:
            app.command(rich_help_panel=panel)(command)
