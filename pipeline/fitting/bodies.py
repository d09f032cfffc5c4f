"""Every body that fits a transit, and how probable each is.

At one depth the bodies form a line, from a small one that crosses the star's middle to one as large as the
star that grazes it. Weak transits allow all of that line, so it is summed on a grid and not fitted: by place
on the line, by the transit's width, and by the limb darkening. The depth is linear, and is solved for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from trufas.pipeline.arrays import Floats, kernel, running_sums
from trufas.pipeline.fitting.profile import Profile
from trufas.pipeline.limb_darkening import hidden_lights, limb_darkening, ratios_for
from trufas.pipeline.star import SOLAR_ORBIT_RADII, StarProperties
from trufas.pipeline.transit import Transit, orbit_angle

PLACES, WIDTHS, PHASES = 16, 13, 96
# One sigma of the factor on the usual limb darkening, and the steps of it that are summed.
LIMB_DOUBT, LIMB_STEPS = 0.2, np.linspace(-2.5, 2.5, 15)
# Places this far under the best, in the log of the likelihood, need no finer grid.
_NEGLIGIBLE = 8.0
_DEEPEST = 0.95
# 68 % of a normal distribution lie under this many sigma.
_ONE_SIGMA_SHARE = 0.4753


@dataclass(frozen=True, eq=False)
class Bodies:
    """A grid of bodies. `weight` is by place, width and limb darkening, and the rest broadcast to it.

    Attributes:
        weight: The probability, if orbits lie at random and radius ratios are log-uniform.
        prior: The same for each place, before the data.
        ratio: The radius over the star's.
        ratio_doubt: One sigma of its logarithm, from the depth's error.
        impact: The impact parameter.
        duration_days: First to last contact.
        period_days: The period, if there is one.
        ingress: For each place, the ingress's share of half the duration: 1 if the body only grazes.
    """

    weight: Floats
    prior: Floats
    ratio: Floats
    ratio_doubt: float
    impact: Floats
    duration_days: Floats
    period_days: float | None
    ingress: Floats

    @cached_property
    def orbit_radii(self) -> Floats:
        """The radius of a circular orbit over the star's. It needs a period."""
        assert self.period_days
        angle = np.minimum(np.pi * self.duration_days / self.period_days, np.pi / 2)
        chord = np.maximum((1 + self.ratio) ** 2 - self.impact**2, 1e-4)
        return np.sqrt(chord / np.sin(angle) ** 2 + self.impact**2)

    @cached_property
    def density(self) -> Floats:
        """The density of the star, in the Sun's, that such an orbit implies."""
        assert self.period_days
        return (self.orbit_radii / SOLAR_ORBIT_RADII) ** 3 / self.period_days**2

    @cached_property
    def _likely(self) -> Floats:
        return np.where(self.weight > 1e-7, self.weight, 0.0)

    def quantiles(self, values: Floats, *sigmas: float) -> Floats:
        """The values that lie these many sigma from the median."""
        return np.interp(ndtr(sigmas), *self._distribution(values))

    def estimate(self, values: Floats) -> tuple[float, float]:
        """The median, and the distance from it within which 68 % lie."""
        middle = self.quantiles(values, 0)[0]
        return float(middle), float(self.quantiles(np.abs(values - middle), _ONE_SIGMA_SHARE)[0])

    def orbit_quantile(self, sigma: float) -> float:
        """That of `orbit_radii`. Most tests ask for one, or for the density that follows from it."""
        return float(np.interp(ndtr(sigma), *self._orbits))

    def density_quantile(self, sigma: float) -> float:
        """That of `density`."""
        assert self.period_days
        return (self.orbit_quantile(sigma) / SOLAR_ORBIT_RADII) ** 3 / self.period_days**2

    @cached_property
    def _orbits(self) -> tuple[Floats, Floats]:
        return self._distribution(self.orbit_radii)

    def _distribution(self, values: Floats) -> tuple[Floats, Floats]:
        """The probability below each of the distinct values, and those, ascending."""
        # Most values are the same along some axis, so there are far fewer to sort than there are bodies.
        shape = np.broadcast_shapes(np.shape(values), (1, 1, 1))
        weight = self._likely.sum(axis=tuple(n for n in range(3) if shape[n] == 1), keepdims=True)
        some, weight = np.reshape(values, shape)[weight > 0], weight[weight > 0]
        order = np.argsort(some)
        some, weight = some[order], weight[order]
        first = np.flatnonzero(np.diff(some, prepend=-np.inf))
        weight = np.add.reduceat(weight, first)
        return running_sums(weight)[1:] - weight / 2, some[first]

    def given(self, likelihood: Floats) -> Self:
        """The same bodies, with this further evidence."""
        weight = self.weight * likelihood + 1e-300
        return replace(self, weight=weight / weight.sum())


def fit_bodies(profile: Profile, transit: Transit, star: StarProperties) -> Bodies:
    """Sum over the line of bodies three times, each on a grid that is finer where the last found them."""
    grid = _Grid(profile, transit, star)
    depth = float(np.clip(transit.depth / grid.undiluted, 1e-6, _DEEPEST))
    # A place is minus the log of how far the body reaches into the star, as a share of both radii.
    last = max(-np.log(0.85 * depth ** (2 / 3)), 0.3)
    places = coarse = last * np.linspace(0, 1, PLACES)
    width = np.log(transit.ephemeris.duration_days * transit.profile.mean())
    depths, widths, spreads = np.full(PLACES, depth), np.full(PLACES, width), np.full(PLACES, 0.13)
    for _ in range(3):
        bodies, logs, found = grid.evaluate(places, depths, widths, spreads)
        near = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        fine = np.linspace(
            places[max(near[0] - 1, 0)], places[min(near[-1] + 1, places.size - 1)], PLACES + 3
        )
        before, places = places, np.unique(np.round(np.append(coarse, fine[1:-1]), 6))
        depths, widths, spreads = (np.interp(places, before, each) for each in found)
    return bodies


