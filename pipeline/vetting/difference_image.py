"""Where on the sky the light is lost: the image out of transit less that in transit.

Its noise is measured on the same differences at other times, so it includes the jitter of the pointing and
the variability of every star in the stamp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from trufas.pipeline.arrays import SECONDS_PER_DAY, Bools, Floats
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.pixels import REACH_PIXELS, Stamp

# In durations: the middle of a transit that counts as inside it, and the flank on each side of it.
INSIDE, FLANK = 0.8, 1.5
# So many patterns of noise are shared among pixels: two of the pointing's, and the stars' variability.
MODES = 4
FEWEST_CONTROLS, MOST_CONTROLS = 12, 300
# A difference image of a lower S/N cannot place its source.
LEAST_SNR = 3.0
# The error that the astrometry and a round model of the star's image leave, in pixels.
SYSTEMATIC_PIXELS = 0.12
# That model is trusted to this share of the image's peak.
SHAPE_DOUBT = 0.05
# The star's own image may lie this many pixels from its catalogued place. Further off, it is a neighbour's.
OWN_IMAGE_PIXELS = 0.7
# Kepler's and TESS's pixels fill at about twice and 1.3 times this many electrons a second, and then bleed.
NEARLY_FULL, NEARLY_FULL_PIXELS, FLAT_TOP = 8e4, 0.35, 0.9
_WIDTHS_PIXELS = np.geomspace(0.35, 1.6, 12)


@dataclass(frozen=True, eq=False)
class DifferenceImage:
    """One stamp's images. Each is flat, and holds only the pixels that were `collected`.

    Attributes:
        target: The star's mean column and row in the transits.
        outside: The mean image beside the transits.
        lost: That image less the mean one in transit.
        noise: Draws of the noise in `lost`, one a row.
    """

    stamp: Stamp
    collected: Bools
    target: Floats
    outside: Floats
    lost: Floats
    noise: Floats

    @cached_property
    def whitening(self) -> Floats:
        """The matrix that takes an image to one whose noise is white, and drops its level."""
        scatter = np.sqrt(np.mean(self.noise**2, axis=0)) + 1e-30
        modes = np.linalg.svd(self.noise / scatter, full_matrices=False)[2][
            : min(MODES, len(self.noise) // 8)
        ]
        shared = self.noise / scatter @ modes.T @ modes * scatter
        own = np.mean((self.noise - shared) ** 2, axis=0) + (SHAPE_DOUBT * np.abs(self.lost).max()) ** 2
        covariance = shared.T @ shared / len(shared) + np.diag(own + (0.1 * scatter) ** 2)
        return _without_level(np.linalg.inv(np.linalg.cholesky(covariance)).T)

    @cached_property
    def white(self) -> tuple[Floats, Floats]:
        """`lost` and `noise`, whitened."""
        return self.lost @ self.whitening, self.noise @ self.whitening

    def white_star(self, offsets_arcsec: Floats) -> Floats:
        """The whitened image of a star at each of these offsets."""
        return self.star(self.place(offsets_arcsec)) @ self.whitening

    @cached_property
    def own_image(self) -> tuple[Floats, float]:
        """The centre and the Gaussian width, in pixels, of the light around the target."""
        rows, columns = np.nonzero(self.collected)
        near = np.hypot(columns - self.target[0], rows - self.target[1]) < 2.2
        places, window = self.target + _grid(0.8, 0.05), _without_level(np.eye(near.size)[:, near])
        fits = [
            _matched(self.star(places, width) @ window, self.outside @ window) for width in _WIDTHS_PIXELS
        ]
        width, place = np.unravel_index(np.argmax(fits), np.shape(fits))
        return places[place], float(_WIDTHS_PIXELS[width])

    @property
    def is_saturated(self) -> bool:
        """Whether the brightest star bleeds along its column, where a transit then shows at the ends."""
        full = self.whole(self.outside) > FLAT_TOP * max(self.outside.max(), NEARLY_FULL)
        return bool((full[1:] & full[:-1]).any())

    def whole(self, values: Floats) -> Floats:
        """A flat image in the stamp's shape."""
        image = np.full(self.collected.shape, np.nan)
        image[self.collected] = values
        return image

    def place(self, offsets_arcsec: Floats) -> Floats:
        """The columns and rows at these offsets east and north of the target."""
        return np.asarray(self.target + offsets_arcsec @ np.linalg.inv(self.stamp.sky).T)

    def star(self, places: Floats, width: float | None = None) -> Floats:
        """The image of a star at each of these columns and rows."""
        rows, columns = np.nonzero(self.collected)
        across, up = (
            np.diff(ndtr((np.arange(size + 1) - 0.5 - places[:, [axis]]) / (width or self.own_image[1])))
            for axis, size in enumerate(self.collected.shape[::-1])
        )
        return np.asarray(across[:, columns] * up[:, rows])


