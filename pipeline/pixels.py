"""A star's pixels through time, as they are kept beside its light curve."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trufas.pipeline.arrays import MAD_TO_SIGMA, SECONDS_PER_DAY, Bools, Floats, Ints
from trufas.pipeline.instruments import measure_cadence_s

# A stamp keeps this many pixels on each side of the target's, and averages frames to at least this long.
REACH_PIXELS, FRAME_S = 7, 400.0
# Two files show the sky alike if they place the target this nearly in one spot, in pixels.
_SAME_PLACE = 0.02
_COSMIC_SIGMA = 4.0


@dataclass(frozen=True, eq=False)
class Stamp:
    """The pixels around a star, less the background, while it stays on one spot of one detector.

    Attributes:
        time: Each frame's mid-exposure time, sorted, in the light curve's time system.
        frames: Flux of shape (frames, rows, columns). A pixel that was not collected is NaN throughout.
        aperture: The pixels whose sum is the light curve.
        target: The star's column and row, where 0 is the centre of the first pixel.
        target_err_pixels: How far the star may be from there, beyond the usual error of a position.
        sky: The matrix that turns a step in column and row into arcseconds east and north.
        drift: How far the pointing has moved the stars in each frame, in columns and rows.
    """

    time: Floats
    frames: NDArray[np.float32]
    aperture: Bools
    target: tuple[float, float]
    target_err_pixels: float
    sky: Floats
    drift: Floats

    @property
    def pixel_arcsec(self) -> float:
        """The width of a pixel."""
        return float(np.sqrt(abs(np.linalg.det(self.sky))))

    def select(self, rows: Bools | Ints) -> Self:
        """The same with only these frames."""
        return replace(self, time=self.time[rows], frames=self.frames[rows], drift=self.drift[rows])

    def within(self, time: Floats) -> Bools:
        """Which frames hold one of these sorted times."""
        half = 0.5 * max(measure_cadence_s(self.time), 1.0) / SECONDS_PER_DAY
        return np.searchsorted(time, self.time + half) > np.searchsorted(time, self.time - half)

    def is_like(self, other: "Stamp") -> bool:
        """Whether it shows the same sky on the same pixels."""
        return (
            np.array_equal(self.aperture, other.aperture)
            and np.allclose(self.target, other.target, rtol=0, atol=_SAME_PLACE)
            and np.allclose(self.sky, other.sky, rtol=1e-3, atol=0.01)
        )

    def cleaned(self) -> Self:
        """With cosmic rays and missing values replaced by the median of five frames."""
        some = self.frames[:: self.time.size // 200 + 1]
        usual = np.ma.median(np.ma.masked_invalid(some), axis=0).filled(np.nan).astype(np.float32)
        frames = np.where(np.isnan(self.frames), usual, self.frames)
        padded = np.pad(frames, ((2, 2), (0, 0), (0, 0)), mode="reflect")
        a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
        # The median of five is the middle one, kept between the inner two of the other four.
        inner = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
        middle = np.clip(frames, np.minimum(*inner), np.maximum(*inner))
        steps = np.abs(frames - b)[:: self.time.size // 500 + 1]
        limit = _COSMIC_SIGMA * MAD_TO_SIGMA * np.median(steps, axis=0) / np.sqrt(2)
        return replace(self, frames=np.where(frames - middle > limit, middle, frames))

    def averaged(self) -> Self:
        """With frames of at least `FRAME_S`."""
        cadence_s = measure_cadence_s(self.time)
        if not 0 < cadence_s < FRAME_S:
            return self
        steps = np.rint((self.time - self.time[0]) * SECONDS_PER_DAY / cadence_s)
        bins = steps // np.ceil(FRAME_S / cadence_s - 0.01)
        _, starts, counts = np.unique(bins, return_index=True, return_counts=True)
        time, frames, drift = (
            (np.add.reduceat(each, starts).T / counts).T for each in (self.time, self.frames, self.drift)
        )
        return replace(self, time=time, frames=frames.astype(np.float32, "C"), drift=drift)


def joined_stamps(stamps: Iterable[Stamp]) -> tuple[Stamp, ...]:
    """Like stamps as one, so that a transit may span two deliveries. At each time, the first stands."""
    joined: list[Stamp] = []
    for stamp in stamps:
        for earlier in joined:
            stamp = stamp.select(~stamp.within(earlier.time))
        place = next((n for n, each in enumerate(joined) if each.is_like(stamp)), None)
        if place is not None:
            time, frames, drift = (
                np.concatenate([getattr(joined[place], name), getattr(stamp, name)])
                for name in ("time", "frames", "drift")
            )
            joined[place] = replace(joined[place], time=time, frames=frames, drift=drift).select(
                np.argsort(time)
            )
        elif stamp.time.size:
            joined.append(stamp)
    return tuple(joined)
