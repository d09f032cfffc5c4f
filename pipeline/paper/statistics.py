"""TRUFAS in the service of the `default` search: the period that it proposes, and its two statistics."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats
from trufas.pipeline.paper.cwt import FIXED_WIDTH_HOURS, SelectedScale, select_scale
from trufas.pipeline.paper.detrending import coverage, padded_size
from trufas.pipeline.paper.multiples import MIN_TRANSITS, resolve
from trufas.pipeline.paper.recovery import a_over_sigma, recovered_signal
from trufas.pipeline.paper.seasons import SEASON_GAP_DAYS, seasons
from trufas.pipeline.paper.spacing import PERIOD_RANGE_DAYS, PeriodGrid, Votes, vote

# The fixed scale would blur the transits of a shorter period into each other.
MIN_PERIOD_WIDTHS = 4.0
# To propose a period, bins of this length are fine enough, and so is the shortest period.
PROPOSING_BIN_DAYS, SHORTEST_PROPOSED_DAYS = 0.04, 0.5
# The vote is taken where the wavelet's coefficients lean this far to the side of transits.
LEAST_SKEWNESS = 0.15


@dataclass(frozen=True, eq=False)
class VotesAndRecovery:
    """What stands behind the two statistics.

    Attributes:
        coincidence_pct: The share of trials that vote for the period or a multiple or submultiple.
        a_over_sigma: The height of `recovered` over the sigma of `power`.
        vote_periods_days: The periods that got votes, ascending.
        vote_pct: The share of the trials that each got.
        scale_hours: The width of the selected scale.
        time_days: Days from the series' start; with several seasons, only the fullest is used.
        power: The selected scale's power at those times, in its sigmas above its mean.
        recovered: The recovered signal, in the same unit.
    """

    coincidence_pct: float
    a_over_sigma: float
    vote_periods_days: Floats
    vote_pct: Floats
    scale_hours: float
    time_days: Floats
    power: Floats
    recovered: Floats


def wavelet_period(time: Floats, flux: Floats) -> float | None:
    """The period that the paper's vote gives for a flux with nothing taken out, if its transits lead."""
    index = ((time - time[0]) / PROPOSING_BIN_DAYS).astype(np.int64)
    counts = np.bincount(index)
    seen, longest = (
        np.flatnonzero(counts),
        min((time[-1] - time[0]) / (MIN_TRANSITS - 1), PERIOD_RANGE_DAYS[1]),
    )
    if longest < 2 * SHORTEST_PROPOSED_DAYS:
        return None
    size = padded_size(counts.size, PROPOSING_BIN_DAYS)
    means = np.bincount(index, flux)[seen] / counts[seen]
    padded = np.interp(np.arange(size), np.append(seen, size), np.append(means, means[0]))
    scale = select_scale(padded, counts > 0, PROPOSING_BIN_DAYS, FIXED_WIDTH_HOURS)
    inside = scale.coefficients[seen].astype(np.float64)
    if np.mean(inside**2 * inside) <= LEAST_SKEWNESS * np.mean(inside**2) ** 1.5:
        return None
    votes = vote(scale, PeriodGrid.between(SHORTEST_PROPOSED_DAYS, longest, scale.span_days))
    if (leader := votes.leader_days()) is None:
        return None
    return resolve(
        scale, leader, float(votes.tolerance_days(leader)), SHORTEST_PROPOSED_DAYS, longest
    ).period_days


def statistics_at(series: Floats, bin_days: float, period_days: float) -> tuple[float, float]:
    """Coincidence in per cent and A/σ, for a detrended, high-passed regular series with zeros in its gaps."""
    _, scale, votes = trials_at(series, bin_days, period_days)
    return votes.coincidence_pct(period_days), a_over_sigma(scale, period_days)


def votes_and_recovery(series: Floats, bin_days: float, period_days: float) -> VotesAndRecovery:
    """The same as `statistics_at`, with the arrays to draw."""
    first, scale, votes = trials_at(series, bin_days, period_days)
    unit = scale.sigma or 1.0
    return VotesAndRecovery(
        votes.coincidence_pct(period_days),
        a_over_sigma(scale, period_days),
        *votes.tally(),
        scale_hours=scale.width_hours,
        time_days=bin_days * (first + np.arange(scale.power.size, dtype=np.float64)),
        power=scale.power.astype(np.float64) / unit,
        recovered=recovered_signal(scale, period_days).astype(np.float64) / unit,
    )


def trials_at(series: Floats, bin_days: float, period_days: float) -> tuple[int, SelectedScale, Votes]:
    """The first bin used, the selected scale, and the votes on a grid that holds this period."""
    rows = np.flatnonzero(series)
    if rows.size > 1:
        time = bin_days * rows.astype(np.float64)
        fullest = rows[seasons(time, bin_days, max(SEASON_GAP_DAYS, 2 * period_days))[0]]
        rows = fullest if (fullest[-1] - fullest[0]) * bin_days >= 2 * period_days else rows
    else:
        rows = np.arange(max(series.size, 2))
    first, size = int(rows[0]), int(rows[-1] - rows[0]) + 1
    padded = np.zeros(padded_size(size, bin_days))
    used = series[first : first + size]
    padded[: used.size] = used
    width_hours = min(FIXED_WIDTH_HOURS, HOURS_PER_DAY * period_days / MIN_PERIOD_WIDTHS)
    scale = select_scale(padded, coverage(rows - first, bin_days), bin_days, width_hours)
    # A period outside the paper's range competes with a range as wide, which keeps the cost the same.
    shortest, longest = PERIOD_RANGE_DAYS
    high = max(min(longest, 0.5 * scale.span_days), 1.02 * period_days)
    low = min(max(shortest, high - longest), 0.9 * period_days)
    return first, scale, vote(scale, PeriodGrid.between(low, high, scale.span_days, through=period_days))
