"""One star's search: bin its curve, find its signals, and vet them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from trufas.pipeline.detection.bounds import alarm_threshold, period_range, searched_days
from trufas.pipeline.detection.memory import recalled
from trufas.pipeline.detection.regrouping import regrouped
from trufas.pipeline.detection.relatives import at_best_relatives
from trufas.pipeline.detection.signals import Star, claimed_by, find_signals, remeasured, search_on
from trufas.pipeline.detection.suspects import Models
from trufas.pipeline.detrending.binning import Series, prepare_series
from trufas.pipeline.detrending.model import Transits
from trufas.pipeline.detrending.photometry import Photometry, Unsearchable, prepare
from trufas.pipeline.detrending.variability import describe_variability
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.search import search_paper
from trufas.pipeline.results import Candidate, SearchResult
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.candidate import listed_candidates, unfitted_candidate
from trufas.pipeline.vetting.tentative import marked

KEPT_BYTES = 60 << 20


@dataclass(frozen=True, eq=False)
class Search:
    """A search's `result`, and for `default` the samples and the model of the `star` that it rests on."""

    result: SearchResult
    photometry: Photometry | None = None
    star: Star | None = None


def search_curve(
    curve: LightCurve, settings: SearchSettings | None = None, remembered: Sequence[Candidate] = ()
) -> SearchResult:
    """The result of `run_search` alone."""
    return run_search(curve, settings or SearchSettings(), remembered).result


def run_search(curve: LightCurve, settings: SearchSettings, remembered: Sequence[Candidate] = ()) -> Search:
    """Search one star. A curve that holds too little gives an empty result that says why.

    `default` also measures the star's `remembered` alarms again, and keeps them unless the data disagree.
    """
    photometry = star = None
    _keep_freed_memory()
    try:
        # On vectors this short, BLAS threads spend ten times longer waiting for each other than working.
        with _thread_pools().limit(limits=1, user_api="blas"):
            if settings.preset == "paper":
                result = search_paper(photometry := prepare(curve, settings), settings)
            else:
                photometry, series = prepare_series(curve, settings)
                result, star = _search_default(photometry, series, settings, remembered)
        result = replace(result, notes=photometry.notes + result.notes)
    except Unsearchable as reason:
        result = SearchResult(searched=False, notes=(str(reason),))
    return Search(replace(result, star_id=curve.star_id, time_system=curve.time_system), photometry, star)


def _search_default(
    photometry: Photometry, series: Series, settings: SearchSettings, remembered: Sequence[Candidate]
) -> tuple[SearchResult, Star]:
    periods, narrowed = period_range(series, settings, photometry.star.density)
    days = searched_days(series)
    threshold = settings.snr_threshold or alarm_threshold(days)

    star = find_signals(Models(series, Transits.none(series), periods), threshold, settings.max_signals)
    star = at_best_relatives(star)
    earlier = [Ephemeris.of(each, photometry.start) for each in remembered]
    found = regrouped(star, threshold, settings.max_signals, photometry.star.density, earlier)
    star, faint = recalled(
        found, earlier, [each.snr for each in remembered], threshold, settings.single_event_snr
    )
    if not set(found.signals) <= set(star.signals):
        # A pair that gave one of its transits back has left the other.
        star = search_on(star, threshold, settings.max_signals)
        star = regrouped(star, threshold, settings.max_signals, photometry.star.density, earlier)
    star = remeasured(star)
    candidates, left_out = listed_candidates(star.signals, photometry, threshold, settings, remembered)
    eclipsed = claimed_by(series, (each for each in star.signals if each.events.snr > threshold))
    variability = describe_variability(star.models.plain, eclipsed, photometry.instrument)
    candidates = tuple(
        marked(each, threshold if each.period_days else settings.single_event_snr, days, variability)
        for each in candidates
    )
    candidates += tuple(unfitted_candidate(each.ephemeris, each.events, photometry.start) for each in faint)

    folded = periods.shortest < periods.longest
    result = SearchResult(
        candidates=candidates,
        period_min_days=periods.shortest if folded else None,
        period_max_days=periods.longest if folded else None,
        notes=(*narrowed, *star.notes, *left_out),
        variability=variability,
    )
    return result, star


@cache
def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block that was ever freed, and hands the rest back to the system.

    Each search would then have to ask for the same pages anew.
    """
    np.empty(KEPT_BYTES // 2, np.uint8)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
