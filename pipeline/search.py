"""One star's search, by either preset."""

from dataclasses import replace
from functools import cache

from threadpoolctl import ThreadpoolController

from trufas.pipeline.flight.search import search_flight
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.paper.search import search_paper
from trufas.pipeline.photometry import Unsearchable, prepare
from trufas.pipeline.results import SearchResult
from trufas.pipeline.settings import SearchSettings


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def search_curve(curve: LightCurve, settings: SearchSettings | None = None) -> SearchResult:
    """Search one star. A curve that holds too little gives an empty result that says why."""
    settings = settings or SearchSettings()
    try:
        photometry = prepare(curve, settings)
        # On vectors this short, BLAS threads spend ten times longer waiting for each other than working.
        with _thread_pools().limit(limits=1, user_api="blas"):
            result = (search_paper if settings.preset == "paper" else search_flight)(photometry, settings)
        result = replace(result, notes=photometry.notes + result.notes)
    except Unsearchable as reason:
        result = SearchResult(searched=False, notes=(str(reason),))
    return replace(result, star_id=curve.star_id, time_system=curve.time_system)
