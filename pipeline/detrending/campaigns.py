"""Stretches of a history that lie so far apart that a search should spend nothing on the time between."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trufas.pipeline.arrays import Floats, Ints
from trufas.pipeline.ephemeris import Ephemeris

# A longer gap ends an observing season.
SEASON_GAP_DAYS = 20.0
# A gap this many times as long as the data on its poorer side ends a campaign. A fold across it would
# try that many more periods for data that add little.
CAMPAIGN_GAP_FACTOR = 20.0


def campaign_rows(time: Floats) -> list[slice]:
    """The rows of each campaign among sorted times."""
    steps = np.diff(time)
    after = np.flatnonzero(steps > SEASON_GAP_DAYS) + 1
    poorer_days = np.minimum(after, time.size - after) / time.size * np.minimum(steps, SEASON_GAP_DAYS).sum()
    excess = steps[after - 1] / (CAMPAIGN_GAP_FACTOR * poorer_days)
    if excess.max(initial=0) <= 1:
        return [slice(0, time.size)]
    cut = int(after[np.argmax(excess)])
    later = (slice(cut + each.start, cut + each.stop) for each in campaign_rows(time[cut:]))
    return [*campaign_rows(time[:cut]), *later]


@dataclass(frozen=True, eq=False)
class Campaigns:
    """A history's campaigns, and a packed time in which each follows the last after one season's gap.

    Attributes:
        rows: The samples of each.
        spans: For each, its first time, its last time, and the days by which packing moves it back.
    """

    rows: tuple[slice, ...]
    spans: Floats

    @classmethod
    def of(cls, time: Floats) -> Self:
        """Those of sorted times."""
        rows = campaign_rows(time)
        first, last = time[[each.start for each in rows]], time[[each.stop - 1 for each in rows]]
        shift = np.cumsum(np.append(0.0, first[1:] - last[:-1] - SEASON_GAP_DAYS))
        return cls(tuple(rows), np.column_stack([first, last, shift]))

    @cached_property
    def sizes(self) -> Ints:
        """The number of samples in each."""
        return np.array([each.stop - each.start for each in self.rows])

    @cached_property
    def fullest(self) -> slice:
        """The rows of the one with the most samples."""
        return self.rows[int(np.argmax(self.sizes))]

    def pack(self, time: Floats) -> Floats:
        """Packed times. Those far from any campaign fall in the middle of a gap."""
        if len(self.rows) == 1:
            return time
        first, last, shift = self.spans.T
        own = np.searchsorted(0.5 * (first[1:] + last[:-1]), time)
        return np.clip(time, first[own] - SEASON_GAP_DAYS / 2, last[own] + SEASON_GAP_DAYS / 2) - shift[own]

    def unpack(self, packed: float) -> float:
        """The true time."""
        if len(self.rows) == 1:
            return packed
        first, _, shift = self.spans.T
        return packed + float(shift[max(np.searchsorted(first - shift - SEASON_GAP_DAYS / 2, packed) - 1, 0)])

    def centres(self, ephemeris: Ephemeris, margin_days: float = 0.0) -> Floats:
        """The centres of the transits that fall within a campaign, or this near to one."""
        return np.concatenate([ephemeris.centres(a - margin_days, b + margin_days) for a, b, _ in self.spans])
