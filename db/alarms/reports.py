"""What stands of a follow-up's reports."""

from collections.abc import Iterable
from dataclasses import dataclass

from trufas.db.models.corrections import Correction
from trufas.pipeline.results import FollowUpOutcome

# After these, there is no transit to have timed.
UNTIMED_OUTCOMES = (FollowUpOutcome.NOTHING_SEEN, FollowUpOutcome.CLOUDED_OUT)


@dataclass(frozen=True)
class Report:
    """An outcome, and a transit's time in BJD with its error in days. Either may be missing."""

    outcome: FollowUpOutcome | None = None
    time: tuple[float, float] | None = None


def standing_reports(corrections: Iterable[Correction]) -> dict[int, Report]:
    """By request, from corrections in force and oldest first. Each replaces all that it contradicts."""
    reports: dict[int, Report] = {}
    for each in corrections:
        if each.request_id is None:
            continue
        before = reports.get(each.request_id, Report())
        if each.epoch_bjd and each.epoch_err_days:
            outcome = each.outcome or (None if before.outcome in UNTIMED_OUTCOMES else before.outcome)
            reports[each.request_id] = Report(outcome, (each.epoch_bjd, each.epoch_err_days))
        else:
            reports[each.request_id] = Report(
                each.outcome, None if each.outcome in UNTIMED_OUTCOMES else before.time
            )
    return reports
