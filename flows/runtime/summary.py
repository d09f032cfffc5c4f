"""What a run did, for the terminal and for Prefect."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy.orm import Session

from trufas.db.alarms.listing import AlarmRow, list_alarms
from trufas.db.deliveries.report import IngestReport
from trufas.db.models.runs import LIVE_KINDS, Run
from trufas.db.runs.comparison import Comparison
from trufas.db.runs.listing import FailedStar, RunRow, failed_stars, get_run
from trufas.db.runs.weeks import week_problem
from trufas.db.survey import twin_problem

_MAX_LISTED = 50
_MARKDOWN = re.compile(r"([\\`*_{}\[\]()<>#+!|~&])")


@dataclass(frozen=True)
class RunSummary:
    """A completed run, with its ingest, its new alarms and the stars that it could not search.

    A dry run or a repeat has no new alarms, and a comparison instead.
    """

    run: RunRow
    ingest: IngestReport
    new_alarms: list[AlarmRow]
    failed: list[FailedStar]
    warnings: list[str]
    comparison: Comparison | None = None

    def to_dict(self) -> dict[str, Any]:
        """The run's row for JSON, with the lists behind its counts."""
        return (
            self.run.to_dict()
            | {
                "new_alarm_ids": [alarm.id for alarm in self.new_alarms],
                "failed": [asdict(each) for each in self.failed],
                "refused": [asdict(each) for each in self.ingest.refused],
                "conflicting": [asdict(each) for each in self.ingest.conflicts],
                "waiting": self.ingest.waiting,
                "quarantined": [asdict(each) for each in self.ingest.quarantined],
                "warnings": self.warnings,
            }
            | (self.comparison.to_dict() if self.comparison else {})
        )

    def to_markdown(self) -> str:
        """The page that Prefect keeps as the run's artifact."""
        counts = [(name.replace("_", " "), value) for name, value in asdict(self.run.counts).items()]
        alarms = [
            (each.id, each.star_id, each.candidate.period_days, each.candidate.snr, each.candidate.verdict)
            for each in self.new_alarms
        ]
        conflicts = [(each.path, each.star_id, each.samples) for each in self.ingest.conflicts]
        sections = [
            f"# Run {self.run.id} of {_cell(self.run.field)}",
            *map(_cell, self.warnings),
            _table("Counts", ("What", "Number"), counts),
            _table("New alarms", ("Alarm", "Star", "Period (d)", "S/N", "Verdict"), alarms),
            _table("Failed stars", ("Star", "Error"), [(each.star_id, each.error) for each in self.failed]),
            _table(
                "Refused files", ("File", "Cause"), [(each.path, each.cause) for each in self.ingest.refused]
            ),
            _table(
                "Quarantined files",
                ("File", "Reason"),
                [(each.path, each.reason) for each in self.ingest.quarantined],
            ),
            _table("Conflicts", ("File", "Star", "Samples"), conflicts),
        ]
        if self.comparison:
            for title, listed in (("gained", self.comparison.gained), ("lost", self.comparison.lost)):
                rows = [(each.star_id, each.candidate.period_days, each.candidate.snr) for each in listed]
                sections.append(_table(f"Alarms {title}", ("Star", "Period (d)", "S/N"), rows))
        return "\n\n".join(filter(None, sections))


def summarise(session: Session, run_id: int, ingest: IngestReport) -> RunSummary:
    """Gather a completed run's summary."""
    run = get_run(session, run_id)
    raised = [alarm for alarm in list_alarms(session, run.field) if alarm.raised_run_id == run_id]
    stored = session.get_one(Run, run_id)
    warnings = (
        [week_problem(session, stored), twin_problem(session, stored.field_id)]
        if run.kind in LIVE_KINDS
        else []
    )
    return RunSummary(run, ingest, raised, failed_stars(session, run_id), list(filter(None, warnings)))


def _cell(value: object) -> str:
    text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return _MARKDOWN.sub(r"\\\1", " ".join(text.split()))


def _table(title: str, headers: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    if not rows:
        return ""
    lines = [
        headers,
        ["---"] * len(headers),
        *([_cell(value) for value in row] for row in rows[:_MAX_LISTED]),
    ]
    more = f"\n\nAnd {len(rows) - _MAX_LISTED} more." if len(rows) > _MAX_LISTED else ""
    return f"## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines) + more
