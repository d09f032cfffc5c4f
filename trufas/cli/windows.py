"""Commands for the 32 s windows, their requests and the outbox."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output, tables
from trufas.cli.session import By, Comment, actor, changing, noting_requests, send, store_session
from trufas.settings.load import Settings, load_settings

if TYPE_CHECKING:
    from trufas.db.engine.store import Store

RequestIds = Annotated[
    list[int], typer.Argument(metavar="REQUEST", help="Requests' ids.", show_default=False)
]
Clear = Annotated[bool, typer.Option("--clear", help="Lift it again.")]
_POLL_S = 0.5


def windows(
    field: flags.AnyField = None,
    queue: Annotated[bool, typer.Option("--queue", help="Only the stars that wait.")] = False,
    marks: Annotated[bool, typer.Option("--marks", help="The log of pins and vetoes instead.")] = False,
    as_json: flags.Json = False,
) -> None:
    """List who holds each CCD's 32 s windows, and who waits for one."""
    from trufas.db.requests.windows import list_windows
    from trufas.db.review.marks import list_marks

    with store_session() as session:
        log = list_marks(session, field, log=True) if marks else []
        ccds = [] if marks else list_windows(session, load_settings().requests, field)
    if marks:
        return output.show(log, as_json, tables.print_marks)
    if as_json:
        return output.print_json(
            [each.to_dict() for ccd in ccds for each in (() if queue else ccd.held) + ccd.waiting]
        )
    return tables.print_windows(ccds, queue_only=queue)


def approve(
    request_ids: Annotated[
        list[int] | None, typer.Argument(metavar="REQUEST", help="Requests' ids.", show_default=False)
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="All that is proposed in --field, reviewed or not.")
    ] = False,
    field: Annotated[str | None, typer.Option("--field", help="The field, for --all.")] = None,
    comment: Comment = "",
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """Approve proposed requests, and send them as one ranked list."""
    if bool(request_ids) == everything or everything != (field is not None):
        raise typer.BadParameter("name requests, or give --all with --field")

    from trufas.db.engine.store import open_store
    from trufas.db.requests import approval, listing

    settings, who = load_settings(), actor(by)
    with open_store(settings) as store:
        with store.session() as session:
            if field is None:
                rows = approval.approve(
                    session, settings.requests, request_ids or [], actor=who, comment=comment
                )
            else:
                rows = approval.approve_all(session, settings.requests, field, actor=who, comment=comment)
        send(store, settings)
        with store.session() as session:
            rows = listing.list_requests(session, ids=[each.id for each in rows])
            proposed = [each for each in listing.list_requests(session) if each.state == "proposed"]
            unreviewed = len(listing.unreviewed(session, [each.id for each in rows]))
    output.show(rows, as_json, tables.print_requests)
    if unreviewed:
        output.note(f"Of these, switches for alarms that nobody has accepted: {unreviewed:,}.")
    if waiting := sum(each.field in {row.field for row in rows} for each in proposed):
        output.note(f"Still proposed: {waiting:,}. See `trufas requests --state proposed`.")


def acknowledge(
    request_ids: RequestIds, comment: Comment = "", by: By = None, as_json: flags.Json = False
) -> None:
    """Record that the mission centre has requests that were sent."""
    from trufas.db.requests import approval

    with store_session() as session:
        rows = [approval.acknowledge(session, each, actor=actor(by), comment=comment) for each in request_ids]
    output.show(rows, as_json, tables.print_requests)


def cancel(
    request_ids: RequestIds, comment: Comment = "", by: By = None, as_json: flags.Json = False
) -> None:
    """Decline proposed requests, or give up switches that the mission centre refused."""
    from trufas.db.requests import approval

    with changing() as (session, settings):
        rows = [
            approval.cancel(session, settings.requests, each, actor=actor(by), comment=comment)
            for each in request_ids
        ]
    output.show(rows, as_json, tables.print_requests)


def _marking(kind: str, meaning: str) -> Callable[..., None]:
    def command(
        star: flags.Star,
        field: flags.Field,
        clear: Clear = False,
        comment: Comment = "",
        by: By = None,
        as_json: flags.Json = False,
    ) -> None:
        from trufas.db.engine.store import Clash
        from trufas.db.models.reviews import Mark
        from trufas.db.review.marks import list_marks, mark_star

        with changing() as (session, settings), noting_requests(session, field):
            if clear and [each.mark for each in list_marks(session, field, star_id=star)] != [kind]:
                raise Clash(f"star {star!r} has no {kind} to clear")
            mark = Mark.CLEAR if clear else Mark(kind)
            row = mark_star(session, settings.requests, field, star, mark, actor=actor(by), comment=comment)
        done = f"{star} is {'no longer ' if clear else ''}{'pinned' if kind == 'pin' else 'vetoed'}."
        output.show([row], as_json, lambda _: output.say(done))

    command.__name__, command.__doc__ = kind, meaning
    return command


pin = _marking("pin", "Give a star a window before all others, whatever its alarms.")
veto = _marking("veto", "Keep a star out of the windows, whatever its alarms.")


def outbox(
    field: flags.AnyField = None,
    sending: Annotated[bool, typer.Option("--send", help="First try whatever is due.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Send until nothing more can be sent.")] = False,
    retry: Annotated[
        int | None, typer.Option(metavar="MESSAGE", help="Try a dead or pending message again, now.")
    ] = None,
    discard: Annotated[
        int | None, typer.Option(metavar="MESSAGE", help="Give up a dead or waiting one: its requests fail.")
    ] = None,
    redirect: Annotated[
        int | None, typer.Option(metavar="MESSAGE", help="Send it where the settings now say, and log that.")
    ] = None,
    log: Annotated[int | None, typer.Option(metavar="MESSAGE", help="Show one message's attempts.")] = None,
    comment: Comment = "",
    by: By = None,
    as_json: flags.Json = False,
) -> None:
    """List the messages to the mission centre and the notices; send, retry, redirect or discard them."""
    if (changes := sum(each is not None for each in (retry, discard, redirect))) > 1:
        raise typer.BadParameter("expected --retry, --redirect or --discard: one of them")

    from trufas.db.engine.store import open_store
    from trufas.db.outbox import listing
    from trufas.db.outbox import messages as messages

    settings, delivered = load_settings(), True
    with open_store(settings) as store:
        with store.session() as session:
            if retry is not None:
                messages.retry(session, retry, actor=actor(by))
            if discard is not None:
                messages.discard(session, settings.requests, discard, actor=actor(by), comment=comment)
            if redirect is not None:
                messages.redirect(session, settings, redirect, actor=actor(by), comment=comment)
        if wait:
            delivered = _send_all(store, settings)
        elif sending or changes:
            delivered = send(store, settings)
        with store.session() as session:
            rows = listing.list_messages(session, field)
            events = [] if log is None else listing.message_log(session, log)
    if as_json:
        output.print_json([each.to_dict() for each in (rows if log is None else events)])
    elif log is None:
        tables.print_messages(rows)
    else:
        tables.print_log(events, f"Message {log}")
    if not delivered:
        raise typer.Exit(1)


def _send_all(store: "Store", settings: Settings) -> bool:
    """Returns whether everything has gone."""
    from trufas.db.outbox.listing import list_messages
    from trufas.db.outbox.reconcile import unreconciled_restore

    while True:
        send(store, settings)
        with store.session() as session:
            left = [each for each in list_messages(session) if each.state in ("pending", "dead")]
            if unreconciled_restore(session) or all(each.state == "dead" or each.waiting for each in left):
                return not left
        time.sleep(_POLL_S)
