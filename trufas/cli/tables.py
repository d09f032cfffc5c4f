"""The store's rows as tables for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.text import Text

from trufas.cli.evidence import explain_provisional, period
from trufas.cli.output import MISSING, moment, number, plain, print_table, say

if TYPE_CHECKING:
    from trufas.db.alarms.listing import AlarmRow, TrackPoint
    from trufas.db.outbox.listing import MessageEventRow, MessageRow
    from trufas.db.requests.listing import RequestEventRow, RequestRow
    from trufas.db.requests.windows import CcdWindows
    from trufas.db.review.correction_log import CorrectionRow
    from trufas.db.review.decisions import ReviewRow
    from trufas.db.review.follow_ups import FollowUpRow
    from trufas.db.review.marks import MarkRow
    from trufas.db.runs.listing import RunRow
    from trufas.exports.plans import PlannedTransit
    from trufas.pipeline.results import Candidate

_STYLES = {
    "active": "green",
    "completed": "green",
    "faded": "dim",
    "merged": "dim",
    "failed": "red",
    "killed": "red",
    "dead": "red",
    "proposed": "yellow",
    "pending": "yellow",
    "released": "dim",
}
_SIGNAL = ("Verdict", "Period\n(d)", "Depth\n(ppm)", "S/N", "Coinc.\n(%)", "A/σ")
_UNPUBLISHED = {"dry_run": " (dry run)", "as_of": " (repeat)"}


def _signal(candidate: "Candidate | None") -> list[object]:
    if candidate is None:
        return [MISSING] * len(_SIGNAL)
    return [
        candidate.verdict,
        period(candidate),
        number(candidate.depth_ppm),
        number(candidate.snr, 1),
        number(candidate.coincidence_pct),
        number(candidate.a_over_sigma, 1),
    ]


def _state(state: str) -> Text:
    return plain(state, _STYLES.get(state, ""))


def _print_by_field(
    headers: Sequence[str], fields: Sequence[str], rows: Sequence[Sequence[object]], title: str, empty: str
) -> None:
    """The field gets a column only when there are several."""
    if len(set(fields)) > 1:
        headers = [headers[0], "Field", *headers[1:]]
        rows = [[row[0], field, *row[1:]] for field, row in zip(fields, rows, strict=True)]
    print_table(headers, rows, title=title, empty=empty)


def print_alarms(alarms: Sequence["AlarmRow"], title: str = "") -> None:
    """Alarms, in the order given."""
    rows = [
        [each.id, each.star_id, _state(each.state), *_signal(each.candidate), each.raised_week]
        for each in alarms
    ]
    headers = ["Alarm", "Star", "State", *_SIGNAL, "Raised\n(week)"]
    if any(each.known_as for each in alarms):
        headers.append("Known as")
        for row, each in zip(rows, alarms, strict=True):
            row.append(each.known_as)
    if any(each.decision for each in alarms):
        headers.append("Review")
        for row, each in zip(rows, alarms, strict=True):
            row.append(plain(f"{each.decision}*", "yellow") if each.evidence_changed else each.decision)
    _print_by_field(headers, [each.field for each in alarms], rows, title, "No alarms.")
    explain_provisional(each.candidate for each in alarms)
    if any(each.evidence_changed for each in alarms):
        say("* The evidence has changed since: see `trufas review ALARM`.")


def print_track(track: Sequence["TrackPoint"], title: str) -> None:
    """One alarm, run by run."""
    rows = [[each.run_id, each.week, _state(each.state), *_signal(each.candidate)] for each in track]
    print_table(("Run", "Week", "State", *_SIGNAL), rows, title=title)
    explain_provisional(each.candidate for each in track)
    for each in track:
        if each.change:
            say(f"Week {each.week}: {each.change}.")


def _request_state(request: "RequestRow") -> object:
    if request.kind == "follow_up":
        from trufas.db.review.follow_ups import FOLLOW_UP_STATES

        return FOLLOW_UP_STATES[request.state]
    if request.state == "proposed" and request.first_approved_by:
        return plain(f"proposed, approved once by {request.first_approved_by}", "yellow")
    flags = {
        "dead letter": request.dead_letter,
        "overdue": request.overdue,
        "refused": request.refusal_stands,
        "in doubt": request.in_doubt,
    }
    trouble = ", ".join(name for name, is_set in flags.items() if is_set)
    return plain(f"{request.state}, {trouble}", "red") if trouble else _state(request.state)


def print_requests(requests: Sequence["RequestRow"], title: str = "") -> None:
    """Requests, in the order given."""
    rows = [
        [
            each.id,
            each.star_id,
            each.ccd,
            each.kind,
            _request_state(each),
            each.alarm_id,
            moment(each.created_at),
        ]
        for each in requests
    ]
    headers = ("Request", "Star", "CCD", "Kind", "State", "Alarm", "Made (UTC)")
    _print_by_field(headers, [each.field for each in requests], rows, title, "No requests.")


def print_runs(runs: Sequence["RunRow"]) -> None:
    """Runs, in the order given."""
    rows = [
        [
            each.id,
            _state(each.state) + plain(_UNPUBLISHED.get(each.kind, "")),
            moment(each.started_at),
            number((each.finished_at - each.started_at).total_seconds() if each.finished_at else None),
            each.counts.week,
            each.counts.files_stored,
            each.counts.stars_searched,
            each.counts.files_refused + each.counts.files_quarantined + each.counts.stars_failed,
            each.counts.alarms_new,
        ]
        for each in runs
    ]
    headers = (
        "Run",
        "State",
        "Started (UTC)",
        "Took\n(s)",
        "Week",
        "New\nfiles",
        "Stars",
        "Problems",
        "New\nalarms",
    )
    _print_by_field(headers, [each.field for each in runs], rows, "", "No runs. `trufas run` makes one.")


def print_log(events: Sequence["RequestEventRow"] | Sequence["MessageEventRow"], title: str) -> None:
    """The log of one request or message."""
    rows = [[moment(each.recorded_at), _state(each.state), each.actor, each.reason] for each in events]
    print_table(("When (UTC)", "State", "Who", "Why"), rows, title=title, empty="Nothing yet.")


def print_reviews(reviews: Sequence["ReviewRow"], title: str = "") -> None:
    """Decisions, in the order given."""
    rows = [
        [
            each.id,
            each.alarm_id,
            each.star_id,
            f"{each.decision} ({each.reason})" if each.reason else each.decision,
            each.actor,
            moment(each.recorded_at),
            each.comment,
        ]
        for each in reviews
    ]
    headers = ("Review", "Alarm", "Star", "Decision", "Who", "When (UTC)", "Comment")
    _print_by_field(headers, [each.field for each in reviews], rows, title, "No decisions.")


def print_corrections(corrections: Sequence["CorrectionRow"], title: str = "") -> None:
    """Corrections, in the order given."""
    rows = [
        [
            each.id,
            each.star_id,
            each.what + " (undone)" * bool(each.undone_by),
            each.actor,
            moment(each.recorded_at),
            each.comment,
        ]
        for each in corrections
    ]
    headers = ("Correction", "Star", "What", "Who", "When (UTC)", "Comment")
    _print_by_field(headers, [each.field for each in corrections], rows, title, "No corrections.")


def print_marks(marks: Sequence["MarkRow"]) -> None:
    """Pins and vetoes, in the order given."""
    rows = [[each.star_id, each.mark, each.actor, moment(each.recorded_at), each.comment] for each in marks]
    headers = ("Star", "Mark", "Who", "When (UTC)", "Comment")
    _print_by_field(headers, [each.field for each in marks], rows, "", "No pins or vetoes.")


def print_windows(ccds: Sequence["CcdWindows"], *, queue_only: bool = False) -> None:
    """Each CCD's windows, and then its queue."""
    if not ccds:
        say("No stars yet.")
    for index, ccd in enumerate(ccds):
        rows = [
            [
                each.rank,
                each.star_id,
                each.alarm_id,
                number(each.planet_probability, 2),
                each.request_id,
                _state(each.state or "waiting"),
                ", ".join(filter(None, ("pinned" * each.pinned, "overdue" * each.overdue, each.note))),
            ]
            for each in (() if queue_only else ccd.held) + ccd.waiting
        ]
        name = "no CCD" if ccd.ccd is None else f"CCD {ccd.ccd}"
        title = (
            f"{ccd.field}, {name}: {len(ccd.held)} of {ccd.budget} windows held, {len(ccd.waiting)} waiting"
        )
        over = f", {ccd.surplus} over the budget" if ccd.surplus else ""
        say(("\n" if index else "") + title + over, "bold yellow" if over else "bold")
        if rows:
            print_table(("Rank", "Star", "Alarm", "Probability", "Request", "State", "Note"), rows)


