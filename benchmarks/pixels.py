"""The pixel test on simulated pixel files, each read, searched and tested as a user's would be.

    python -m benchmarks.pixels [--stars 400] [--seed N]

The stars' images are lopsided and have wings, so they are not the test's own model. The pointing drifts and
jitters, the astrometry is off, stars vary, cosmic rays hit, and TESScut's cutouts keep their scattered light.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.signal import lfilter

import trufas
from benchmarks.injections import REPORT_SEED, is_period, run
from benchmarks.tables import markdown
from trufas.pipeline.arrays import Floats
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.results import Candidate

RA_DEG, DEC_DEG = 291.0, 44.0


@dataclass(frozen=True)
class Mission:
    """How its files look. `sky` is the background in electrons a second, and `pixels` the range of widths."""

    telescope: str
    day_zero: int
    days: float
    cadence_s: float
    arcsec: float
    pixels: tuple[int, int]
    sky: float
    is_cutout: bool = False


MISSIONS = {
    "Kepler": Mission("Kepler", 2454833, 90, 1765.5, 3.98, (6, 10), 150),
    "TESS": Mission("TESS", 2457000, 26, 120, 21.0, (11, 12), 120),
    "TESScut": Mission("TESS", 2457000, 26, 1800, 21.0, (9, 22), 120, is_cutout=True),
}


@dataclass(frozen=True)
class Scene:
    """A target and up to four neighbours. The eclipses are those of a star `apart_pixels` from the target.

    `snr` is that of the eclipses in the aperture, over its photon noise.
    """

    mission: str
    seed: int
    apart_pixels: float = 0.0
    snr: float = 15.0

    @property
    def period_days(self) -> float:
        return float(np.random.default_rng([self.seed, 1]).uniform(1.2, MISSIONS[self.mission].days / 3.5))

    @property
    def transits(self) -> Ephemeris:
        """The eclipses, in the mission's days."""
        rng, period = np.random.default_rng([self.seed, 2]), self.period_days
        return Ephemeris(
            period, 1400 + rng.uniform(0, period), 0.075 * period ** (1 / 3) * rng.uniform(0.7, 1.3)
        )

    def write(self, path: Path) -> Path:
        rng, own = np.random.default_rng(self.seed), MISSIONS[self.mission]
        time = 1400 + np.arange(0, own.days, own.cadence_s / 86400)
        time = time[np.abs(time - time.mean()) > 0.6]
        shape = tuple(rng.integers(*own.pixels, 2))
        target = (np.array(shape[::-1]) - 1) / 2 + rng.uniform(-0.5, 0.5, 2)
        count = 2 + rng.integers(4)
        apart = np.r_[0, self.apart_pixels or rng.uniform(1, 4), rng.uniform(1.5, 5, count - 2)]
        angles = rng.uniform(0, 2 * np.pi, count)
        places = target + apart[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        fluxes = 10 ** rng.uniform(3, 4.8) * np.r_[1, 10 ** rng.uniform(-1.3, 0.2, count - 1)]
        images, across, up = _star_images(rng, shape, places) * fluxes[:, None, None]
        aperture = images[0] > 0.04 * images[0].max()

        def waves(size: float, longest_days: float) -> Floats:
            periods, phases = rng.uniform(0.3, 1, (2, 3, 1)) * np.array([longest_days, 9.0])[:, None, None]
            return np.asarray(size * np.sin(2 * np.pi * time / periods + phases).mean(axis=0))

        light = np.array([1 + waves(10 ** rng.uniform(-4, -2.5), 15) for _ in range(count)])
        days, offset = self.transits.duration_days, self.transits.offset(time)
        eclipse = np.clip((days / 2 - np.abs(offset)) / (0.15 * days), 0, 1)
        source, sky = int(self.apart_pixels > 0), own.sky * np.ones(time.size)
        noise = np.sqrt((images.sum(axis=0) + own.sky)[aperture].sum() / own.cadence_s)
        depth = self.snr * noise / np.linalg.norm(eclipse) / images[source][aperture].sum()
        light[source] *= 1 - min(depth, 0.9) * eclipse
        frames = np.tensordot(light.T, images, 1)
        for slope in (across, up):
            jitter = lfilter([0.6], [1, -0.8], rng.normal(0, rng.uniform(0.0003, 0.002), time.size))
            frames += (waves(0.03, 60) + jitter)[:, None, None] * slope.sum(axis=0)
        if own.is_cutout:
            sky += 300 * np.exp(-np.abs(time - time.mean()) / 1.5)
        errors = np.sqrt(np.abs(frames + sky[:, None, None]) / own.cadence_s)
        frames += errors * rng.standard_normal(frames.shape, np.float32) + own.is_cutout * sky[:, None, None]
        hits = rng.integers(frames.size, size=frames.size // 5000)
        frames.flat[hits] += errors.flat[hits] * 10 ** rng.uniform(0.5, 2, hits.size)
        mask = np.where(aperture & (not own.is_cutout), 3, 1).astype(np.int32)
        _write(
            path, own, time, frames, errors, mask, target + rng.normal(0, 0.07, 2), rng.uniform(0, 2 * np.pi)
        )
        return path


def _star_images(rng: np.random.Generator, shape: tuple[int, ...], places: Floats) -> Floats:
    """Each star's image of unit flux, and its slopes along the columns and the rows."""
    width, stretch, turn = rng.uniform(0.45, 0.9), rng.uniform(1, 1.4), rng.uniform(0, np.pi)
    coma = rng.normal(0, 0.25, 2)

    def image(place: Floats) -> Floats:
        rows, columns = (np.indices([5 * size for size in shape]) - 2) / 5
        x, y = columns - place[0], rows - place[1]
        long, short = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        core = np.exp(-((long / stretch) ** 2 + short**2) / (2 * width**2)) / (2 * np.pi * stretch * width**2)
        wings = (1 + ((x - coma[0]) ** 2 + (y - coma[1]) ** 2) / 2) ** -2.5 * 0.75 / np.pi
        return np.asarray((0.75 * core + 0.25 * wings).reshape(shape[0], 5, shape[1], 5).mean(axis=(1, 3)))

    still, across, up = (
        np.array([image(each + step) for each in places]) for step in 0.01 * np.eye(3)[:, 1:]
    )
    return np.array([still, (across - still) / 0.01, (up - still) / 0.01])


def _write(
    path: Path,
    own: Mission,
    time: Floats,
    frames: Floats,
    errors: Floats,
    mask: Floats,
    target: Floats,
    turn: float,
) -> None:
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP=own.telescope, RA_OBJ=RA_DEG, DEC_OBJ=DEC_DEG)
    image = {"format": f"{mask.size}E", "dim": str(mask.shape[::-1]).replace(" ", ""), "unit": "e-/s"}
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("TIME", "D", f"BJD - {own.day_zero}", array=time),
            fits.Column("FLUX", array=frames, **image),
            fits.Column("FLUX_ERR", array=errors, **image),
            fits.Column("QUALITY", "J", array=np.zeros(time.size)),
        ],
        name="PIXELS",
    )
    table.header.update(BJDREFI=own.day_zero, TIMESYS="TDB", BACKAPP=not own.is_cutout)
    aperture, degrees = fits.ImageHDU(mask, name="APERTURE"), own.arcsec / 3600
    aperture.header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CRVAL1=RA_DEG, CRVAL2=DEC_DEG)
    aperture.header.update(CRPIX1=target[0] + 1, CRPIX2=target[1] + 1, CDELT1=-degrees, CDELT2=degrees)
    aperture.header.update(PC1_1=np.cos(turn), PC1_2=np.sin(turn), PC2_1=-np.sin(turn), PC2_2=np.cos(turn))
    fits.HDUList([primary, table, aperture]).writeto(path)


