"""Runs that command nothing: a past week repeated, or new settings tried. Each is set beside a real run."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import Pin, latest_change_id
from trufas.db.engine.store import NotFound
from trufas.db.models.deliveries import Delivery
from trufas.db.models.fields import Change, Star
from trufas.db.models.runs import Detection, Run, RunState, Search
from trufas.db.runs.lifecycle import Past, latest_completed, pin_of, require_running
from trufas.db.runs.results import complete_run, vet_run
from trufas.pipeline.detection.linking import KnownSignal, link
from trufas.pipeline.results import Candidate
from trufas.settings.load import FlagError


@dataclass(frozen=True)
class StarAlarm:
    """A candidate that raises an alarm, and its star."""

    star_id: str
    candidate: Candidate

    def to_dict(self) -> dict[str, Any]:
        """The star and the candidate's fields, for JSON."""
        return {"star_id": self.star_id} | self.candidate.to_dict()


@dataclass(frozen=True)
class Comparison:
    """A dry run or a repeat, beside a real run.

    Attributes:
        baseline_run_id: The real run; None if the field has had none.
        alarms: All that it would raise, best first.
        gained: Those of them that the baseline did not raise.
        lost: What only the baseline raised.
        identical: Whether every candidate of every star is the same, figure for figure.
        same_code: Whether both runs had the same version of the search.
    """

    baseline_run_id: int | None
    alarms: list[StarAlarm]
    gained: list[StarAlarm]
    lost: list[StarAlarm]
    identical: bool
    same_code: bool

    def to_dict(self) -> dict[str, Any]:
        """The comparison for JSON."""
        lists = {"alarms": self.alarms, "gained": self.gained, "lost": self.lost}
        return {
            "baseline_run_id": self.baseline_run_id,
            "identical": self.identical,
            "same_code": self.same_code,
        } | {name: [each.to_dict() for each in alarms] for name, alarms in lists.items()}


def parse_as_of(text: str) -> int | str | datetime:
    """A run's id; a week, as its digits; or a moment. A date means its end, and the zone is UTC."""
    if re.fullmatch(r"[0-9]{1,7}", text):
        return int(text)
    if week := re.fullmatch(r"week[ -]?0*([0-9]{1,4})", text.lower()):
        return week[1]
    try:
        return datetime.combine(date.fromisoformat(text), time.max, UTC)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise FlagError(
            "--as-of: expected a run's id, a week such as week7, or a time such as 2027-03-01T06:00; "
            f"got {text!r}"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def find_past(session: Session, field_id: int, as_of: str) -> Past:
    """What `--as-of` names.

    Raises:
        NotFound: The field has no such run, or held nothing then.
    """
    when = parse_as_of(as_of)
    if isinstance(when, datetime):
        arrived = select(func.max(Delivery.id)).where(
            Delivery.field_id == field_id, Delivery.arrived_at <= when
        )
        if (last_delivery_id := session.scalar(arrived)) is None:
            raise NotFound(
                f"the field held no delivery at {as_of}: a time is one of arrival, as `trufas runs` shows"
            )
        pin = Pin(last_delivery_id, latest_change_id(session, field_id, Change.recorded_at <= when))
        so_far = (Run.last_delivery_id <= pin.last_delivery_id, Run.last_change_id <= pin.last_change_id)
        run = latest_completed(session, field_id, Run.started_at <= when, *so_far)
        return Past(pin, run.id if run else None)
    if isinstance(when, int):
        run = session.scalar(select(Run).where(Run.id == when, Run.field_id == field_id))
    else:
        run = latest_completed(session, field_id, Run.counts["week"].astext == when)
    if run is None or run.state is not RunState.COMPLETED:
        name = f"run {when}" if isinstance(when, int) else f"run of week {when}"
        raise NotFound(f"the field has no completed {name}; `trufas runs` lists its runs")
    return Past(pin_of(run), run.id)


def complete_unpublished(session: Session, run_id: int) -> None:
    """Complete a dry run or a repeat. No alarm or request changes."""
    run = session.get_one(Run, run_id, with_for_update={"key_share": True})
    if run.state is RunState.COMPLETED:
        return
    require_running(run)
    complete_run(session, run, found := vet_run(session, run))
    run.record(alarms_active=sum(each.alarm for candidates in found.values() for each in candidates))


def compare_runs(session: Session, run_id: int, baseline_run_id: int | None) -> Comparison:
    """Match two runs' alarms star by star, by the rule that links an alarm from week to week."""
    now = _candidates(session, run_id)
    then = {} if baseline_run_id is None else _candidates(session, baseline_run_id)
    spans = select(Star.name, Search.first_bjd, Search.last_bjd).join(Search)
    span_of: dict[str, Any] = {
        name: span for name, *span in session.execute(spans.where(Search.run_id == baseline_run_id))
    }
    alarms, gained, lost = [], [], []
    for name in sorted({*now, *then}):
        new, old = ([each for each in found.get(name, ()) if each.alarm] for found in (now, then))
        continued = link([KnownSignal(each, *span_of[name]) for each in old], new).continued
        alarms += [StarAlarm(name, each) for each in new]
        gained += [StarAlarm(name, each) for index, each in enumerate(new) if index not in continued.values()]
        lost += [StarAlarm(name, each) for index, each in enumerate(old) if index not in continued]
    for listed in (alarms, gained, lost):
        listed.sort(key=lambda each: (each.candidate.period_days is None, -each.candidate.score))
    codes = set(
        session.scalars(select(Run.code_digest).where(Run.id.in_([run_id, baseline_run_id or run_id])))
    )
    identical = baseline_run_id is not None and now == then
    return Comparison(baseline_run_id, alarms, gained, lost, identical, len(set(codes)) == 1)


def _candidates(session: Session, run_id: int) -> dict[str, list[Candidate]]:
    query = (
        select(Star.name, func.coalesce(Detection.vetted, Detection.candidate))
        .join(Star, Star.id == Detection.star_pk)
        .where(Detection.run_id == run_id)
        .order_by(Detection.rank)
    )
    found: dict[str, list[Candidate]] = defaultdict(list)
    for name, candidate in session.execute(query):
        found[name].append(Candidate.from_dict(candidate))
    return dict(found)
