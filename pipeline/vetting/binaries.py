"""One small test for each way in which a real eclipse may not be a planet's."""

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detection.events import ODD_EVEN_SIGMA
from trufas.pipeline.fitting.bodies import Bodies
from trufas.pipeline.results import VettingTest
from trufas.pipeline.star import EARTH_RADII_A_SUN, StarProperties, usual_radius, usual_teff_k
from trufas.pipeline.vetting.evidence import Evidence, at_most

V_INGRESS, V_DEPTH = 0.82, 0.01
# The transit of 22 Earth radii across the Sun. A giant planet of 16 may hide more of a red dwarf.
DEEPEST_PLANET, GIANT_REARTH = 0.05, 16.0
# The largest planets have 22 Earth radii, and a star's radius may be off by a third.
LARGEST_REARTH = 30.0
# An eccentric orbit, or a radius that is wrong by two, changes the density by about eight.
DENSITY_FACTOR = 25.0
COLOUR_SIGMA, COLOUR_SHARE = 4.0, 0.2
# Other stars in the aperture put the centre of its light up to this far from the target.
CENTROID_PIXELS, CENTROID_SIGMA = 1.0, 4.0
# Set by `benchmarks.pixels --seed 8100`.
OFFSET_SIGMA = 4.0
WAVE_SIGMA = 4.0
# A brown dwarf's mass over its star's, and the tide's light for each unit of that times (R/a)^3.
HEAVIEST_SHARE, TIDE_LIGHT = 0.08, 1.3
# The brightest day side: its geometric albedo, and its temperature over the star's at one stellar radius.
ALBEDO, DAY_SIDE = 0.4, (2 / 3) ** 0.25
# hc/k over a wavelength of 800 nm.
BAND_K = 18_000.0


def star_radii(bodies: Bodies, star: StarProperties) -> Floats:
    """The star's radius, or that of a usual star of the density that each body implies, or the Sun's."""
    if star.radius_rsun or not bodies.period_days:
        return np.array(star.radius_rsun or 1.0)
    return usual_radius(bodies.density)


def _star_radius(bodies: Bodies, star: StarProperties, sigma: float = 0.0) -> float:
    if star.radius_rsun or not bodies.period_days:
        return star.radius_rsun or 1.0
    return float(usual_radius(bodies.density_quantile(-sigma)))


def _closest_orbit(bodies: Bodies) -> float:
    return max(bodies.orbit_quantile(-1), 1.5)


def occultation_share(evidence: Evidence, bodies: Bodies) -> float:
    """The deepest secondary that a planet's reflected light and heat make, as a share of its transit."""
    star, orbit = evidence.photometry.star, _closest_orbit(bodies)
    teff = star.teff_k or 1.15 * usual_teff_k(_star_radius(bodies, star))
    heat = np.expm1(BAND_K / teff) / np.expm1(min(BAND_K / teff * np.sqrt(orbit) / DAY_SIDE, 100.0))
    return float(0.005 + ALBEDO / orbit**2 + heat)


