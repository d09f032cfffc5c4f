"""What a worker process does for a run. It loads the store only once it has work."""

import gc
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from trufas.pipeline.settings import SearchSettings
from trufas.servers.workers import begin_step

if TYPE_CHECKING:
    from trufas.db.engine.store import Store
    from trufas.pipeline.lightcurve import LightCurve


def search_in_worker(url: str, run_id: int, star_pks: Sequence[int]) -> None:
    """Search a batch in this process. Each star is one timed step."""
    from trufas.db.runs.listing import get_run
    from trufas.db.runs.searches import search_stars

    store = kept_store(url)
    with store.session() as session:
        settings = SearchSettings.model_validate(get_run(session, run_id).settings["search"])
    # Loading the kernels must not count against the first star. A failure will be that star's too.
    with suppress(Exception):
        load_kernels(settings)
    search_stars(store, run_id, star_pks, begin_step)


@lru_cache(maxsize=1)
def kept_store(url: str) -> "Store":
    """This process's connection to a store, kept from batch to batch."""
    from trufas.db.engine.store import Store

    return Store(url)


@cache
def load_kernels(settings: SearchSettings) -> None:
    """Compile the search, or load what another process compiled."""
    # The imports make a million objects that all stay, so collecting among them is time lost.
    gc.disable()
    try:
        import trufas.db.runs.searches  # noqa: F401
        from trufas.pipeline.search import search_curve

        search_curve(_practice_curve(), settings)
    finally:
        gc.freeze()
        gc.enable()


def _practice_curve() -> "LightCurve":
    """Transits, a step and a line call the usual kernels. The simulator takes longer to import than those."""
    import numpy as np

    from trufas.pipeline.lightcurve import LightCurve

    days = np.arange(0, 21, 0.006)
    light = 0.01 * (days > 9) - 0.005 * (days % 2.3 < 0.1) + 0.001 * np.sin(88 * days)
    return LightCurve(2454236 + days, np.random.default_rng(0).normal(1 + light, 0.001))