@dataclass(frozen=True, eq=False)
class SourceOffset:
    """Where a signal's source lies.

    Attributes:
        east_north_arcsec: From the target's catalogued place.
        err_arcsec: One sigma, along that direction.
        sigma: How surely the source is not the target.
    """

    east_north_arcsec: Floats
    err_arcsec: float
    sigma: float

    @property
    def arcsec(self) -> float:
        """Its distance from the target."""
        return float(np.hypot(*self.east_north_arcsec))


def difference_images(stamps: Sequence[Stamp], transits: Ephemeris) -> list[DifferenceImage]:
    """One for each stamp that holds a transit with both its flanks, and enough besides to show the noise."""
    return [image for stamp in stamps if (image := _difference_image(stamp, transits)) is not None]


def _difference_image(stamp: Stamp, transits: Ephemeris) -> DifferenceImage | None:
    collected = np.asarray(np.isfinite(stamp.frames).all(axis=0))
    if stamp.time.size < FEWEST_CONTROLS or collected.sum() < 6:
        return None
    time, frames = stamp.time, stamp.frames[:, collected].astype(float)
    exposure, duration = measure_cadence_s(time) / SECONDS_PER_DAY, transits.duration_days
    inner, edge = max(INSIDE * duration, 1.01 * exposure) / 2, (duration + exposure) / 2
    outer = min(edge + max(FLANK * duration, 2 * exposure), (transits.period_days or np.inf) - edge)

    def differences(rows: Bools | slice, centres: Floats) -> tuple[Floats, Floats, Floats]:
        """For each centre that has data: the flanks' drift and image, that less the middle, and a weight."""
        table = np.column_stack([time[rows] - time[0], stamp.drift[rows], frames[rows]])
        sums = np.vstack([np.zeros(table.shape[1]), np.cumsum(table, axis=0)])
        spans = np.array([(-outer, -edge), (-inner, inner), (edge, outer)])
        bounds = np.searchsorted(time[rows], centres[:, None, None] + spans)
        bounds = bounds[(np.diff(bounds) > 0).all(axis=(1, 2))]
        counts = np.diff(bounds)
        before, middle, after = ((sums[bounds[..., 1]] - sums[bounds[..., 0]]) / counts).transpose(1, 0, 2)
        late = (middle[:, :1] - before[:, :1]) / (after[:, :1] - before[:, :1])
        line = before + late * (after - before)
        variance = (1 - late) ** 2 / counts[:, 0] + 1 / counts[:, 1] + late**2 / counts[:, 2]
        return line[:, 1:], (line - middle)[:, 3:], 1 / variance

    outside, lost, weight = differences(slice(None), transits.centres(time[0], time[-1]))
    calm = np.abs(transits.offset(time)) > edge
    step = max(np.count_nonzero(calm) // MOST_CONTROLS, int(inner / exposure), 1)
    _, controls, control_weight = differences(calm, time[calm][::step])
    if not weight.size or len(controls) < FEWEST_CONTROLS:
        return None
    outside, lost = (np.average(each, 0, weight[:, 0]) for each in (outside, lost))
    noise = controls * np.sqrt(control_weight / weight.sum())
    return DifferenceImage(stamp, collected, stamp.target + outside[:2], outside[2:], lost, noise)


def source_offset(images: Sequence[DifferenceImage]) -> SourceOffset | None:
    """The one place on the sky that explains all the images best. None if they are too faint or saturated."""
    if not (images := [each for each in images if not each.is_saturated]):
        return None
    scale = images[0].stamp.pixel_arcsec

    def merit(offsets: Floats) -> Floats:
        fits = (_matched(each.white_star(offsets), each.white[0]) for each in images)
        return np.asarray(sum(fit * np.abs(fit) for fit in fits))

    offsets = scale * _grid(REACH_PIXELS - 1, 0.25)
    shape = np.array(images[0].collected.shape[::-1])
    offsets = offsets[(np.abs(images[0].place(offsets) - (shape - 1) / 2) < shape / 2 + 1).all(axis=1)]
    best = offsets[np.argmax(merit(offsets))] if offsets.size else np.zeros(2)
    for reach in (0.25, 0.05):
        offsets = best + scale * _grid(reach, reach / 5)
        best = offsets[np.argmax(merit(offsets))]
    snr, curvature, scatter = _precision(images, best, 0.05 * scale)
    if snr < LEAST_SNR or np.linalg.det(curvature) <= 0:
        return None
    least = (
        NEARLY_FULL_PIXELS if any(each.outside.max() > NEARLY_FULL for each in images) else SYSTEMATIC_PIXELS
    )
    systematic = scale * float(np.hypot(least, max(each.stamp.target_err_pixels for each in images)))
    formal, direction = np.linalg.inv(curvature), (best + 1e-9) / np.hypot(*(best + 1e-9))
    own = np.mean([each.stamp.sky @ (each.own_image[0] - each.target) for each in images], axis=0)
    origins = [np.zeros(2), *[own] * bool(np.hypot(*own) < OWN_IMAGE_PIXELS * scale)]
    # Where the catalogue and the star's own image disagree, either may be right.
    variance = direction @ formal @ scatter @ formal @ direction + (origins[-1] @ direction / 2) ** 2
    error = float(np.sqrt(variance + systematic**2))
    doubts = (
        np.hypot(1 / _sigma_against(images, origin, best), systematic / (np.hypot(*(best - origin)) + 1e-9))
        for origin in origins
    )
    return SourceOffset(best, error, float(1 / max(doubts)))


def _sigma_against(images: Sequence[DifferenceImage], origin: Floats, best: Floats) -> float:
    """The S/N of the part of a source at `best` that one at `origin` cannot explain.

    Unlike a distance over its error, this holds for a source off the stamp, whose distance is uncertain.
    """
    signal = variance = 0.0
    for each in images:
        (wrong, right), (lost, noise) = each.white_star(np.array([origin, best])), each.white
        match = right - wrong * (right @ wrong) / (wrong @ wrong + 1e-300)
        signal, variance = signal + match @ lost, variance + np.mean((noise @ match) ** 2)
    return max(float(signal / np.sqrt(variance + 1e-300)), 1e-9)


def _precision(
    images: Sequence[DifferenceImage], offset: Floats, step: float
) -> tuple[float, Floats, Floats]:
    """The S/N of a source there, the fit's curvature, and the covariance of its gradient in the noise."""
    signal = variance = 0.0
    curvature, scatter = np.zeros((2, 2)), np.zeros((2, 2))
    for each in images:
        stars = each.white_star(offset + step * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]))
        (lost, noise), star, power = each.white, stars[0], stars[0] @ stars[0] + 1e-300
        signal, variance = signal + star @ lost, variance + np.mean((noise @ star) ** 2)
        slopes = max(star @ lost, 0.0) / power * (stars[1:3] - stars[3:]) / (2 * step)
        slopes -= np.outer(slopes @ star / power, star)
        pulls = noise @ slopes.T
        curvature += slopes @ slopes.T
        scatter += pulls.T @ pulls / len(pulls)
    return float(signal / np.sqrt(variance + 1e-300)), curvature, scatter


def _grid(reach: float, step: float) -> Floats:
    steps = np.arange(-reach, reach + step / 2, step)
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _without_level(transform: Floats) -> Floats:
    """The transform of an image, made blind to its level, which a change of the background may set."""
    level = transform.sum(axis=0)
    return np.asarray(transform - np.outer(transform @ level, level) / (level @ level + 1e-300))


def _matched(stars: Floats, image: Floats) -> Floats:
    """The root of the chi-square that each star explains, with the sign of its flux."""
    return np.asarray(stars @ image / (np.linalg.norm(stars, axis=1) + 1e-300))
