"""Which of this week's signals on a star are last week's, told by their transit times.

A period alone cannot tell: it is refined each week, it is often found first as a multiple or a fraction,
and a single event has none. The transits already seen stay where they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.ephemeris import Ephemeris, same_period
from trufas.pipeline.results import Candidate

# The share of the sparser series' transits that must fall on the other's, beyond what chance gives. Half of
# them do when a period found as 2 P is next found as 3 P.
MIN_SHARED = 0.35
# A fold at a third of the period dilutes the depth threefold; signals that differ by more are not one.
MAX_DEPTH_RATIO = 4.0


@dataclass(frozen=True)
class KnownSignal:
    """An earlier candidate, with the span of data that it was measured on, where its ephemeris holds."""

    candidate: Candidate
    first_bjd: float
    last_bjd: float


@dataclass(frozen=True)
class Links:
    """How known signals go on. All numbers are positions in the sequences given to `link`.

    Attributes:
        continued: For a known signal, the candidate that is the same signal. No candidate appears twice.
        merged: For a known signal whose candidate continues another known signal, that other one.
    """

    continued: dict[int, int]
    merged: dict[int, int]


def likeness(known: KnownSignal, candidate: Candidate) -> float:
    """Zero for different signals. Up to 1 for shared transits, and 1 more for the same period."""
    old, new = Ephemeris.of(known.candidate), Ephemeris.of(candidate)
    if same_period(new.period_days, old.period_days):
        return 1 + _shared_dips(old, new, known)
    if old.period_days is None and new.period_days and "secondary" in candidate.reasons:
        # A binary's secondary eclipse is often seen first as a single event, of any depth.
        secondary = replace(new, epoch=new.epoch + new.period_days / 2)
        if _shared_dips(old, secondary, known):
            return MIN_SHARED
    shallow, deep = sorted((abs(known.candidate.depth_ppm), abs(candidate.depth_ppm)))
    shared = _shared_dips(old, new, known)
    return shared if shared >= MIN_SHARED and deep <= MAX_DEPTH_RATIO * shallow else 0.0


def link(known: Sequence[KnownSignal], candidates: Sequence[Candidate]) -> Links:
    """Pair known signals, given oldest first, with a star's new candidates, given best first.

    A candidate that raises an alarm is paired before one that does not. Between equal claims on a candidate,
    a periodic signal goes before a single event, and then the older one.
    """
    claims = []
    for old, signal in enumerate(known):
        for new, candidate in enumerate(candidates):
            if score := likeness(signal, candidate):
                single = (candidate.period_days is None, signal.candidate.period_days is None)
                claims.append(((not candidate.alarm, *single, -round(score, 1)), old, new))
    continued: dict[int, int] = {}
    owners: dict[int, int] = {}
    claims.sort()
    for _, old, new in claims:
        if old not in continued and new not in owners:
            continued[old], owners[new] = new, old
    merged: dict[int, int] = {}
    for _, old, new in claims:
        goes_on = old in continued and candidates[continued[old]].alarm
        if candidates[new].alarm and not goes_on and old not in merged:
            merged[old] = owners[new]
            continued.pop(old, None)
    return Links(continued, merged)


def _shared_dips(old: Ephemeris, new: Ephemeris, known: KnownSignal) -> float:
    """The share of the sparser series' transits, within the known span, that overlap one of the other's."""
    reach = 0.5 * (old.duration_days + new.duration_days)
    sparse, dense = sorted((old, new), key=lambda each: -(each.period_days or np.inf))
    transits = sparse.centres(known.first_bjd - reach, known.last_bjd + reach)
    if not transits.size:
        return 0.0
    hits = int((np.abs(dense.offset(transits)) < reach).sum())
    if hits < min(transits.size, 2):
        return 0.0
    chance = min(2 * reach / dense.period_days, 0.9) if dense.period_days else 0.0
    return max((hits / transits.size - chance) / (1 - chance), 0.0)
