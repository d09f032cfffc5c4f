"""A signal taken apart into its single transits."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, run_starts
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris

# An event counts as observed with this share of the information in a well-covered one.
OBSERVED_SHARE = 0.1
# Spots and stray light change real depths by about this share from one event to the next.
# Two or three events have only their likeness to show that they are one body's, and are allowed less.
DEPTH_SCATTER, FEW_SCATTER = 0.25, 0.065
# Spots that turn in about two orbits can make odd and even depths differ by a few times this share.
ODD_EVEN_FLOOR = 0.005
# A transit is missing if it lies this many sigma under this share of the mean depth.
MISSING_SIGMA, LEAST_DEPTH_SHARE = 2.0, 0.5
ODD_EVEN_SIGMA, UNEVEN_SIGMA = 3.5, 4.0
# The S/N that the other transits must keep without the strongest. Chance gives up to 4.3 beside any one.
REMAINDER_SNR = 4.6
# Uneven transits are one signal if they keep this share of the S/N without the strongest.
SPREAD_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Events:
    """The matched filter's terms for each transit that holds data.

    Attributes:
        cycle: The transit's number, counted from the epoch.
        centre: Its time.
        match: Depth over its variance.
        power: The inverse variance of the depth.
    """

    cycle: Ints
    centre: Floats
    match: Floats
    power: Floats

    @property
    def snr(self) -> float:
        """The folded S/N."""
        return float(self.match.sum() / np.sqrt(self.power.sum() + 1e-30))

    @property
    def depth(self) -> float:
        """The weighted mean depth."""
        return float(self.match.sum() / (self.power.sum() + 1e-30))

    @property
    def each_snr(self) -> Floats:
        """The S/N of each transit alone."""
        return self.match / np.sqrt(self.power)

    @property
    def observed(self) -> Bools:
        """Which transits hold enough data to count."""
        if not self.power.size:
            return np.zeros(0, np.bool_)
        usual = np.sort(self.power)[self.power.size // 2]
        return (self.power > OBSERVED_SHARE * usual) | (self.each_snr > 4)

    @property
    def snr_without_strongest(self) -> float:
        """The folded S/N that is left when the transit that adds most to it is taken away."""
        if self.power.size < 2:
            return 0.0
        rest = np.maximum(self.power.sum() - self.power, 0) + 1e-30
        return float(np.min((self.match.sum() - self.match) / np.sqrt(rest)))

    @property
    def supported_snr(self) -> float:
        """The S/N, less for transits that are clearly not there: those refute a period."""
        # A flare on a transit refutes it no more than its absence would.
        seen = np.maximum(self.each_snr, -MISSING_SIGMA)
        missing = np.maximum(LEAST_DEPTH_SHARE * self.depth * np.sqrt(self.power) - seen, 0) ** 2
        # Among many, noise alone takes some further down.
        chance = max(MISSING_SIGMA**2, 2 * np.log(self.power.size + 1) + 1)
        refuting = np.maximum(missing - chance, 0).sum() / LEAST_DEPTH_SHARE**2
        return float(np.sqrt(max(self.snr * abs(self.snr) - refuting, 0)))

    def snr_without(self, count: int) -> float:
        """The same without so many of the strongest."""
        return self.select(np.argsort(np.argsort(-self.each_snr)) >= count).snr

    @property
    def repeats(self) -> bool:
        """Whether they are one signal: alike and not just one, or too many to take apart."""
        rest = self.snr_without_strongest
        return rest > SPREAD_SHARE * self.snr or (rest > REMAINDER_SNR and self.unevenness < UNEVEN_SIGMA)

    @property
    def alternates(self) -> bool:
        """Whether every other one repeats, as a binary's eclipses do at half its period."""
        return any(self.select(self.cycle % 2 == phase).repeats for phase in (0, 1))

    @property
    def unevenness(self) -> float:
        """By how many sigma the depths scatter more than noise and `DEPTH_SCATTER` explain."""
        freedom = self.power.size - 1
        # Among many transits a few may be lost to faults, as long as the typical one is there.
        if freedom < 1 or (
            freedom >= 7 and np.median((self.match / self.power)[self.observed]) > self.depth / 1.3
        ):
            return 0.0
        scatter = DEPTH_SCATTER if np.count_nonzero(self.observed) > 3 else FEW_SCATTER
        variance = 1 / self.power + (scatter * self.depth) ** 2
        reduced = np.sum((self.match / self.power - self.depth) ** 2 / variance) / freedom
        # Wilson and Hilferty's normal approximation to chi-square.
        return float((np.cbrt(reduced) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom)))

    @property
    def odd_even_sigma(self) -> float:
        """Even transits' depth less odd transits', in sigma. Scatter within each set widens the error."""
        even, odd = self.select(self.cycle % 2 == 0), self.select(self.cycle % 2 == 1)
        if not even.power.size or not odd.power.size:
            return 0.0
        misfit = sum(np.sum((half.match - half.depth * half.power) ** 2 / half.power) for half in (even, odd))
        freedom = self.power.size - 2
        scale = max(misfit / freedom - np.sqrt(2 / freedom), 1.0) if freedom else 1.0
        variance = scale * (1 / even.power.sum() + 1 / odd.power.sum()) + (ODD_EVEN_FLOOR * self.depth) ** 2
        # Two or three events cannot measure their own scatter.
        variance += (FEW_SCATTER * self.depth) ** 2 if freedom < 2 else 0.0
        return float((even.depth - odd.depth) / np.sqrt(variance))

    def weakened(self, share: float) -> "Events":
        """The same depths, with errors that leave this share of the S/N."""
        return Events(self.cycle, self.centre, share**2 * self.match, share**2 * self.power)

    def select(self, rows: Bools) -> "Events":
        """These transits alone."""
        return Events(self.cycle[rows], self.centre[rows], self.match[rows], self.power[rows])


def measure_events(view: View, ephemeris: Ephemeris, template: Floats, scatter: Matched) -> Events:
    """Filter each transit with a template, with errors scaled by the measured scatter of a matched series."""
    rows = np.flatnonzero((template != 0) & (view.noise.weight > 0))
    cycles = ephemeris.cycle(view.time[rows])
    cycle = cycles[first := run_starts(cycles)]
    centre = ephemeris.centre(cycle)
    if not rows.size:
        return Events(cycle, centre, np.zeros(0), np.zeros(0))
    match = -np.add.reduceat((template * view.solved)[rows], first)
    power = view.noise.window_powers(template, rows[first], rows[np.append(first[1:], rows.size) - 1] + 1)
    # Transits share their baseline. So the whole is not the sum of its parts, and each one's own depth is the
    # common one and what that leaves.
    shared = np.add.reduceat((template * view.noise.solve(template))[rows], first)
    power = power * abs(shared.sum()) / (power.sum() + 1e-30)
    match = match + match.sum() / (power.sum() + 1e-30) * (power - shared)
    excess = scatter.excess[scatter.cells(centre)]
    return Events(cycle, centre, match / excess, power / excess).select(power > 1e-6 * power.max())
