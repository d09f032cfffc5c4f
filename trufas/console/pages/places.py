"""Where in the console each finding of `trufas status` is dealt with."""

from dataclasses import dataclass

from trufas.console.rendering import url
from trufas.db.status.finding import Finding


@dataclass(frozen=True)
class Place:
    """What to do, as the words of a link, and its address."""

    advice: str
    address: str


_START = ("Start a run", "/week#start", None)
_OUTBOX = ("See the cause, then retry or redirect it", "/outbox", None)
_APPROVE = ("Approve the requests", "/requests", "proposed")
_RUN = ("See the run", "/runs/{}", None)
# The advice, the path and the tab. A finding that is not here needs the server's shell.
_PLACES: dict[str, tuple[str, str, str | None]] = {
    **dict.fromkeys(("run_missed", "not_searched", "files_waiting", "run_killed"), _START),
    **dict.fromkeys(("dead_letters", "outbox_stalled", "sending_fails", "destination_missing"), _OUTBOX),
    **dict.fromkeys(("awaiting_approval", "over_budget"), _APPROVE),
    **dict.fromkeys(("running", "last_run"), _RUN),
    "run_failed": ("See the run, and start another once the cause is gone", "/runs/{}", None),
    "files_refused": ("See each file and its cause", "/runs/{}#refused", None),
    "stars_failed": ("See each star and its cause", "/runs/{}#failed", None),
    "no_delivery": ("Check the transfer into its inbox", "/field#inbox", None),
    "files_quarantined": ("Look at each, and accept or withdraw it", "/field#quarantine", None),
    "conflicts": ("Withdraw the wrong version", "/field#quarantine", "in_conflict"),
    "week_incomplete": ("See which stars are missing", "/missing", None),
    "stars_missing": ("See which, and why", "/missing", None),
    "join_in_doubt": ("Undo the join, or decide the alarm", "/alarms/{}", None),
    "request_refused": ("Take it up with the centre, and mark it as dealt with", "/requests", "flagged"),
    "request_in_doubt": ("Ask the centre, and record its answer", "/requests", "flagged"),
    "requests_overdue": ("See which, and ask the centre", "/requests", "flagged"),
    "pin_waiting": ("See what each waits for", "/windows", None),
    "release_waiting": ("Approve its release, or veto the star again", "/requests", None),
}


def place_of(finding: Finding) -> Place | None:
    """None for a finding that no page can deal with."""
    if finding.code not in _PLACES:
        return None
    advice, target, view = _PLACES[finding.code]
    path, *anchor = target.format(finding.subject_id).partition("#")
    return Place(advice, url(path, field=finding.field, view=view) + "".join(anchor))
