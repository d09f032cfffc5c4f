"""Flight-data cleaning: take out spikes, steps, flares and lines, and measure the noise that is left.

Slow variability is not subtracted. It stays in the noise model, where it cannot eat into a transit.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trufas.pipeline.arrays import Bools, Floats, robust_sigma
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.cycle import find_cycle
from trufas.pipeline.cleaning.photometry import MIN_SAMPLES, SEASON_GAP_DAYS
from trufas.pipeline.cleaning.season import Season
from trufas.pipeline.cleaning.steps import Step
from trufas.pipeline.cleaning.whitening import FREE_JUMP, Noise

MIN_SEASON_BINS = 200
BUSY_LINES = 12
# A star is restless if its variability leaves less than this share of what white noise would tell of a dip.
RESTLESS_SHARE, USUAL_DIP_DAYS = 0.4, 0.12
# A cycle that tells this many times more of a dip than hasty rounds do is not compared with full ones.
CLEAR_GAIN = 5.0


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A cleaned series.

    Attributes:
        flux: Relative flux without the faults, with its transits and its slow variability.
        noise: The model of what is left; spikes have no weight in it.
        steps: The steps and flares that were removed.
    """

    flux: Floats
    noise: Noise
    steps: tuple[Step, ...]
    _seasons: tuple[Season, ...]

    @property
    def dips(self) -> Bools:
        """The samples that the cleaning took for dips, and learnt nothing from."""
        return np.concatenate([season.dips for season in self._seasons])

    @property
    def own_light(self) -> Floats:
        """The flux without its steps and flares, but with its lines and its cycle."""
        return np.concatenate([season.series.flux - season.faults for season in self._seasons])

    @property
    def flare_heights(self) -> Floats:
        """Those of a star that has many."""
        return np.concatenate([season.flares.heights if season.flares else [] for season in self._seasons])

    @property
    def is_busy(self) -> bool:
        """Whether much of the star's own light was fitted, which leaves its noise with longer tails."""
        return self.is_filtered or any(
            season.flares or season.slow_lines > BUSY_LINES for season in self._seasons
        )

    @property
    def is_filtered(self) -> bool:
        """Whether the star has a cycle or humps, so that the search sees a dip otherwise than it is."""
        return any(season.cycle or season.humps for season in self._seasons)

    def filtered(self, fluxes: Floats, noise: Noise, cycles: bool = True) -> Floats:
        """Each row of fluxes as the search sees it: less what the cycle explains, its humps flattened."""
        rest, first = fluxes.copy(), 0
        for season in self._seasons:
            rows, first = slice(first, first + season.time.size), first + season.time.size
            if cycles and season.cycle and noise.weight[rows].any():
                rest[:, rows] -= season.cycle.light(season.time, rest[:, rows].copy(), noise.weight[rows])
            if season.humps:
                own = noise if season.time.size == rest.shape[1] else noise.part(rows)
                rest[:, rows] = [
                    season.humps.flattened(own, row, season.series.bin_days) for row in rest[:, rows]
                ]
        return rest


def clean(series: Series, protected: Bools | None = None) -> Cleaned:
    """Clean each observing season by itself. Nothing is learnt from `protected` samples: known transits."""
    bounds = [0]
    for gap in np.flatnonzero(np.diff(series.time) > SEASON_GAP_DAYS) + 1:
        if min(gap - bounds[-1], series.time.size - gap) >= MIN_SEASON_BINS:
            bounds.append(int(gap))
    protected = np.zeros(series.time.size, np.bool_) if protected is None else protected
    seasons = (slice(*pair) for pair in pairwise([*bounds, series.time.size]))
    return _joined([_clean_season(series.part(rows), protected[rows]) for rows in seasons])


def clean_further(cleaned: Cleaned, protected: Bools) -> Cleaned:
    """Go on from an earlier cleaning with more samples protected. What it removed stays removed."""
    parts = np.split(protected, np.cumsum([season.time.size for season in cleaned._seasons[:-1]], dtype=int))
    return _joined(
        [_cleaned(season.copy(), part) for season, part in zip(cleaned._seasons, parts, strict=True)]
    )


