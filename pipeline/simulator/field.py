"""Seeded BT1-like fields, written as a mission would deliver them: a folder a week, and a file a star."""

import csv
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.simulator.corot_fits import write_corot_fits
from trufas.pipeline.simulator.hosts import HOSTS
from trufas.pipeline.simulator.stars import START_BJD, SimulatedStar, simulate_star
from trufas.pipeline.simulator.systems import brief_binary

FileFormat = Literal["csv", "corot-legacy", "corot-old"]
DAYS_A_WEEK = 7
# The field lies where CoRoT looked in summer, on two CCDs side by side.
CENTRE_DEG, CCD_SIZE_DEG = (290.9, 0.46), 1.3
BINARY_SNR = (40.0, 1000.0)
BRIEF_MINUTES, BRIEF_DEPTH = 28.0, 0.04


@dataclass(frozen=True)
class Truth:
    """One row of the truth table: a companion, or a star with none, whose `kind` is "quiet"."""

    star_id: str
    kind: str
    noise_ppm: float
    period_days: float | None = None
    epoch_bjd: float | None = None
    duration_hours: float | None = None
    depth_ppm: float | None = None
    snr: float | None = None


@dataclass(frozen=True, kw_only=True)
class SimulatedField:
    """A field. Each star is drawn on demand from the seed and its own number, so memory stays flat.

    Attributes:
        stars: How many stars.
        days: How long the field is watched.
        seed: The same seed gives the same field.
        harsh: Whether stars have the faults of flight data.
        mixed: Whether they are a real field's hosts in turn. A planet's S/N is then its ideal one.
        planets: Stars with one planet.
        binaries: Stars with an eclipsing binary.
        brief_binaries: Stars with a binary whose eclipses only the fast cadence tells from transits.
        triples: Stars with two eclipsing binaries in one aperture.
        snr_range: The planets' S/N over the whole run is log-uniform in this range.
        period_range_days: Periods are log-uniform in this range; unset is 1.1 d to what gives three transits,
            and at most 47 d.
    """

    stars: int
    days: float = 150.0
    seed: int = 0
    harsh: bool = False
    mixed: bool = False
    planets: int = 0
    binaries: int = 0
    triples: int = 0
    brief_binaries: int = 0
    snr_range: tuple[float, float] = (10.0, 100.0)
    period_range_days: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if (hosts := self.planets + self.binaries + self.triples + self.brief_binaries) > self.stars:
            raise InputError(f"expected at most {self.stars} planets and binaries, one a star; got {hosts}")

    @property
    def weeks(self) -> int:
        """The number of weekly deliveries; the last may be short."""
        return math.ceil(self.days / DAYS_A_WEEK)

    def star_id(self, index: int) -> str:
        """The name of the star with this number, from 0."""
        return f"S{index + 1:0{max(len(str(self.stars)), 4)}d}"

    def star(self, index: int) -> SimulatedStar:
        """One star, with its companions."""
        host = list(HOSTS)[index % len(HOSTS)] if self.mixed else None
        star = simulate_star((self.seed, index), days=self.days, harsh=self.harsh, host=host)
        rng = np.random.default_rng((self.seed, index, 3))
        periods = self.period_range_days or (1.1, float(np.clip(self.days / 3.1, 1.2, 47.0)))

        def draw(limits: tuple[float, float]) -> float:
            return float(np.exp(rng.uniform(*np.log(limits))))

        match self._kinds.get(index):
            case "planet":
                return (star.with_ideal_planet if self.mixed else star.with_planet)(
                    draw(self.snr_range), draw(periods)
                )
            case "binary":
                return star.with_binary(draw(BINARY_SNR), draw(periods))
            case "brief":
                return star.with_companion(
                    brief_binary(draw((2.0, 3.0)), START_BJD + rng.uniform(0, 2), BRIEF_MINUTES, BRIEF_DEPTH)
                )
            case "triple":
                for _ in range(2):
                    star = star.with_binary(draw(BINARY_SNR), draw(periods))
                return replace(
                    star, companions=tuple(replace(each, kind="triple") for each in star.companions)
                )
        return star

    def info(self, index: int, star: SimulatedStar) -> StarInfo:
        """A star's entry in the target catalogue. Noisier stars are fainter, as photon noise has it."""
        across, up = np.random.default_rng((self.seed, index, 4)).uniform(-1, 1, 2)
        return StarInfo(
            self.star_id(index),
            ra_deg=round(float(CENTRE_DEG[0] + across * CCD_SIZE_DEG / 2), 5),
            dec_deg=round(float(CENTRE_DEG[1] + up * CCD_SIZE_DEG), 5),
            magnitude=round(12 + 5 * math.log10(star.noise_ppm / 400), 2),
            ccd="E1" if up > 0 else "E2",
        )

    def truth(self, index: int, star: SimulatedStar) -> list[Truth]:
        """What was put into a star."""
        name, noise = self.star_id(index), round(star.noise_ppm, 1)
        return [
            Truth(
                name,
                each.kind,
                noise,
                period_days=each.period_days,
                epoch_bjd=each.epoch_bjd,
                duration_hours=round(each.duration_hours, 3),
                depth_ppm=round(each.depth_ppm, 1),
                snr=round(star.snr(each), 1),
            )
            for each in star.companions
        ] or [Truth(name, "quiet", noise)]

    def week_curve(self, index: int, star: SimulatedStar, week: int, *, fast: bool = False) -> LightCurve:
        """A star's samples of one week, counted from 1, at the standard or the fast cadence."""
        first, last = START_BJD + DAYS_A_WEEK * (week - 1), START_BJD + DAYS_A_WEEK * week
        if fast:
            return star.fast_curve(first, last, self.star_id(index))
        return star.curve(self.star_id(index)).select((star.time >= first) & (star.time < last))

    def write_deliveries(
        self,
        folder: Path,
        weeks: Iterable[int] | None = None,
        *,
        fast: Collection[str] = (),
        file_format: FileFormat = "csv",
        on_star: Callable[[int], None] = lambda done: None,
    ) -> tuple[list[StarInfo], list[Truth]]:
        """Write `weekNN/STAR.csv` for some weeks or all, with the stars in `fast` at the fast cadence.

        Returns the target catalogue and the truth table.
        """
        chosen = list(range(1, self.weeks + 1) if weeks is None else weeks)
        folders = {week: folder / f"week{week:0{max(len(str(self.weeks)), 2)}d}" for week in chosen}
        for each in folders.values():
            each.mkdir(parents=True, exist_ok=True)
        catalogue, truths = [], []
        for index in range(self.stars):
            star = self.star(index)
            catalogue.append(info := self.info(index, star))
            truths += self.truth(index, star)
            for week, place in folders.items():
                if len(curve := self.week_curve(index, star, week, fast=info.star_id in fast)):
                    _write_curve(place, curve, info, file_format)
            on_star(index + 1)
        return catalogue, truths

    @cached_property
    def _kinds(self) -> Mapping[int, str]:
        kinds = ["planet"] * self.planets + ["binary"] * self.binaries + ["triple"] * self.triples
        kinds += ["brief"] * self.brief_binaries
        hosts = np.random.default_rng((self.seed, self.stars, 5)).permutation(self.stars)
        return dict(zip(hosts.tolist(), kinds, strict=False))


def write_table(path: Path, rows: Sequence[Truth] | Sequence[StarInfo]) -> None:
    """Write the truth table or the target catalogue as CSV."""
    with path.open("w", newline="", encoding="utf-8") as file:
        columns = [each.name for each in fields(rows[0]) if each.name != "properties"]
        writer = csv.DictWriter(file, columns, lineterminator="\n", extrasaction="ignore")
        writer.writeheader()
        writer.writerows(asdict(row) for row in rows)


def _write_curve(folder: Path, curve: LightCurve, star: StarInfo, file_format: FileFormat) -> None:
    if file_format != "csv":
        write_corot_fits(folder, curve, star, layout="old" if file_format == "corot-old" else "legacy")
        return
    cells = tuple(np.column_stack([curve.time, curve.flux]).ravel().tolist())
    (folder / f"{star.star_id}.csv").write_text("time,flux\n" + "%.7f,%.2f\n" * len(curve) % cells)
