"""Vetting across a field: events that many stars share come from the instrument or from one bright binary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import pdtrc

from trufas.pipeline.arrays import HOURS_PER_DAY, Bools, Floats, Ints
from trufas.pipeline.results import Candidate, VettingTest
from trufas.pipeline.vetting.evidence import at_most
from trufas.pipeline.vetting.verdict import judged
from trufas.pipeline.vetting.weights import is_stellar

FIELD_TESTS = ("shared_ephemeris", "neighbour")
# The share of real signals that a chance match may condemn.
CHANCE = 1e-3
# A signal this many times deeper than all that share its ephemeris is their source, and is kept.
SOURCE_DEPTH_RATIO = 3.0
# Two stars alone do not show an artefact: one may be the same star under another name.
FEWEST_OTHERS = 2
# Light spills this far: a dozen of TESS's pixels, and along a bright star's column on CoRoT's CCDs.
NEIGHBOUR_DEG = 5 / 60
# A neighbour's events are the source of shallower ones from this ratio on, or from 1 if they are a binary's.
NEIGHBOUR_DEPTH_RATIO = 1.5
# In a crowded field, chance is judged from this many of the signals, so that the work stays linear.
_CHANCE_SAMPLE = 512


@dataclass(frozen=True, eq=False)
class _Signals:
    star: Ints
    period: Floats
    epoch: Floats
    duration: Floats
    depth: Floats
    cycles: Floats
    stellar: Bools
    place: Floats

    def neighbours_depth(self, i: int) -> float | None:
        """The deepest events of a neighbour that fall on those of signal `i`, over its own depth.

        The neighbour's period may be twice or half as long. Where a position is unknown, any star may be a
        neighbour, unless chance would give a match.
        """
        depths: list[float] = []
        for times in (1.0,) if np.isnan(self.period[i]) else (0.5, 1.0, 2.0):
            if (shared := self.matches(i, times)).size:
                apart = np.linalg.norm(self.place[shared] - self.place[i], axis=1)
                unplaced = np.isnan(apart) & (self.chance(i, times) < CHANCE)
                found = shared[(apart < np.radians(NEIGHBOUR_DEG)) | unplaced]
                depths.extend(
                    self.depth[found] * np.where(self.stellar[found], 1.2 * NEIGHBOUR_DEPTH_RATIO, 1.0)
                )
        return float(max(depths) / self.depth[i]) if depths and self.depth[i] > 0 else None

    def matches(self, i: int, times: float = 1.0) -> Ints:
        """Other stars' signals in step with signal `i` at `times` its period."""
        single, period, stretch = np.isnan(self.period[i]), times * self.period[i], times / self.cycles[i]
        middle, reach = (self.epoch[i], self._reach) if single else (period, stretch * self._reach)
        near = self._between(single, middle - reach, middle + reach)
        near = near[self.star[near] != self.star[i]]
        tolerance, lag = self._tolerance(i, near), self.epoch[near] - self.epoch[i]
        if single:
            return near[np.abs(lag) < tolerance]
        shorter = min(period, self.period[i])
        in_phase = np.abs(lag - shorter * np.rint(lag / shorter)) < tolerance
        return near[in_phase & (np.abs(self.period[near] - period) < stretch * tolerance)]

    def chance(self, i: int, times: float = 1.0) -> float:
        """How many `matches` chance gives. Periods crowd, so those within a factor of two are counted."""
        single, period = np.isnan(self.period[i]), times * self.period[i]
        near = self._between(single, *((-np.inf, np.inf) if single else (period / 2, 2 * period)))
        stride = near.size // _CHANCE_SAMPLE + 1
        width = 2 * self._tolerance(i, near[::stride]) * (self.star[near[::stride]] != self.star[i])
        if single:
            return stride * float(width.sum()) / self._days
        room = self.cycles[i] * period * np.log(4) * min(period, self.period[i])
        return float(stride * times * (width @ width) / room)

    def _tolerance(self, i: int, others: Ints) -> Floats:
        return 0.5 * np.maximum(self.duration[others], self.duration[i])

    def _between(self, single: bool, low: float, high: float) -> Ints:
        """The single events between two times, or the other signals between two periods."""
        order, keys = self._sorted[int(single)]
        return order[keys.searchsorted(low, "right") : keys.searchsorted(high)]

    @cached_property
    def _sorted(self) -> list[tuple[Ints, Floats]]:
        keys = np.array([self.period, np.where(np.isnan(self.period), self.epoch, np.nan)])
        orders = (np.argsort(key, kind="stable")[: np.isfinite(key).sum()] for key in keys)
        return [(order, key[order]) for order, key in zip(orders, keys, strict=True)]

    @cached_property
    def _reach(self) -> float:
        return 0.5 * float(self.duration.max())

    @cached_property
    def _days(self) -> float:
        return max(float(np.ptp(self.epoch)), 7.0)


def vet_field(
    found: Mapping[str, Sequence[Candidate]],
    stars_searched: int,
    positions: Mapping[str, tuple[float | None, float | None]] | None = None,
) -> dict[str, tuple[Candidate, ...]]:
    """Add the field's tests to each vetted candidate, in its place. `positions` are RA and Dec in degrees."""
    places = [
        (n, star, k) for n, star in enumerate(found) for k, each in enumerate(found[star]) if each.verdict
    ]
    vetted = {star: list(candidates) for star, candidates in found.items()}
    ra, dec = (
        np.radians(np.array([(positions or {}).get(star, (None, None)) for _, star, _ in places], float))
        .reshape(-1, 2)
        .T
    )
    if stars_searched < 2:
        places = []
    rows = [found[star][k] for _, star, k in places]
    signals = _Signals(
        star=np.array([n for n, _, _ in places], np.int64),
        period=np.array([row.period_days or np.nan for row in rows]),
        epoch=np.array([row.epoch_bjd for row in rows]),
        duration=np.array([row.duration_hours for row in rows]) / HOURS_PER_DAY,
        depth=np.array([row.depth_ppm for row in rows]),
        cycles=np.array([max(row.transits_observed + row.transits_in_gaps, 2) / 2 for row in rows]),
        stellar=np.array([row.alarm and is_stellar(row) for row in rows], np.bool_),
        place=np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]),
    )
    for i, (_, star, k) in enumerate(places):
        shared, chance = signals.matches(i), signals.chance(i)
        others, limit = np.unique(signals.star[shared]).size, FEWEST_OTHERS
        while pdtrc(limit - 1, chance) > CHANCE:
            limit += 1
        source = signals.depth[i] > SOURCE_DEPTH_RATIO * signals.depth[shared].max(initial=0)
        vetted[star][k] = judged(
            rows[i],
            VettingTest("shared_ephemeris", float(others), float(limit), bool(others < limit or source)),
            at_most("neighbour", signals.neighbours_depth(i), NEIGHBOUR_DEPTH_RATIO),
        )
    return {star: tuple(candidates) for star, candidates in vetted.items()}
