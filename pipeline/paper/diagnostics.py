"""Each step of the paper on one season, kept for drawing."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detrending.photometry import Photometry
from trufas.pipeline.paper.cwt import SelectedScale
from trufas.pipeline.paper.multiples import MIN_TRANSITS
from trufas.pipeline.paper.search import Season, asked_range, preprocess, season_rows
from trufas.pipeline.paper.spacing import PeriodGrid, Votes, vote
from trufas.pipeline.paper.statistics import trials_at
from trufas.pipeline.results import Candidate, SearchResult
from trufas.pipeline.settings import SearchSettings


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The steps behind a result.

    Attributes:
        season: The season that holds the best candidate's epoch, or else the fullest.
        seasons: How many seasons the curve has.
        scale: The selected scale on which the trials ran.
        votes: The trials.
    """

    season: Season
    seasons: int
    scale: SelectedScale
    votes: Votes


def diagnose(photometry: Photometry, settings: SearchSettings, result: SearchResult) -> Diagnostics | None:
    """Repeat the steps for a result of either preset; None when no season holds enough."""
    best = result.candidates[0] if result.candidates else None
    paper = settings.preset == "paper"
    longest = asked_range(settings)[1] if paper else (best and best.period_days) or 0.0
    runs = [rows for rows in season_rows(photometry, longest) if np.ptp(photometry.time[rows]) > 0.25]
    if not runs:
        return None
    rows = min(runs, key=lambda rows: _days_from(photometry.start + photometry.time[rows], best))
    season = preprocess(photometry, rows, settings.configuration if paper else "FF-FS")
    scale = season.scale
    if not paper and best is not None and best.period_days is not None:
        series = season.filtered[: season.series.size] * season.series.observed
        _, scale, votes = trials_at(series, scale.bin_days, best.period_days)
    else:
        low = result.period_min_days or asked_range(settings)[0]
        high = min(result.period_max_days or np.inf, scale.span_days / (MIN_TRANSITS - 1))
        votes = vote(scale, PeriodGrid.between(low, high, scale.span_days))
    return Diagnostics(season, len(runs), scale, votes)


def _days_from(time: Floats, candidate: Candidate | None) -> float:
    return (
        0.0 if candidate is None else max(time[0] - candidate.epoch_bjd, candidate.epoch_bjd - time[-1], 0.0)
    )
