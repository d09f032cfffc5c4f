"""The store's rows as tables for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from trufas.cli.output import MISSING, moment, number, plain, print_table

if TYPE_CHECKING:
    from trufas.db.alarms import AlarmRow, TrackPoint
    from trufas.db.requests import RequestRow
    from trufas.db.runs import RunRow
    from trufas.pipeline.results import Candidate

_STYLES = {
    "active": "green",
    "completed": "green",
    "faded": "dim",
    "merged": "dim",
    "failed": "red",
    "killed": "red",
}
_SIGNAL = ("Verdict", "Period\n(d)", "Depth\n(ppm)", "S/N", "Coinc.\n(%)", "A/σ")


def _signal(candidate: "Candidate | None") -> list[object]:
    if candidate is None:
        return [MISSING] * len(_SIGNAL)
    return [
        candidate.verdict,
        number(candidate.period_days, 5),
        number(candidate.depth_ppm),
        number(candidate.snr, 1),
        number(candidate.coincidence_pct),
        number(candidate.a_over_sigma, 1),
    ]


def _state(state: str) -> object:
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
    headers = ("Alarm", "Star", "State", *_SIGNAL, "Raised\n(week)")
    _print_by_field(headers, [each.field for each in alarms], rows, title, "No alarms.")


def print_track(track: Sequence["TrackPoint"], title: str) -> None:
    """One alarm, run by run."""
    rows = [[each.run_id, each.week, _state(each.state), *_signal(each.candidate)] for each in track]
    print_table(("Run", "Week", "State", *_SIGNAL), rows, title=title)


def print_requests(requests: Sequence["RequestRow"], title: str = "") -> None:
    """Requests, in the order given."""
    rows = [
        [
            each.id,
            each.star_id,
            each.ccd,
            each.kind,
            _state(each.state),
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
            _state(each.state),
            moment(each.started_at),
            number((each.finished_at - each.started_at).total_seconds() if each.finished_at else None),
            each.counts.week,
            each.counts.files_stored,
            each.counts.stars_searched,
            each.counts.files_refused + each.counts.stars_failed,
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
