"""The fit of a star's model to one observing season."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, Ints, held, robust_sigma
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.cycle import Cycle, grow_cycle
from trufas.pipeline.detrending.flares import Flares, fit_flares, is_flaring
from trufas.pipeline.detrending.lines import SIDEBANDS_PER_DAY, Line, fit_lines, remove_lines
from trufas.pipeline.detrending.photometry import MIN_SAMPLES
from trufas.pipeline.detrending.red_noise import FEWEST_FITTED, RedNoise, fit_red_noise
from trufas.pipeline.detrending.spectral_weights import SpectralWeights, fit_spectral_weights
from trufas.pipeline.detrending.spectrum import Spectrum
from trufas.pipeline.detrending.steps import Step, find_steps, step_terms
from trufas.pipeline.detrending.white_noise import point_to_point, white_variance
from trufas.pipeline.detrending.whitening import FREE_JUMP, Noise

FIRST_ROUNDS, MAX_ROUNDS, FLARE_ROUNDS = 3, 6, 3
# Flares that are not yet fitted make most of a random walk, so their first fit keeps this share of it.
FLARE_WALK_SHARE = 0.1
# A round whose lines gain less chi-square than this changes the noise too little to need another.
# Lines faster than transits only add to the white noise, and may also gain this much for each sample.
SETTLED_GAIN, SETTLED_SHARE = 150.0, 0.04
# A cycle is tried on a star whose variability leaves under this share of what white noise would tell of a
# transit of the usual length.
VARIABLE_SHARE, USUAL_TRANSIT_DAYS = 0.4, 0.12
# A sample measures the noise unless a transit's doubt adds this share to its variance.
DOUBTFUL_SHARE = 0.3
# So many low spikes among held-out bins, and this share of them, are the tips of brief transits.
FEWEST_TIPS, TIP_SHARE = 2, 0.02


@dataclass(frozen=True, eq=False)
class Season:
    """One season's model. Each method that fits returns a new one.

    The flux is the sum of the transits, the steps, the flares, the lines, the cycle, and noise.

    Attributes:
        series: The season's bins.
        transits: The light that the known transits take, which is positive.
        doubt: The variance that their model adds to each bin; infinite where a bin is held out.
        steps: The steps, and the flares of a star that has few.
        flares: Those of a star that has many.
        lines: The narrow lines, whose light is `line_light`.
        cycle: The harmonics of one period, whose light is `cycle_light`.
        weights: Those of each frequency, where red noise leaves the spectrum uneven.
        variance: The white noise of each bin.
        spikes: The bins that are outliers, with the transits and without them.
        red: The red noise.
        is_settled: Whether a round has found no more to add.
    """

    series: Series
    transits: Floats
    doubt: Floats
    steps: tuple[Step, ...] = ()
    flares: Flares | None = None
    lines: tuple[Line, ...] = ()
    line_light: Floats | float = 0.0
    cycle: Cycle | None = None
    cycle_light: Floats | float = 0.0
    weights: SpectralWeights | None = None
    variance: Floats = field(default_factory=lambda: np.zeros(0))
    spikes: Bools | np.bool_ = np.False_
    red: RedNoise | None = None
    is_settled: bool = False

    @cached_property
    def faults(self) -> Floats:
        """Rows of the steps' and flares' light, and of the white variance, jumps and drift that they add."""
        terms = step_terms(self.series.time, self.steps)
        if self.series.is_one_night:
            terms[2, self.series.pauses] += FREE_JUMP * np.var(np.diff(self.series.flux))
        return terms + self.flares.terms if self.flares else terms

    @cached_property
    def flux(self) -> Floats:
        """The flux without every term but the transits."""
        return self.series.flux - self.faults[0] - self.line_light - self.cycle_light

    @cached_property
    def noise(self) -> Noise:
        """The noise of `flux`, in which the transits' bins have their full weight."""
        assert self.red
        return self.red.noise(
            self.series.time, ~self.spikes / (self.variance + self.faults[1]), self.faults[2:]
        )

    def fitted(self) -> "Season":
        """With all terms. A cycle gets its chance early, as its steep sides pass for steps and flares."""
        season = self._with_noise()._settled(FIRST_ROUNDS)
        is_ragged = season.weights or not season.is_settled
        if is_ragged and season._is_variable and (cyclic := self._with_grown_cycle(season._hidden)):
            season = max(season, cyclic, key=lambda each: each._measured_information)
        return season._settled(MAX_ROUNDS, flares=True)

    def filtered(self, fluxes: Floats, noise: Noise, period_days: float | None = None) -> Floats:
        """Each row of fluxes less what the cycle, and the lines at a period's harmonics, explain of it."""
        time, rest = self.series.time, fluxes.copy()
        if self.cycle and noise.weight.any():
            rest -= self.cycle.light(time, rest, noise.weight)
        for row in rest:
            fit_lines(noise, row, self.harmonics(period_days))
        return rest

    def harmonics(self, period_days: float | None) -> list[float]:
        """The frequencies of the lines that cannot be told from a period's harmonics."""
        if not period_days:
            return []
        resolution = period_days / np.ptp(self.series.time)
        turns = ((line.frequency, line.frequency * period_days) for line in self.lines)
        return [frequency for frequency, each in turns if abs(each - round(each)) < resolution / 2]

    @cached_property
    def _rest(self) -> Floats:
        return self.flux + self.transits

    @cached_property
    def _blind(self) -> Noise:
        return self.noise.doubting(self.doubt)

    @cached_property
    def _hidden(self) -> Bools:
        hidden = self.doubt > DOUBTFUL_SHARE * self.variance
        return hidden if np.count_nonzero(~hidden) >= FEWEST_FITTED else np.zeros_like(hidden)

    def _with_noise(self) -> Self:
        """Measured on what the terms leave. Each term that is added lowers it, and uncovers smaller ones."""
        series, rest, relative = self.series, self._rest, self.series.relative_variance
        season = self if self.red else replace(self, variance=white_variance(rest, relative))
        variance, quiet = season.variance, ~(series.spikes(rest, season.variance) | season._hidden)
        if np.count_nonzero(quiet) >= FEWEST_FITTED:
            variance = relative * held(white_variance(rest[quiet], relative[quiet]) / relative[quiet], quiet)
        if self.cycle:
            variance = variance * self.cycle.unrest(series.time, quiet * point_to_point(rest, variance))
        spikes = series.spikes(rest, variance)
        if self.doubt.any():
            spikes &= series.spikes(self.flux, variance)
            out = np.isinf(self.doubt)
            tips = spikes & out & (2 * rest < np.roll(rest, 1) + np.roll(rest, -1))
            spikes &= ~tips | (np.count_nonzero(tips) < max(FEWEST_TIPS, TIP_SHARE * np.count_nonzero(out)))
        weight = ~(spikes | season._hidden) / (variance + self.faults[1])
        red = fit_red_noise(series.time, rest, weight, self.faults[2:], self.red)
        return self._but(variance=variance, spikes=spikes, red=red)

    def _but(self, **changes: object) -> Self:
        """As `replace`, but what rests on unchanged terms is not computed again."""
        season = replace(self, **changes)  # type: ignore[arg-type]
        if season.steps is self.steps and season.flares is self.flares:
            same_noise = season.red is self.red
            kept = ("faults", *("noise", "_blind", "_hidden") * same_noise)
            vars(season).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return season

    def _settled(self, rounds: int, flares: bool = False) -> Self:
        """Rounds of new terms, until none is left that pays for itself."""
        season, time = self, self.series.time
        for _ in range(rounds):
            if flares and season.flares is None and is_flaring(time, season.steps):
                season = season._with_flares()
            if season.is_settled:
                break
            if steps := find_steps(season._blind, season._rest, self._breaks):
                season = season._but(steps=(*season.steps, *steps))
            season, gain, white = season._with_lines()
            if steps or gain > SETTLED_GAIN:
                season = season._with_cycle()._with_noise()
            else:
                samples = int(np.count_nonzero(season.noise.weight * ~season._hidden))
                season = season._but(
                    weights=None
                    if self.series.is_irregular
                    else fit_spectral_weights(white, samples, season.cycle),
                    is_settled=True,
                )
        return season

    @cached_property
    def _breaks(self) -> Ints:
        breaks = np.searchsorted(self.series.time, np.array(self.series.breaks) - 0.5 * self.series.bin_days)
        return breaks[breaks < self.series.time.size]

    def _with_lines(self) -> tuple[Self, float, Spectrum]:
        """Also the new lines' gain, to set against `SETTLED_GAIN`, and the whitened spectrum before them."""
        rest = self._rest.copy()
        lines, white = remove_lines(self._blind, rest, self.series.bin_days, self.series.has_nights)
        if not lines:
            return self, 0.0, white
        season = self._but(lines=(*self.lines, *lines), line_light=self.line_light + self._rest - rest)
        fast = min(SETTLED_GAIN / (SETTLED_SHARE * rest.size), 1.0)
        return (
            season,
            sum(each.gain * (fast if each.frequency > SIDEBANDS_PER_DAY else 1) for each in lines),
            white,
        )

    def _with_cycle(self) -> Self:
        if self.cycle is None:
            return self
        whole = self._rest + self.cycle_light
        return self._but(cycle_light=self.cycle.light(self.series.time, whole[None], self._blind.weight)[0])

    def _with_flares(self) -> Self:
        """All flares fitted together, in place of the steps that they may have made.

        Each fit lowers the noise, which the next one starts afresh with. High spikes may be their peaks.
        """
        assert self.red
        expected = sum(step.is_flare for step in self.steps)
        season = self._but(
            steps=(),
            is_settled=False,
            weights=None,
            red=replace(self.red, walk=FLARE_WALK_SHARE * self.red.walk),
        )
        for _ in range(FLARE_ROUNDS):
            assert season.red
            rest = season._rest + season.faults[0]
            low = season.spikes & (2 * season._rest < np.roll(season._rest, 1) + np.roll(season._rest, -1))
            noise = season.red.noise(self.series.time, ~low / season.variance).doubting(self.doubt)
            season = season._but(flares=(flares := fit_flares(noise, rest, expected)))
            season, expected = season._with_noise()._with_lines()[0]._with_cycle(), flares.heights.size
        return season._with_noise()

    def _with_grown_cycle(self, hidden: Bools) -> Self | None:
        """With the cycle that rules the flux, if one does."""
        if not (grown := grow_cycle(self.series, self._rest, hidden)):
            return None
        return (
            self._but(cycle=grown[0], cycle_light=grown[1])
            ._with_noise()
            ._with_cycle()
            ._with_noise()
            ._settled(FIRST_ROUNDS)
        )

    @cached_property
    def _is_variable(self) -> bool:
        """White noise is measured by fourth differences here, to which a fast star adds little."""
        time, rest = self.series.time, self._rest
        begin = np.arange(0, time.size - 4, time.size // 512 + 1)
        begin = begin[~self._hidden[begin]]
        if begin.size < MIN_SAMPLES:
            return False
        end = np.searchsorted(time, time[begin] + USUAL_TRANSIT_DAYS)
        fourth = np.diff(rest[begin[:, None] + np.arange(5)], 4)[:, 0]
        relative = self.series.relative_variance[begin + 2]
        white = np.mean((end - begin) / relative) / (
            robust_sigma(fourth / np.sqrt(70 * relative)) ** 2 + 1e-30
        )
        return bool(self.noise.window_powers(np.ones(time.size), begin, end).mean() < VARIABLE_SHARE * white)

    @cached_property
    def _measured_information(self) -> float:
        """The inverse variance of a usual transit's depth, from the scatter of boxes."""
        noise, time = self._blind, self.series.time
        begin = np.arange(0, time.size, time.size // 2048 + 1)
        begin = begin[~self._hidden[begin]]
        end = np.searchsorted(time, time[begin] + USUAL_TRANSIT_DAYS)
        # Times that follow a square keep in step with no cycle.
        span = time[-1] - time[0]
        starts = time[0] + span * np.sqrt(np.arange(0.5, span / 2) / (span / 2))
        boxes = (np.searchsorted(starts, time) > np.searchsorted(starts + USUAL_TRANSIT_DAYS, time)).astype(
            np.float64
        )
        flux, seen = self._rest, self.filtered(boxes[None], noise)[0]
        if self.weights:
            flux, seen = (self.weights.flattened(noise, each, self.series.bin_days) for each in (flux, seen))
        kept = noise.solve(boxes) @ seen / (noise.power(boxes) + 1e-30)
        total, power = (
            np.append(0.0, np.cumsum(noise.solve(flux))),
            noise.window_powers(np.ones(time.size), begin, end),
        )
        scatter = robust_sigma((total[end] - total[begin]) / np.sqrt(power + 1e-30))
        return float(kept**2 * power.mean() / (scatter**2 + 1e-30))
