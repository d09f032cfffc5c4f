"""Which of this week's signals on a star are last week's, told by their transit times.

A period alone cannot tell: it is refined each week, it is often found first as a multiple or a fraction,
and a single event has none. The transits already seen stay where they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats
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
        explained: For a known signal whose transits are other signals', the candidate that has most.
    """

    continued: dict[int, int]
    merged: dict[int, int]
    explained: dict[int, int]


def likeness(known: KnownSignal, candidate: Candidate) -> float:
    """Zero for different signals. Up to 1 for shared transits, and 1 more for the same period."""
    old, (new, *secondary) = Ephemeris.of(known.candidate), Ephemeris.all_of(candidate)
    if same_period(new.period_days, old.period_days):
        return 1 + _shared_transits(old, new, known)
    if old.period_days and not new.period_days:
        return 0.0
    # A binary's secondary eclipse is often seen first as a single event, of any depth.
    if not old.period_days and any(_shared_transits(old, each, known) for each in secondary):
        return MIN_SHARED
    shared = _shared_transits(old, new, known)
    return (
        shared
        if shared >= MIN_SHARED and (_are_alike(known.candidate, candidate) or not new.period_days)
        else 0.0
    )


def unrelatedness(one: Candidate, other: Candidate, period_days: float | None = None) -> str | None:
    """Why two signals cannot be one, at this period or else at either's; None if they can."""
    first, second = sorted((one, other), key=lambda each: each.period_days is None)
    if not first.period_days:
        return None
    period = period_days or first.period_days
    if not second.period_days:
        transits = Ephemeris(
            period, first.epoch_bjd, max(one.duration_hours, other.duration_hours) / HOURS_PER_DAY
        )
        if transits.covers(np.array([second.epoch_bjd]), 2.0)[0]:
            return None
        return f"the single event at {second.epoch_bjd:.4f} falls on no transit of {period:.4f} d"
    for own in (first.period_days, second.period_days):
        shorter, longer = sorted((own, period))
        if not same_period(round(longer / shorter) * shorter, longer):
            return (
                f"the periods {own:.4f} and {period:.4f} d are unrelated: neither is a multiple of the other"
            )
    return None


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
    explained: dict[int, int] = {}
    for old, signal in enumerate(known):
        if old not in merged and not (old in continued and candidates[continued[old]].alarm):
            shares = [_explained_share(signal, each) if each.alarm else 0.0 for each in candidates]
            if sum(shares) >= MIN_SHARED:
                explained[old] = int(np.argmax(shares))
                continued.pop(old, None)
    return Links(continued, merged, explained)


def _are_alike(one: Candidate, other: Candidate) -> bool:
    shallow, deep = sorted((abs(one.depth_ppm), abs(other.depth_ppm)))
    return deep <= MAX_DEPTH_RATIO * shallow


def _shared_transits(old: Ephemeris, new: Ephemeris, known: KnownSignal) -> float:
    """The share of the sparser series' transits, within the known span, that overlap one of the other's.

    Two periods that share just one transit are two guesses at what it repeats with, and not one signal.
    """
    reach = 0.5 * (old.duration_days + new.duration_days)
    sparse, dense = sorted((old, new), key=lambda each: -(each.period_days or np.inf))
    transits = sparse.centres(known.first_bjd - reach, known.last_bjd + reach)
    return _share_on(transits, dense, reach, fewest=2 if sparse.period_days else 1)


def _explained_share(known: KnownSignal, candidate: Candidate) -> float:
    """The share of a known signal's observed transits that are the candidate's, or its secondary eclipses."""
    old, (new, *secondary) = Ephemeris.of(known.candidate), Ephemeris.all_of(candidate)
    times = np.array([each.epoch_bjd for each in known.candidate.transit_times])
    transits = times if times.size else old.centres(known.first_bjd, known.last_bjd)
    own = [new] * _are_alike(known.candidate, candidate) + secondary
    return sum(_share_on(transits, each, 0.5 * max(old.duration_days, new.duration_days)) for each in own)


def _share_on(times: Floats, transits: Ephemeris, reach: float, fewest: int = 1) -> float:
    """The share of the times that lie this near to a transit, beyond what chance gives."""
    if (hits := int((np.abs(transits.offset(times)) < reach).sum())) < fewest:
        return 0.0
    chance = min(2 * reach / transits.period_days, 0.9) if transits.period_days else 0.0
    return max((hits / times.size - chance) / (1 - chance), 0.0)
