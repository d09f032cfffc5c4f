"""The transit-matched series: how well a dip of one duration fits the whitened data at each time."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats, Ints, held, kernel
from trufas.pipeline.cleaning.scatter import local_variance
from trufas.pipeline.cleaning.whitening import Noise

# A ratio of 1.7 between durations, and a third of one between positions, lose about a tenth of the S/N.
# That is enough to rank peaks, and the refinement wins it back.
DURATIONS_DAYS = np.array([0.18, 0.31, 0.53, 0.9, 1.55, 2.6, 4.5, 7.7, 13.0, 22.0, 37.0]) / HOURS_PER_DAY
CELLS = 3
# On a fast-changing star only a dip's edges tell. Its bank has more durations and cells, whose trials give
# noise this much more chi-square. Such a star's neighbouring boxes agree less than this.
SHARP_DURATIONS, SHARP_CELLS, SHARP_FREEDOM, SHARP_CORRELATION = 3, 7, 5.0, 0.25
# The scatter is never taken for less than this share of the model's: of a plain flux, and of a filtered one.
LEAST_EXCESS, LEAST_FILTERED_EXCESS = 0.5, 0.15
# The scatter of one stretch counts where it differs from the whole curve's by this factor.
LOCAL_FACTOR = 1.492
# A briefer box is tried only where it spans this many bins.
BRIEF_DAYS, BRIEF_BINS = 0.85 / HOURS_PER_DAY, 4.0


@dataclass(frozen=True, eq=False)
class Matched:
    """The matched filter of a box that starts at each multiple of `cell_days`.

    A box's depth is `match / power` and its S/N `match / sqrt(power)`; sums of both give the same for a fold.

    Attributes:
        duration_days: The box's width.
        match: The numerator, positive for a dip.
        power: The denominator; zero in a gap.
        excess: The measured variance of the S/N over the modelled one. Both terms are already divided by it.
        width: How many cells a box spans.
    """

    duration_days: float
    match: Floats
    power: Floats
    excess: Floats
    width: int = CELLS

    @property
    def cell_days(self) -> float:
        """The step between boxes."""
        return self.duration_days / self.width

    @property
    def snr(self) -> Floats:
        """The S/N of each box alone."""
        return self.match / np.sqrt(self.power + 1e-30)

    def centre(self, cell: float) -> float:
        """The time at the middle of a box."""
        return (cell + 0.5 * self.width) * self.cell_days

    def cells(self, centres: Floats) -> Ints:
        """The boxes centred nearest to these times."""
        nearest = np.rint(centres / self.cell_days - 0.5 * self.width).astype(np.int64)
        return np.minimum(np.maximum(nearest, 0), self.match.size - 1)


@kernel
def _boxes(time: Floats, solved: Floats, cell_days: float, width: int) -> tuple[Ints, Floats]:
    """The first sample of each cell, and minus the sum of `solved` over each run of `width` cells."""
    count = int(time[-1] / cell_days) + 1
    bounds, total = np.zeros(count + width, np.int64), np.zeros(count + width)
    running = 0.0
    for i in range(time.size):
        after = min(int(time[i] / cell_days), count - 1) + 1
        running += solved[i]
        bounds[after], total[after] = i + 1, running
    match = np.empty(count)
    for cell in range(1, count + width):
        if bounds[cell] == 0:
            bounds[cell], total[cell] = bounds[cell - 1], total[cell - 1]
        if cell >= width:
            match[cell - width] = total[cell - width] - total[cell]
    return bounds, match


def match_boxes(
    noise: Noise,
    solved: Floats,
    duration_days: float,
    excess: Floats | None = None,
    width: int = CELLS,
    least: float = LEAST_EXCESS,
) -> Matched:
    """Filter C^(-1) flux with a box, and scale the result by `excess`, or else by its own scatter."""
    bounds, match = _boxes(noise.time, solved, duration_days / width, width)
    power = noise.box_powers(bounds, width)
    seen = power > 1e-4 * noise.weight.max()
    if excess is None:
        excess = held(_excess(match[seen] / np.sqrt(power[seen]), least), seen)
    return Matched(duration_days, match * seen / excess, power * seen / excess, excess, width)


def _excess(snr: Floats, least: float) -> Floats:
    """The variance of the S/N, taken as the modelled 1 unless the data clearly say otherwise."""
    independent = 0.5
    if snr.size < 24:
        return np.ones(max(snr.size, 1))
    squares = snr * snr
    limit = 9.0 * max(1.0, 2.2 * float(np.partition(squares, snr.size // 2)[snr.size // 2]))
    overall = max(float(np.minimum(squares, limit).sum()) / snr.size, least)
    doubt = np.sqrt(2 / (independent * snr.size))
    overall = float(np.exp(np.sign(np.log(overall)) * max(abs(np.log(overall)) - doubt, 0.0)))
    if snr.size < 256:
        return np.full(snr.size, overall)
    local = local_variance(snr, max(32, snr.size // 64), independent)
    # A star can be steady at the start of a run and flicker at its end.
    differs = (local > LOCAL_FACTOR * overall) | (local < overall / LOCAL_FACTOR)
    return np.where(differs, np.maximum(local, least), overall)
