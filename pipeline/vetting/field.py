"""Vetting across a field: dips that many stars share come from the instrument or from one bright binary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from trufas.pipeline.arrays import HOURS_PER_DAY, Bools, Floats, Ints
from trufas.pipeline.results import Candidate, VettingTest
from trufas.pipeline.vetting.evidence import at_most
from trufas.pipeline.vetting.verdict import judged

FIELD_TESTS = ("shared_ephemeris", "neighbour")
# The share of real signals that a chance match may condemn.
CHANCE = 1e-3
# A signal this many times deeper than all that share its ephemeris is their source, and is kept.
SOURCE_DEPTH_RATIO = 3.0
# Two stars alone do not show an artefact: one may be the same star under another name.
FEWEST_OTHERS = 2
# Light spills this far: a dozen of TESS's pixels, and along a bright star's column on CoRoT's CCDs.
NEIGHBOUR_DEG = 5 / 60
# A neighbour's dips are the source of shallower ones from this ratio on, or from 1 if they are a binary's.
NEIGHBOUR_DEPTH_RATIO = 1.5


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
        """The deepest dips of a neighbour that fall on those of signal `i`, over its own depth.

        The neighbour's period may be twice or half as long. Where a position is unknown, any star may be a
        neighbour, unless chance would give a match.
        """
        apart = np.linalg.norm(self.place - self.place[i], axis=1)
        near, found = apart < np.radians(NEIGHBOUR_DEG), np.zeros(apart.size, np.bool_)
        for times in (1.0,) if np.isnan(self.period[i]) else (0.5, 1.0, 2.0):
            shared, chance = self.matches(i, times)
            found |= shared & (near | (np.isnan(apart) & (chance < CHANCE)))
        depths = self.depth[found] * np.where(self.stellar[found], 1.2 * NEIGHBOUR_DEPTH_RATIO, 1.0)
        return float(depths.max() / self.depth[i]) if found.any() and self.depth[i] > 0 else None

    def matches(self, i: int, times: float = 1.0) -> tuple[Bools, float]:
        """Other stars' signals in step with signal `i` at `times` its period, and how many chance gives."""
        others = (self.star != self.star[i]) & (np.isnan(self.period) == np.isnan(self.period[i]))
        tolerance = 0.5 * np.maximum(self.duration, self.duration[i])
        lag, period = self.epoch - self.epoch[i], times * self.period[i]
        if np.isnan(period):
            days = max(float(np.ptp(self.epoch)), 7.0)
            return others & (np.abs(lag) < tolerance), float(np.sum(2 * tolerance[others] / days))
        slack, beat = times * tolerance / self.cycles[i], min(period, self.period[i])
        in_phase = np.abs(lag - beat * np.rint(lag / beat)) < tolerance
        # Periods crowd, so chance is judged from the signals within a factor of two.
        near = others & (np.abs(np.log(self.period / period)) < np.log(2))
        chance = np.sum(2 * slack[near] / (period * np.log(4)) * 2 * tolerance[near] / beat)
        return others & in_phase & (np.abs(self.period - period) < slack), float(chance)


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
        stellar=np.array([row.alarm and bool(row.reasons) for row in rows], np.bool_),
        place=np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]),
    )
    for i, (_, star, k) in enumerate(places):
        shared, chance = signals.matches(i)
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
