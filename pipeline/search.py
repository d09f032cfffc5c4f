"""One star's search: prepare and bin its curve, clean it, find its signals, and vet them."""

from dataclasses import replace
from functools import cache

from threadpoolctl import ThreadpoolController

from trufas.pipeline.cleaning.binning import bin_photometry
from trufas.pipeline.cleaning.own_light import describe_light
from trufas.pipeline.cleaning.photometry import MIN_SAMPLES, Photometry, Unsearchable, prepare
from trufas.pipeline.cleaning.rounds import clean
from trufas.pipeline.detection.bounds import alarm_threshold, period_range
from trufas.pipeline.detection.signals import claimed_by, find_signals
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.search import search_paper
from trufas.pipeline.results import SearchResult
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.vetting.candidate import listed_candidates


def search_curve(curve: LightCurve, settings: SearchSettings | None = None) -> SearchResult:
    """Search one star. A curve that holds too little gives an empty result that says why."""
    settings = settings or SearchSettings()
    try:
        photometry = prepare(curve, settings)
        # On vectors this short, BLAS threads spend ten times longer waiting for each other than working.
        with _thread_pools().limit(limits=1, user_api="blas"):
            result = (search_paper if settings.preset == "paper" else _search_default)(photometry, settings)
        result = replace(result, notes=photometry.notes + result.notes)
    except Unsearchable as reason:
        result = SearchResult(searched=False, notes=(str(reason),))
    return replace(result, star_id=curve.star_id, time_system=curve.time_system)


def _search_default(photometry: Photometry, settings: SearchSettings) -> SearchResult:
    series = bin_photometry(photometry)
    if (bins := series.time.size) < MIN_SAMPLES:
        raise Unsearchable(f"too few samples: they fill {bins} bins, and a search needs {MIN_SAMPLES}")
    periods, narrowed = period_range(series, settings, photometry.star.density)
    threshold = settings.snr_threshold or alarm_threshold(photometry.baseline_days)

    signals, cleaned, stopped = find_signals(series, clean(series), periods, threshold, settings.max_signals)
    candidates, left_out = listed_candidates(
        signals, series, photometry, cleaned.own_light, threshold, settings
    )

    eclipses = [each for each in signals if each.events.snr > threshold]
    folded = periods.shortest < periods.longest
    return SearchResult(
        candidates=candidates,
        period_min_days=periods.shortest if folded else None,
        period_max_days=periods.longest if folded else None,
        notes=(*narrowed, *stopped, *left_out),
        variability=describe_light(
            cleaned, claimed_by(series, eclipses), series.bin_days, photometry.instrument
        ),
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
