"""The bounds of a search: the periods that it folds, and the S/N at which it raises an alarm."""

import numpy as np

from trufas.pipeline.detection.aliases import PERIOD_FLOOR_DAYS
from trufas.pipeline.detection.fold import FOLDED_SHARE
from trufas.pipeline.detection.proposals import PeriodRange
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.campaigns import SEASON_GAP_DAYS
from trufas.pipeline.settings import SearchSettings

SHORTEST_PERIOD_DAYS = 0.5
# The fold's cost grows as the baseline times the longest period. This much takes a few seconds.
FOLD_BUDGET_DAYS2 = 2e6
# The alarm threshold on 150 d, and how its square grows with the log of the baseline.
# `python -m benchmarks.thresholds` set both, for about one false alarm in a thousand stars.
THRESHOLD_SNR, THRESHOLD_GROWTH = 6.9, 2.3


def alarm_threshold(baseline_days: float) -> float:
    """The S/N that noise reaches on about one star in a thousand. Longer baselines try more folds."""
    return float(np.sqrt(THRESHOLD_SNR**2 + THRESHOLD_GROWTH * np.log(max(baseline_days, 5.0) / 150)))


def searched_days(series: Series) -> float:
    """The baseline that sets the threshold: that of the campaigns that are folded."""
    rows = [
        each
        for each in series.campaigns.rows
        if each.stop - each.start > FOLDED_SHARE * series.campaigns.sizes.max()
    ]
    return float(series.time[rows[-1].stop - 1] - series.time[rows[0].start])


def period_range(
    series: Series, settings: SearchSettings, density: float | None = None
) -> tuple[PeriodRange, list[str]]:
    """The periods that the data and the settings allow, and why those are fewer than were asked for."""
    time = series.time[series.campaigns.fullest]
    baseline, steps = float(time[-1] - time[0]), np.diff(time)
    notes = []
    shortest = settings.period_min_days or SHORTEST_PERIOD_DAYS
    if settings.period_min_days is None and (settings.period_max_days or np.inf) <= shortest:
        shortest = PERIOD_FLOOR_DAYS
    if shortest < (floor := max(PERIOD_FLOOR_DAYS, 6 * series.bin_days)):
        shortest = floor
        notes.append(f"periods start at {floor:.3g} d: shorter ones leave too few samples between transits")
    observed = float(steps[steps < SEASON_GAP_DAYS].sum())
    longest = settings.period_max_days or observed / 2
    if longest > baseline / 2:
        longest = baseline / 2
        notes.append(
            f"periods end at {longest:.3g} d, half the baseline: longer ones may show only one transit"
        )
    elif settings.period_max_days is None and observed < 0.99 * baseline:
        notes.append(f"periods end at {longest:.3g} d, half the time that the seasons cover")
    if longest * baseline > FOLD_BUDGET_DAYS2:
        longest = FOLD_BUDGET_DAYS2 / baseline
        notes.append(
            f"periods end at {longest:.3g} d, the limit of the period grid on {baseline:.0f} d of data"
        )
    if longest <= shortest:
        notes.append(
            f"only single transits were sought: {baseline:.3g} d cannot repeat a period of {shortest:.3g} d"
        )
        longest = 0.0
    return PeriodRange(shortest, longest, density or 1.0), notes
