"""The paper searches one observing run. Runs that lie far apart are told apart here."""

import numpy as np

from trufas.pipeline.arrays import Floats

# No period of the paper's range spans a longer gap.
SEASON_GAP_DAYS = 60.0
# 24 years at 512 s. It bounds the memory that sparse samples or a stray time can ask for.
MAX_BINS = 1_500_000


def seasons(time: Floats, bin_days: float, gap_days: float = SEASON_GAP_DAYS) -> list[slice]:
    """The rows of each stretch of sorted times without such a gap, the one with the most samples first."""
    starts = [0, *(np.flatnonzero(np.diff(time) > max(gap_days, 3 * bin_days)) + 1).tolist()]
    found = []
    for first, end in zip(starts, [*starts[1:], time.size], strict=True):
        while first < end:
            stop = min(max(int(np.searchsorted(time, time[first] + MAX_BINS * bin_days)), first + 1), end)
            found.append(slice(first, stop))
            first = stop
    return sorted(found, key=lambda rows: rows.start - rows.stop)