def found(scene: Scene) -> Candidate | None:
    """The scene's signal, if it alarms."""
    with tempfile.TemporaryDirectory() as folder:
        result = trufas.search(trufas.read(scene.write(Path(folder) / "star.fits")))
    own = (each for each in result.candidates if is_period(each.period_days, scene.period_days))
    return next((each for each in own if each.alarm), None)


def row(scenes: list[Scene]) -> list[object]:
    """The figures of scenes of one kind."""
    first, alarms = scenes[0], [each for each in run(found, scenes, "stars") if each]
    misses = [
        abs(each.source_offset_arcsec - first.apart_pixels * MISSIONS[first.mission].arcsec)
        / each.source_offset_err_arcsec
        for each in alarms
        if each.source_offset_arcsec is not None and each.source_offset_err_arcsec
    ]
    failed = sum("pixel_offset" in each.reasons for each in alarms)
    covered = f"{np.mean(np.less(misses, 1)):.0%}, {np.mean(np.less(misses, 3)):.0%}".replace("%", " %")
    return [
        first.mission,
        f"{first.apart_pixels:g}",
        f"{np.median([each.snr for each in alarms]):.0f}",
        len(alarms),
        len(misses),
        failed,
        covered,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stars", type=int, default=400, help="in each row")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    kinds = [(name, *kind) for name in MISSIONS for kind in ((0, 15), (0, 300), (2, 15), (1, 15))]
    rows = [
        row([Scene(name, options.seed * 10**6 + n * 10**4 + star, *kind) for star in range(options.stars)])
        for n, (name, *kind) in enumerate(kinds)
    ]
    header = [
        "Files",
        "Source's offset (pixels)",
        "Median S/N",
        "Alarms",
        "Measured",
        "Fail",
        "Within 1σ, 3σ",
    ]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
