"""The transit-matched series: how well a box of one duration fits the whitened data at each time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, held, kernel
from trufas.pipeline.detrending.campaigns import Campaigns
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.white_noise import local_variance

# Boxes start this many times in a duration.
CELLS = 3
# The scatter of one stretch counts where it differs from the whole curve's by this factor.
LOCAL_FACTOR = 1.492


@dataclass(frozen=True, eq=False)
class Matched:
    """The matched filter of a box that starts at each multiple of `cell_days`, in packed time.

    A box's depth is `match / power` and its S/N `match / sqrt(power)`; sums of both give the same for a fold.

    Attributes:
        duration_days: The box's width.
        match: The numerator, positive for a transit.
        power: The denominator; zero in a gap.
        excess: The measured variance of the S/N over the modelled one. Both terms are already divided by it.
        density: The power over the sum of the box's weights.
        campaigns: What packs the time.
        width: How many cells a box spans.
    """

    duration_days: float
    match: Floats
    power: Floats
    excess: Floats
    density: Floats
    campaigns: Campaigns
    width: int = CELLS

    @property
    def cell_days(self) -> float:
        """The step between boxes."""
        return self.duration_days / self.width

    @cached_property
    def snr(self) -> Floats:
        """The S/N of each box alone."""
        return self.match / np.sqrt(self.power + 1e-30)

    @cached_property
    def correlation(self) -> float:
        """That of the S/N of neighbouring boxes: two thirds in white noise, and none in a random walk."""
        snr = self.snr.clip(-3, 3)
        return float(snr[1:] @ snr[:-1] / (snr @ snr + 1e-30))

    @property
    def campaign_cells(self) -> Ints:
        """For each campaign, its first box and the end of its boxes."""
        spans = self.campaigns.spans
        return ((spans[:, :2] - spans[:, 2:]) / self.cell_days).astype(np.int64) + np.array([0, 1])

    def centre(self, cell: float) -> float:
        """The time at the middle of a box."""
        return self.campaigns.unpack((cell + 0.5 * self.width) * self.cell_days)

    def cells(self, centres: Floats) -> Ints:
        """The boxes centred nearest to these times."""
        nearest = np.rint(self.campaigns.pack(centres) / self.cell_days - 0.5 * self.width).astype(np.int64)
        return np.minimum(np.maximum(nearest, 0), self.match.size - 1)


@kernel
def _boxes(
    time: Floats, solved: Floats, weight: Floats, cell_days: float, width: int
) -> tuple[Ints, Floats, Floats]:
    """The first sample of each cell; and minus the sum of `solved`, and that of `weight`, in each box."""
    count, per_day = max(int(time[-1] / cell_days) + 1, 2), 1 / cell_days
    bounds, total, weights = (
        np.zeros(count + width, np.int64),
        np.zeros(count + width),
        np.zeros(count + width),
    )
    running = weighed = 0.0
    for i in range(time.size):
        after = min(int(time[i] * per_day), count - 1) + 1
        running, weighed = running + solved[i], weighed + weight[i]
        bounds[after], total[after], weights[after] = i + 1, running, weighed
    match, white = np.empty(count), np.empty(count)
    for cell in range(1, count + width):
        if bounds[cell] == 0:
            bounds[cell], total[cell], weights[cell] = bounds[cell - 1], total[cell - 1], weights[cell - 1]
        if cell >= width:
            match[cell - width], white[cell - width] = (
                total[cell - width] - total[cell],
                weights[cell] - weights[cell - width],
            )
    return bounds, match, white


def match_boxes(
    view: View,
    campaigns: Campaigns,
    duration_days: float,
    excess: Floats | float | None = None,
    width: int = CELLS,
    least: float = 1.0,
) -> Matched:
    """Filter a view with a box. Scale that by `excess`, or else by its own scatter, down to `least`."""
    noise = view.noise
    bounds, match, white = _boxes(
        campaigns.pack(view.time), view.solved, noise.weight, duration_days / width, width
    )
    power = noise.box_powers(bounds, width)
    seen = power > 1e-4 * noise.weight.max()
    if excess is None:
        excess = held(_excess(match[seen] / np.sqrt(power[seen]), least), seen)
    excess = np.full(match.size, excess) if isinstance(excess, float) else excess
    scale = seen / excess
    power *= scale
    return Matched(
        duration_days, match * scale, power, excess, power / (white + 1e-300 + power * 1e-9), campaigns, width
    )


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