def _cleaned(season: Season, protected: Bools) -> Cleaned:
    noise = season.clean(protected)
    return Cleaned(season.flux, noise, tuple(season.steps), (season,))


def _clean_season(series: Series, protected: Bools) -> Cleaned:
    """A star that stays restless is cleaned with its cycle taken out too, and the better one is kept."""
    season = Season(series, hasty=True)
    plain = _cleaned(season, protected)
    ragged = season.humps or season.flares or not season.settled
    if not season.is_stepping and not (
        ragged and _dip_information(plain.noise) < RESTLESS_SHARE * _white_information(series, plain.flux)
    ):
        return plain
    options = []
    if cycle := find_cycle(series, season.protected):
        options.append(cyclic := _cleaned(Season(series, cycle, season.protected), protected))
        if season.is_stepping and _measured_information(cyclic) > CLEAR_GAIN * _measured_information(plain):
            return cyclic
    if season.is_stepping:
        plain = _cleaned(Season(series), protected)
    return max(plain, *options, key=_measured_information) if options else plain


def _dip_information(noise: Noise) -> float:
    """The inverse variance of a usual dip's depth, as modelled."""
    begin = np.arange(0, noise.time.size, noise.time.size // 64 + 1)
    end = np.searchsorted(noise.time, noise.time[begin] + USUAL_DIP_DAYS)
    return float(noise.window_powers(np.ones(noise.time.size), begin, end).mean())


def _white_information(series: Series, flux: Floats) -> float:
    """The same for the white noise alone. A fast star adds little to the fourth differences used."""
    begin = np.arange(0, flux.size - 4, flux.size // 512 + 1)
    if begin.size < MIN_SAMPLES:
        return 0.0
    samples = np.searchsorted(series.time, series.time[begin] + USUAL_DIP_DAYS) - begin
    fourth, relative = (
        np.diff(flux[begin[:, None] + np.arange(5)], 4)[:, 0],
        series.relative_variance[begin + 2],
    )
    return float(np.mean(samples / relative) / (robust_sigma(fourth / np.sqrt(70 * relative)) ** 2 + 1e-30))


def _measured_information(cleaned: Cleaned) -> float:
    """The same as the search would find it, from dips at scattered times and the scatter of their matches."""
    noise, size = cleaned.noise, cleaned.flux.size
    begin = np.arange(0, size, size // 2048 + 1)
    end = np.searchsorted(noise.time, noise.time[begin] + USUAL_DIP_DAYS)
    # Times that follow a square keep in step with no cycle.
    span = noise.time[-1] - noise.time[0]
    starts = noise.time[0] + span * np.sqrt(np.arange(0.5, span / 2) / (span / 2))
    dips = (
        np.searchsorted(starts, noise.time) > np.searchsorted(starts + USUAL_DIP_DAYS, noise.time)
    ).astype(np.float64)
    flux, seen = cleaned.filtered(np.array([cleaned.flux, dips]), noise)
    kept = noise.solve(dips) @ seen / (noise.power(dips) + 1e-30)
    total, power = (
        np.append(0.0, np.cumsum(noise.solve(flux))),
        noise.window_powers(np.ones(size), begin, end),
    )
    scatter = robust_sigma((total[end] - total[begin]) / np.sqrt(power + 1e-30))
    return float(kept**2 * power.mean() / (scatter**2 + 1e-30))


def _joined(parts: list[Cleaned]) -> Cleaned:
    if len(parts) == 1:
        return parts[0]
    seasons = [part._seasons[0] for part in parts]
    bounds = np.cumsum([0] + [season.time.size for season in seasons[:-1]])
    terms = (
        np.concatenate([getattr(p.noise, term) for p in parts])
        for term in ("weight", "walk", "drift", "jump")
    )
    noise = Noise(np.concatenate([season.time for season in seasons]), *terms)
    noise.jump[bounds[1:]] = FREE_JUMP / noise.weight.max()
    steps = [
        Step(step.index + first, step.height, step.decay_days)
        for first, part in zip(bounds, parts, strict=True)
        for step in part.steps
    ]
    return Cleaned(np.concatenate([part.flux for part in parts]), noise, tuple(steps), tuple(seasons))
