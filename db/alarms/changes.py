"""What changed from one point of an alarm's track to the next, in words."""

from trufas.db.models.alarms import AlarmState
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.results import Candidate, VettingTest

Point = tuple[AlarmState, Candidate | None]


def describe_change(before: Point, now: Point) -> str | None:
    """A change of state, verdict or period, with the figures behind it. None if there is no such change."""
    (old_state, old), (state, new) = before, now
    if state is AlarmState.MERGED:
        return "merged: another alarm explains its transits"
    changes = []
    if state is not old_state:
        what = "faded" if state is AlarmState.FADED else "active again"
        since = f"{old.snr:.1f} to " if old else ""
        changes.append(f"{what}: S/N {since}{new.snr:.1f}" if new else f"{what}: no signal at its times")
    if old and new and old.verdict and new.verdict:
        if new.period_days and not same_period(new.period_days, old.period_days):
            since = f"{old.period_days:.4f} to " if old.period_days else "found, "
            changes.append(f"period {since}{new.period_days:.4f} d, from {new.transits_observed} transits")
        elif new.period_days and old.period_provisional and not new.period_provisional:
            changes.append(f"period no longer provisional, with {new.transits_observed} transits")
        if new.verdict is not old.verdict:
            verdicts = f"verdict {old.verdict} to {new.verdict}".replace("_", " ")
            changes.append(": ".join(filter(None, (verdicts, _tests(old, new)))))
    return "; ".join(changes) or None


def _tests(old: Candidate, new: Candidate) -> str:
    """Each test that fails in either, with its value in both."""
    then, now = ({test.name: test for test in each.tests} for each in (old, new))

    def value(test: VettingTest | None) -> str:
        return "not measured" if test is None or test.value is None else f"{test.value:.3g}"

    return ", ".join(
        f"{name} {value(then.get(name))} to {value(now.get(name))} (limit {(then | now)[name].limit:.3g})"
        for name in dict.fromkeys((*new.reasons, *old.reasons))
    )