def print_messages(messages: Sequence["MessageRow"]) -> None:
    """The outbox, in the order given."""
    rows = [
        [
            each.id,
            each.kind,
            len(each.request_ids) or None,
            _state(each.state),
            each.failures,
            moment(each.sent_at or each.next_attempt_at),
            (each.destination or each.last_error or each.bound_to or "")
            + f" ({each.refused} refused)" * bool(each.refused),
        ]
        for each in messages
    ]
    headers = ("Message", "Kind", "Requests", "State", "Failures", "Sent or due\n(UTC)", "Where, or why not")
    _print_by_field(headers, [each.field for each in messages], rows, "", "The outbox is empty.")


def print_follow_ups(follow_ups: Sequence["FollowUpRow"]) -> None:
    """Follow-up requests, in the order given."""
    rows = [
        [
            each.id,
            each.star_id,
            each.alarm_id,
            each.technique,
            each.priority,
            each.outcome or each.state,
            each.requested_by,
            each.comment,
        ]
        for each in follow_ups
    ]
    headers = ("Request", "Star", "Alarm", "Technique", "Priority", "State", "Who", "Comment")
    _print_by_field(headers, [each.field for each in follow_ups], rows, "", "No follow-up requests.")


def print_transits(transits: Sequence["PlannedTransit"], empty: str) -> None:
    """Predicted transits, with a site's view of them if one was chosen."""
    from trufas.pipeline.results import provisional_note

    headers = ["Alarm", "Star", "Centre (UTC)", "From-to", "±\n(min)"]
    site = next((each.site.name for each in transits if each.site), "")
    if site:
        headers += ["Alt.\n(°)", "Seen\n(%)", "Hidden by"]
    rows = []
    for each in transits:
        times = each.transit
        row: list[object] = [each.alarm.id, each.alarm.star_id, moment(times.mid_utc)]
        row.append(f"{times.ingress_utc:%H:%M}-{times.egress_utc:%H:%M}")
        row.append(plain(number(times.sigma_minutes), "yellow" if each.uncertain else ""))
        if seen := each.seen:
            share = plain(number(100 * seen.visible_share), "green" if seen.observable else "dim")
            row += [number(seen.altitude_deg), share, seen.hindrance]
        rows.append(row)
    print_table(headers, rows, title=f"From {site}" if site else "", empty=empty)
    for alarm in {each.alarm.id: each.alarm for each in transits}.values():
        if doubt := provisional_note(alarm.candidate):
            say(f"Alarm {alarm.id}: {doubt}", "yellow")
    if uncertain := sorted({each.alarm.id for each in transits if each.uncertain}):
        say(
            f"The timing error exceeds half of the transit for alarm {', '.join(map(str, uncertain))}.",
            "yellow",
        )