def _running(curves: Floats) -> Floats:
    """The integral from the centre, over a half-duration of 1."""
    means = (curves[..., 1:] + curves[..., :-1]) / (2 * (curves.shape[-1] - 1))
    return np.concatenate([np.zeros_like(curves[..., :1]), np.cumsum(means, axis=-1)], axis=-1)


@kernel
def _in_cells(totals: Floats, halves: Floats, edges: Floats) -> Floats:
    """Each place's curve, stretched to each of its half-durations and averaged over the cells."""
    means, steps = np.empty((*halves.shape, edges.size - 1)), totals.shape[1] - 1
    for place in range(halves.shape[0]):
        for width in range(halves.shape[1]):
            half, before = halves[place, width], 0.0
            for cell in range(edges.size - 1):
                at = min(edges[cell + 1] / half * steps, steps - 1e-9)
                low, high = totals[place, int(at)], totals[place, int(at) + 1]
                total = low + (at - int(at)) * (high - low)
                means[place, width, cell] = (total - before) * half / (edges[cell + 1] - edges[cell])
                before = total
    return means


class _Grid:
    def __init__(self, profile: Profile, transit: Transit, star: StarProperties) -> None:
        self.profile, self.period_days = profile, transit.ephemeris.period_days
        self.limb, self.undiluted = limb_darkening(star.teff_k), 1 - (star.dilution or 0.0)
        angle = orbit_angle(transit.ephemeris)
        # How far along its chord the body is, at each step of time.
        self.along = np.sin(angle * np.linspace(0, 1, PHASES + 1)) / np.sin(angle)

    def evaluate(
        self, places: Floats, depths: Floats, widths: Floats, spreads: Floats
    ) -> tuple[Bodies, Floats, tuple[Floats, Floats, Floats]]:
        """The bodies; each place's log-likelihood; and its depth, log width and the spread of that."""
        chords = -np.expm1(-places)
        ratios = ratios_for(depths, chords, *self.limb)
        impacts = chords * (1 + ratios)
        distances = (1 + ratios[:, None]) * np.sqrt(
            chords[:, None] ** 2 + np.outer(1 - chords**2, self.along**2)
        )
        lights = hidden_lights(distances, ratios, *self.limb) * self.undiluted
        totals = _running(lights)
        logs = widths[:, None] + spreads[:, None] * np.linspace(-3.5, 3.5, WIDTHS)
        # The width is the transit's area over its depth, which the data fix whatever the shape.
        durations = np.exp(logs) * (lights[0, :, :1] / totals[0, :, -1:])
        scale, power = self._solve(totals, durations)
        gain = 0.5 * (scale**2 * power - LIMB_STEPS**2)
        peaks = gain.max(axis=(1, 2))
        within = np.exp(gain - peaks[:, None, None])
        likelihood = peaks + np.log(within.sum(axis=(1, 2)) * spreads)
        within /= within.sum(axis=(1, 2), keepdims=True)

        scales, by_width = np.sum(within * scale, axis=(1, 2)), within.sum(axis=2)
        centres = np.sum(by_width * logs, axis=1)
        scatter = np.sqrt(np.sum(by_width * (logs - centres[:, None]) ** 2, axis=1))
        # A peak at the grid's edge lies beyond it.
        least = spreads * np.where(by_width[:, [0, -1]].sum(axis=1) > 0.1, 1.0, 0.2)
        central = lights[0, :, 0] / self.undiluted
        found = (np.clip(central * scales, 1e-7, _DEEPEST), centres, np.clip(scatter, least, 0.3))

        larger = hidden_lights(impacts[:, None], ratios * 1.0001, *self.limb)[0, :, 0]
        growth = np.maximum(np.log(larger / central) / 1e-4, 0.5)
        prior = np.maximum(np.gradient(impacts), 1e-9) / growth
        prior[[0, -1]] /= 2
        weight = within * (prior * np.exp(likelihood - likelihood.max()))[:, None, None]
        weight /= weight.sum()
        inside = np.maximum((1 - ratios) ** 2 - impacts**2, 0) / ((1 + ratios) ** 2 - impacts**2)
        bodies = Bodies(
            weight=weight,
            prior=prior / prior.sum(),
            ratio=ratios[:, None, None] * np.sqrt(scale),
            ratio_doubt=float(np.sum(weight * 0.5 / (scale * np.sqrt(power)))),
            impact=impacts[:, None, None],
            duration_days=durations[:, :, None],
            period_days=self.period_days,
            ingress=1 - np.sqrt(inside),
        )
        return bodies, likelihood, found

    def _solve(self, totals: Floats, durations: Floats) -> tuple[Floats, Floats]:
        """The factor on each body's depth that fits best, and its inverse variance."""
        profile, limb = self.profile, LIMB_DOUBT * LIMB_STEPS
        usual, change = (_in_cells(each, durations / 2, profile.edges) for each in totals)
        weighted = usual @ profile.products
        terms = ((weighted, usual), (2 * weighted, change), (change @ profile.products, change))
        power = 1e-12 + np.stack([np.vecdot(*each) for each in terms], axis=2) @ limb ** np.arange(3)[:, None]
        match = (usual @ profile.matches)[:, :, None] + (change @ profile.matches)[:, :, None] * limb
        return np.clip(match / power, 0.01, 100.0), np.maximum(power, 1e-12)
