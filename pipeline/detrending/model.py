"""One model of a star: its transits, steps, flares, lines and cycle, under one model of its noise.

It is a function of the bins and of the transits that it is told of, and is fitted afresh whenever those
change. So nothing that an earlier fit took for a fault or for variability stays taken. Slow variability is
not subtracted: it stays in the noise model, where it cannot eat into a transit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import pdtrc

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.campaigns import SEASON_GAP_DAYS
from trufas.pipeline.detrending.lines import SIDEBANDS_PER_DAY
from trufas.pipeline.detrending.season import Season
from trufas.pipeline.detrending.steps import FLARE_DECAY_DAYS, Step
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.whitening import FREE_JUMP, Noise

# A season with fewer bins than this cannot measure its own noise, and goes with its neighbour.
MIN_SEASON_BINS = 200
# A star with more lines than this at the frequencies of transits is left with longer tails of noise.
BUSY_LINES = 12
# Gaussian noise makes spikes of a third of this share of the bins.
HIT_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Transits:
    """What a model is told of transits: the `light` that they take, and the variance, or `doubt`, of that."""

    light: Floats
    doubt: Floats

    @classmethod
    def held_out(cls, rows: Bools) -> Self:
        """Transits of any shape in these bins."""
        return cls(np.zeros(rows.size), np.where(rows, np.inf, 0.0))

    @classmethod
    def none(cls, series: Series) -> Self:
        """No transits."""
        return cls.held_out(np.zeros(series.time.size, np.bool_))

    def sure_in(self, rows: Bools) -> Self:
        """With no doubt in these bins."""
        return replace(self, doubt=np.where(rows, 0.0, self.doubt))

    def __add__(self, other: "Transits") -> "Transits":
        return Transits(self.light + other.light, self.doubt + other.doubt)


@dataclass(frozen=True, eq=False)
class StarModel:
    """A `series`, and the fit to each of its `seasons`."""

    series: Series
    seasons: tuple[Season, ...]

    @cached_property
    def flux(self) -> Floats:
        """Relative flux with its transits and its slow variability, and without the other terms."""
        return np.concatenate([season.flux for season in self.seasons])

    @cached_property
    def noise(self) -> Noise:
        """That of `flux`. Spikes have no weight, and the level is free between seasons."""
        if len(self.seasons) == 1:
            return self.seasons[0].noise
        names = ("weight", "walk", "drift", "jump")
        terms = (np.concatenate([getattr(each.noise, name) for each in self.seasons]) for name in names)
        noise = Noise(self.series.time, *terms)
        noise.jump[[rows.start for rows, _ in self._parts()][1:]] = FREE_JUMP / noise.weight.max()
        return noise

    @cached_property
    def starlight(self) -> Floats:
        """The flux without its steps and flares, but with its lines and its cycle."""
        return self.series.flux - np.concatenate([season.faults[0] for season in self.seasons])

    @property
    def periodic_lights(self) -> list[Floats]:
        """The light of the lines and the cycle together, and of each alone if there are both."""
        lines = np.concatenate([each.line_light + np.zeros(each.flux.size) for each in self.seasons])
        whole = self.starlight - self.flux
        both = any(each.cycle and each.lines for each in self.seasons)
        return [whole, whole - lines, lines] if both else [whole]

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Those of all seasons."""
        return tuple(
            replace(step, index=step.index + rows.start)
            for rows, each in self._parts()
            for step in each.steps
        )

    @cached_property
    def flare_heights(self) -> Floats:
        """Those of a star that has many."""
        return np.concatenate([season.flares.heights if season.flares else [] for season in self.seasons])

    @property
    def is_hit(self) -> bool:
        """Whether steps or spikes show that particles hit the star's pixels."""
        return bool(self.steps or np.mean(self.noise.weight == 0) > HIT_SHARE)

    @property
    def is_filtered(self) -> bool:
        """Whether a cycle or spectral weights change the shape in which the search sees a transit."""
        return any(season.cycle or season.weights for season in self.seasons)

    @cached_property
    def is_busy(self) -> bool:
        """Whether much stellar variability was fitted, which leaves the noise with longer tails."""
        return self.is_filtered or any(
            season.flares or sum(1 < line.frequency < SIDEBANDS_PER_DAY for line in season.lines) > BUSY_LINES
            for season in self.seasons
        )

    def harmonics_chance(self, period_days: float, k: int) -> float:
        """How often chance puts as many lines at the harmonics that `k` times a period adds to its own."""
        count = sum(
            len(each.harmonics(k * period_days)) - len(each.harmonics(period_days)) for each in self.seasons
        )
        rate = sum(len(each.lines) / np.ptp(each.series.time) for each in self.seasons if each.lines)
        return float(pdtrc(count - 1, rate * (k - 1) * period_days)) if count > 1 else 1.0

    def noise_beside(self, others: Transits) -> Noise:
        """The noise, blind to the bins in which these transits are less sure than the white noise."""
        return self.noise.without(others.doubt > 1 / (self.noise.weight + 1e-300))

    def view(self, others: Transits, weighted: bool = True) -> View:
        """What is left to search beside these transits. Spectral weights would make a strong one ring."""
        noise, flux = self.noise_beside(others), self.flux + others.light
        return View(
            self._weighted(flux[None], noise)[0] if weighted else flux, noise, self.series.exposure_days
        )

    def solved_with(
        self, others: Transits, template: Floats, period_days: float | None
    ) -> tuple[View, float]:
        """The view after one joint fit of a transit's depth and of the terms that could explain it.

        Also returns the share of the transit's chi-square that those terms cannot take. Steps and flares need
        no columns, as the noise model leaves their heights free.
        """
        noise, rows = self.noise_beside(others), np.array([self.flux + others.light, template])
        if not (self.is_filtered or any(season.harmonics(period_days) for season in self.seasons)):
            return View(rows[0], noise, self.series.exposure_days), 1.0
        for part, season in self._parts():
            rows[:, part] = season.filtered(rows[:, part], noise.part(part), period_days)
        (flux, rest), solved = self._weighted(rows, noise), noise.solve(template)
        whole = solved @ template + 1e-30
        power = max(solved @ rest, 0.01 * whole)
        flux += (solved @ flux) / power * (template - rest)
        return View(flux, noise, self.series.exposure_days), float(power / whole)

    def without_steps(self, rows: Bools) -> Self:
        """With the light of the steps in these bins given back, but not that of flares."""
        seasons = (
            replace(
                each,
                steps=tuple(
                    step
                    for step in each.steps
                    if (step.decay_days < FLARE_DECAY_DAYS and step.height > 0)
                    or not rows[part.start + step.index]
                ),
            )
            for part, each in self._parts()
        )
        return replace(self, seasons=tuple(seasons))

    def _weighted(self, fluxes: Floats, noise: Noise) -> Floats:
        for rows, season in self._parts():
            if season.weights:
                own = noise.part(rows)
                fluxes[:, rows] = [
                    season.weights.flattened(own, row, self.series.bin_days) for row in fluxes[:, rows]
                ]
        return fluxes

    def _parts(self) -> Iterator[tuple[slice, Season]]:
        first = 0
        for season in self.seasons:
            yield slice(first, first := first + season.series.time.size), season


def fit_star(series: Series, transits: Transits | None = None, steps: Sequence[Step] = ()) -> StarModel:
    """Fit each observing season by itself, beside these transits and from these steps on."""
    transits = transits or Transits.none(series)
    seasons = []
    for rows in _season_rows(series):
        own = tuple(
            replace(each, index=each.index - rows.start)
            for each in steps
            if rows.start <= each.index < rows.stop
        )
        part = series if rows.stop - rows.start == series.time.size else series.part(rows)
        seasons.append(Season(part, transits.light[rows], transits.doubt[rows], own).fitted())
    return StarModel(series, tuple(seasons))


def _season_rows(series: Series) -> Iterator[slice]:
    for campaign in series.campaigns.rows:
        bounds = [campaign.start]
        for gap in np.flatnonzero(np.diff(series.time[campaign]) > SEASON_GAP_DAYS) + campaign.start + 1:
            if min(gap - bounds[-1], campaign.stop - gap) >= MIN_SEASON_BINS:
                bounds.append(int(gap))
        yield from (slice(*pair) for pair in pairwise([*bounds, campaign.stop]))
