"""The transit-matched series: how well a box of one duration fits the whitened data at each time."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, Rows, first_rows, held, kernel
from trufas.pipeline.detrending.campaigns import Campaigns
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.white_noise import local_variance

# Boxes start this many times in a duration.
CELLS = 3
# The scatter of one stretch counts where it differs from the whole curve's by this factor.
LOCAL_FACTOR = 1.492
# With more cells than this for each sample, most boxes are empty, and are not kept.
MOST_CELLS_A_SAMPLE = 2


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
        starts: Among sparse samples, the cell of each box that is kept. A gap keeps an empty one at each end.
        skipped: How many boxes are left out before each sample.
    """

    duration_days: float
    match: Floats
    power: Floats
    excess: Floats
    density: Floats
    campaigns: Campaigns
    width: int = CELLS
    starts: Ints | None = None
    skipped: Ints = field(default_factory=lambda: np.zeros(1, np.int64))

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

    def unbroken(self, campaign: int | None = None) -> tuple[int, Floats, Floats]:
        """A campaign's first cell, and the match and power of its every box. The fullest is the default."""
        campaign = int(np.argmax(self.campaigns.sizes)) if campaign is None else campaign
        begin, finish, shift = self.campaigns.spans[campaign].tolist()
        first, end = int((begin - shift) / self.cell_days), int((finish - shift) / self.cell_days) + 1
        if self.starts is None:
            return first, self.match[first:end], self.power[first:end]
        kept, (match, power) = slice(*np.searchsorted(self.starts, [first, end])), np.zeros((2, end - first))
        match[self.starts[kept] - first], power[self.starts[kept] - first] = (
            self.match[kept],
            self.power[kept],
        )
        return first, match, power

    def centre(self, box: int) -> float:
        """The time at the middle of one of the boxes."""
        return self.centre_from(box if self.starts is None else int(self.starts[box]))

    def centre_from(self, cell: float) -> float:
        """That of a box that starts at this cell."""
        return self.campaigns.unpack((cell + 0.5 * self.width) * self.cell_days)

    def cells(self, centres: Floats) -> Ints:
        """The boxes centred nearest to these times, or an empty one in the same gap."""
        nearest = np.rint(self.campaigns.pack(centres) / self.cell_days - 0.5 * self.width).astype(np.int64)
        nearest = np.maximum(nearest, 0) if self.starts is None else np.searchsorted(self.starts, nearest)
        return np.minimum(nearest, self.match.size - 1)


@kernel
def _seen_snr(match: Floats, power: Floats, least_power: float) -> Floats:
    """The S/N of the boxes with more than this power. The others lose theirs, and their match."""
    snr, count = np.empty(match.size), 0
    for box in range(match.size):
        is_seen = power[box] > least_power
        match[box], power[box] = match[box] * is_seen, power[box] * is_seen
        snr[box] = match[box] / np.sqrt(power[box] + 1e-300)
    for box in range(match.size):
        snr[np.uint64(count)] = snr[box]
        count += power[box] > 0
    return snr[:count]


@kernel
def _scale(match: Floats, power: Floats, weight: Floats, excess: Floats) -> Floats:
    """Divide the match and the power by their excess. Returns the power over the weight, in place of that."""
    for box in range(match.size):
        share = 1 / excess[box]
        match[box], power[box] = share * match[box], share * power[box]
        weight[box] = power[box] / (weight[box] + 1e-300 + power[box] * 1e-9)
    return weight


@kernel
def _box_sums(running: Floats, bounds: Rows, width: int, sign: float) -> Floats:
    sums, ends = np.empty(bounds.size - width), bounds[width:]
    for box in range(sums.size):
        sums[box] = sign * (running[np.uint64(ends[box])] - running[np.uint64(bounds[box])])
    return sums


def match_boxes(
    view: View,
    campaigns: Campaigns,
    duration_days: float,
    excess: Floats | float | None = None,
    width: int = CELLS,
    least: float = 1.0,
) -> Matched:
    """Filter a view with a box. Scale that by `excess`, or else by its own scatter, down to `least`."""
    bounds, starts, skipped = _cells(campaigns.pack(view.time), width / duration_days, width)
    match, power = _box_sums(view.running[0], bounds, width, -1.0), view.noise.box_powers(bounds, width)
    snr = _seen_snr(match, power, 1e-4 * view.noise.heaviest)
    if excess is None:
        excess = held(_excess(snr, least), power > 0)
    excess = np.full(match.size, excess) if isinstance(excess, float) else excess
    density = _scale(match, power, _box_sums(view.running[1], bounds, width, 1.0), excess)
    return Matched(duration_days, match, power, excess, density, campaigns, width, starts, skipped)


def _cells(time: Floats, cells_a_day: float, width: int) -> tuple[Rows, Ints | None, Ints]:
    """The first sample from each cell on that is kept, and the `starts` and `skipped` of a `Matched`."""
    count = max(int(time[-1] * cells_a_day) + 1, 2)
    if count <= MOST_CELLS_A_SAMPLE * time.size:
        return first_rows(time, 0.0, cells_a_day, count + width), None, np.zeros(1, np.int64)
    own = (time * cells_a_day).astype(np.int64)
    skipped = np.cumsum(np.maximum(np.diff(own, prepend=own[0]) - (width + 2), 0))
    count -= int(skipped[-1])
    bounds = first_rows(own - skipped + 0.5, 0.0, 1.0, count + width)
    return bounds, np.arange(count) + skipped[np.append(0, bounds[: count - 1])], skipped


def _excess(snr: Floats, least: float) -> Floats:
    """The variance of the S/N, taken as the modelled 1 unless the data clearly say otherwise."""
    independent = 0.5
    if snr.size < 24:
        return np.ones(max(snr.size, 1))
    squares = snr * snr
    limit = 9.0 * max(1.0, 2.2 * float(np.partition(squares, snr.size // 2)[snr.size // 2]))
    overall = max(float(np.minimum(squares, limit).sum()) / snr.size, least)
    doubt, log = math.sqrt(2 / (independent * snr.size)), math.log(overall)
    overall = math.exp(math.copysign(max(abs(log) - doubt, 0.0), log))
    if snr.size < 256:
        return np.full(snr.size, overall)
    local = local_variance(snr, max(32, snr.size // 64), independent)
    # A star can be steady at the start of a run and flicker at its end.
    differs = (local > LOCAL_FACTOR * overall) | (local < overall / LOCAL_FACTOR)
    return np.where(differs, np.maximum(local, least), overall)