def odd_even(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The difference between odd and even depths, in sigma; at half the period where that was found first."""
    halved = evidence.signal.halved_sigma if evidence.phases.half.snr > evidence.phases.half.limit else 0.0
    return at_most("odd_even", max(abs(evidence.signal.events.odd_even_sigma), halved), ODD_EVEN_SIGMA)


def secondary(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The S/N of a second event in the fold, less what a planet's occultation could make of it."""
    second = evidence.phases.secondary
    allowed = occultation_share(evidence, bodies) * evidence.signal.fit.transit.depth
    # The allowance is generous already, so an event need pass it by little.
    share = min(2 * max(1 - allowed / second.depth, 0.0), 1.0) if second.depth > 0 else 1.0
    return at_most("secondary", share * second.snr, second.limit)


def v_shape(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The ingress's share of a deep event's half-duration, less one sigma. A shallow V may be a planet."""
    fit = evidence.signal.fit
    deep = evidence.photometry.absolute_depths and fit.transit.depth > V_DEPTH
    return at_most(
        "v_shape", bodies.quantiles(bodies.ingress[:, None, None], -1)[0] if deep else None, V_INGRESS
    )


def too_deep(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The depth, corrected for dilution."""
    star = evidence.photometry.star
    depth = evidence.signal.fit.transit.depth / (1 - (star.dilution or 0.0))
    giant = 1.2 * (GIANT_REARTH / EARTH_RADII_A_SUN / _star_radius(bodies, star, 2)) ** 2
    return at_most(
        "too_deep", depth if evidence.photometry.absolute_depths else None, max(DEEPEST_PLANET, giant)
    )


def too_large(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The body's radius in the Earth's, less two sigma."""
    radii = star_radii(bodies, evidence.photometry.star)
    if not evidence.photometry.absolute_depths:
        return at_most("too_large", None, LARGEST_REARTH)
    return at_most(
        "too_large", bodies.quantiles(bodies.ratio * radii * EARTH_RADII_A_SUN, -2)[0], LARGEST_REARTH
    )


def density(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """The factor between the star's density and the nearest that the events allow within two sigma."""
    if (known := evidence.photometry.star.density) is None:
        return at_most("density", None, DENSITY_FACTOR)
    low, high = bodies.density_quantile(-2), bodies.density_quantile(2)
    return at_most("density", max(low / known, known / high, 1.0), DENSITY_FACTOR)


def _wave_sigma(evidence: Evidence, bodies: Bodies, harmonic: int, allowed: float) -> float | None:
    """By how many sigma a wave that is lowest in the events exceeds what a planet makes.

    One that not even a star could raise from the fitted orbit is put down to spots that turn in step.
    """
    if (waves := evidence.waves) is None:
        return None
    orbit, height = bodies.orbit_quantile(0), waves.in_phase[harmonic]
    heat = 0.0 if harmonic else 3 * evidence.signal.fit.transit.depth / orbit
    if height > 2 * TIDE_LIGHT / orbit**3 + heat:
        return None
    return max(
        float((height - allowed) / (np.hypot(waves.error[harmonic], 0.5 * waves.across[harmonic]) + 1e-12)),
        0.0,
    )


def reflection(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """A wave at the period, in sigma: a heated star, or the tides of twins seen at half of theirs."""
    allowed = 0.5 * occultation_share(evidence, bodies) * evidence.signal.fit.transit.depth
    return at_most("reflection", _wave_sigma(evidence, bodies, 0, allowed), WAVE_SIGMA)


def ellipsoidal(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """A wave at half the period, in sigma: the tide that a companion as heavy as a star raises."""
    orbit = _closest_orbit(bodies)
    return at_most(
        "ellipsoidal", _wave_sigma(evidence, bodies, 1, TIDE_LIGHT * HEAVIEST_SHARE / orbit**3), WAVE_SIGMA
    )


def colour(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """By how many sigma the depth in a colour differs from white's, beyond what limb darkening allows."""
    allowed = COLOUR_SHARE * evidence.signal.fit.transit.depth
    sigmas = (max(abs(depth) - allowed, 0) / error for depth, error in evidence.colour_depths)
    return at_most("colour", max(sigmas, default=None), COLOUR_SIGMA)


def centroid(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """By how many sigma the light moves further in the events than the target's own dimming can move it."""
    if not evidence.centroid_shifts or not evidence.photometry.absolute_depths:
        return at_most("centroid", None, CENTROID_SIGMA)
    shifts, errors = np.transpose(evidence.centroid_shifts)
    shift = np.linalg.norm(shifts) + 1e-30
    excess = shift - CENTROID_PIXELS * evidence.signal.fit.transit.depth
    return at_most(
        "centroid", max(excess / (np.linalg.norm(errors * shifts) / shift + 1e-30), 0.0), CENTROID_SIGMA
    )


def pixel_offset(evidence: Evidence, bodies: Bodies) -> VettingTest:
    """By how many sigma the light is lost away from the target."""
    return at_most("pixel_offset", evidence.source.sigma if evidence.source else None, OFFSET_SIGMA)


SINGLE_TESTS = (v_shape, too_deep, too_large, colour, centroid)
PERIODIC_TESTS = (odd_even, secondary, *SINGLE_TESTS, density, ellipsoidal, reflection)


def binary_tests(evidence: Evidence, bodies: Bodies) -> tuple[VettingTest, ...]:
    """Every one that applies to a signal of this kind."""
    tests = PERIODIC_TESTS if evidence.period_days else SINGLE_TESTS
    return tuple(
        test(evidence, bodies) for test in (*tests, *[pixel_offset] * bool(evidence.photometry.pixels))
    )
