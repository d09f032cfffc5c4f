"""The bank of boxes that the search runs on a view, and their exact fold at the samples' true times."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Bools, Floats, Ints, Rows, first_rows, kernel
from trufas.pipeline.detection.fold import SOLAR_DURATION_DAYS
from trufas.pipeline.detection.matched import CELLS, Matched, match_boxes
from trufas.pipeline.detrending.campaigns import Campaigns
from trufas.pipeline.detrending.model import StarModel
from trufas.pipeline.detrending.view import View
from trufas.pipeline.detrending.whitening import Noise

# A ratio of 1.7 between durations, and a third of one between positions, lose about a tenth of the S/N.
# That is enough to rank peaks, and the refinement wins it back.
DURATIONS_DAYS = np.array([0.18, 0.31, 0.53, 0.9, 1.55, 2.6, 4.5, 7.7, 13, 22, 37, 63, 107]) / HOURS_PER_DAY
# A briefer box is tried only where it spans this many bins.
BRIEF_DAYS, BRIEF_BINS = 0.85 / HOURS_PER_DAY, 4.0
# The longest box, as a share of the baseline: of a curve, and of a single night.
LONGEST_SHARE, LONGEST_NIGHT_SHARE = 0.25, 0.8
# A limb-darkened transit lasts this much longer than the box that fits it best.
CONTACT_FACTOR = 1.2
# On a fast-changing star only a transit's edges tell, and neighbouring boxes agree less than this. Its bank
# has more durations and cells.
SHARP_CORRELATION, SHARP_FACTORS, SHARP_CELLS, SHARP_BINS = 0.25, (0.84, 1.0, 1.19), 7, 3.0
# A box longer than this has soft edges to meet, and gets more cells only.
MANY_TRIALS_DAYS, LONG_CELLS = 0.25, 5
# The chi-square that noise gains by those further trials, and by the longer tails of a busy star.
# `python -m benchmarks.hosts --seed 8100` set both.
SHARP_FREEDOM, BUSY_FREEDOM = 5.0, 4.0
# And by the valleys between a star's many flares, for a single transit.
VALLEY_FREEDOM = 30.0
# A box over this many times as long as a transit of the Sun's needs a rare star, and red noise makes it more
# readily. Each factor of e beyond that costs this chi-square. A single transit is given this period.
LONGEST_USUAL_SHARE, LONG_FREEDOM, SINGLE_PERIOD_DAYS = 4.0, 12.0, 30.0
# The scatter is never taken for less than this share of the model's: of a plain flux, and of a filtered one.
LEAST_EXCESS, LEAST_FILTERED_EXCESS = 0.5, 0.15
# A peak is climbed on these grids in turn. Each has so many steps to either side, of this share of the
# duration: in the drift over half the campaign, and in the epoch.
CLIMB = np.array([[2, 0.24, 0.17], [1, 0.12, 0.085], [1, 0.06, 0.04]])
# Sparse samples this far apart are separate visits. One of 30 sigma counts as 7, and one of 3 sigma as 2.6.
VISIT_GAP_DAYS, STUDENT_FREEDOM = 0.3, 10.0
# A table that finds the samples in a box has at most this many entries for each sample.
MOST_TICKS_A_SAMPLE = 8


@dataclass(frozen=True, eq=False)
class Bank:
    """The matched filters of a `view` of a `model`. The scatter is measured without the `held` samples."""

    model: StarModel
    view: View
    held: Bools | None = None
    is_flattened: bool = False
    _matched: dict[tuple[float, int], Matched] = field(default_factory=dict, init=False, repr=False)

    @property
    def campaigns(self) -> Campaigns:
        """Those of the curve."""
        return self.model.series.campaigns

    @cached_property
    def durations_days(self) -> Floats:
        """Those that the sampling and the baseline allow."""
        series, spans = self.model.series, self.campaigns.spans
        longest = np.max(spans[:, 1] - spans[:, 0]) * (
            LONGEST_NIGHT_SHARE if series.is_one_night else LONGEST_SHARE
        )
        bins = np.where(DURATIONS_DAYS < BRIEF_DAYS, BRIEF_BINS, 1.0)
        usable = (bins * series.bin_days < DURATIONS_DAYS) & (longest > DURATIONS_DAYS)
        return DURATIONS_DAYS[usable] if usable.any() else np.array([2 * series.bin_days])

    @cached_property
    def series(self) -> list[Matched]:
        """The matched series at each duration, the briefest first."""
        return [each for duration in self.durations_days.tolist() for each in self._around(duration)]

    def nearest(self, duration_days: float) -> Matched:
        """The series that is closest to a transit of this duration."""
        box_days = duration_days / CONTACT_FACTOR
        return min(
            self._around(self._usual(box_days)), key=lambda each: abs(np.log(each.duration_days / box_days))
        )

    def matched(self, box_days: float, width: int = CELLS) -> Matched:
        """The matched series of one box, which starts this many times in its length."""
        if (box_days, width) not in self._matched:
            least = LEAST_FILTERED_EXCESS if self.model.is_filtered else LEAST_EXCESS
            excess: Floats | float | None = 1.0 if self.is_flattened else None
            if excess is None and self.without_held is not self:
                excess = self.without_held.matched(box_days, width).excess
            self._matched[box_days, width] = match_boxes(
                self.view, self.campaigns, box_days, excess, width, least
            )
        return self._matched[box_days, width]

    def _usual(self, box_days: float) -> float:
        return min(self.durations_days.tolist(), key=lambda each: max(each / box_days, box_days / each))

    def _around(self, box_days: float) -> list[Matched]:
        width = int(np.clip(box_days / self.model.series.bin_days, CELLS, SHARP_CELLS))
        if box_days > MANY_TRIALS_DAYS:
            return [self.matched(box_days, min(width, LONG_CELLS))]
        if not self._is_sharp(box_days):
            return [self.matched(box_days)]
        return [self.matched(box_days * factor, width) for factor in SHARP_FACTORS]

    def _is_sharp(self, box_days: float) -> bool:
        """Whether a box must meet a transit's edges closely to find it."""
        if (
            self.is_flattened
            or not SHARP_BINS * self.model.series.bin_days < box_days < MANY_TRIALS_DAYS
            or self.model.series.is_sparse
        ):
            return False
        return self.without_held.matched(box_days).correlation < SHARP_CORRELATION

    def freedom(self, box_days: float, period_days: float | None) -> float:
        """The chi-square that noise gains beyond a usual search's. Halving a box quadruples its trials."""
        longest = LONGEST_USUAL_SHARE * SOLAR_DURATION_DAYS * math.cbrt(period_days or SINGLE_PERIOD_DAYS)
        return (
            4 * math.log(max(BRIEF_DAYS / max(box_days, float(self.durations_days[0])), 1.0))
            + LONG_FREEDOM * math.log(max(box_days / longest, 1.0))
            + SHARP_FREEDOM * (self._is_sharp(self._usual(box_days)))
            + BUSY_FREEDOM * self.model.is_busy
            + VALLEY_FREEDOM * bool(period_days is None and self.model.flare_heights.size)
        )

    def fold(self, matched: Matched, periods: Floats, epochs: Floats) -> Floats:
        """The S/N of a series' box at each period and epoch, from the samples that truly lie in it."""
        return _fold(periods, epochs, self.campaigns.spans, self.terms(matched))

    def climb(
        self, matched: Matched, period: float, epoch: float, campaign: int
    ) -> tuple[float, float, float]:
        """The highest such S/N near one ephemeris, in one campaign; and its period and epoch."""
        return _climb(
            period, epoch, self.campaigns.spans[campaign : campaign + 1], CLIMB, self.terms(matched)
        )

    @cached_property
    def flattened(self) -> "Bank":
        """The bank of the flux less the level that the other samples give, as if its noise were white.

        In red noise a transit tells mostly by its edges, and a fit that starts far from them stays there.
        """
        view = self.view
        flux = view.flux - self.without_held.view.noise.level(view.flux)
        return Bank(
            self.model,
            View(flux, Noise.white(view.time, view.noise.weight), view.exposure_days),
            self.held,
            True,
        )

    @property
    def robust(self) -> "Bank":
        """For sparse samples, the bank in which each visit counts as under Student's distribution.

        Some period joins any three outliers there. They must not outweigh many shallower samples.
        """
        view, series = self.view, self.model.series
        if not series.is_sparse:
            return self
        level = self.without_held.view.noise.level(view.flux)
        lost, visit = (
            np.maximum(level - view.flux, 0),
            np.cumsum(np.diff(view.time, prepend=-np.inf) > VISIT_GAP_DAYS) - 1,
        )
        excess = np.maximum(np.bincount(visit, view.noise.weight * lost**2 - 1) + 1, 1e-9) / STUDENT_FREEDOM
        kept = np.sqrt(np.log1p(excess) / excess)[visit]
        return replace(self, view=replace(view, flux=view.flux + lost * (1 - kept)))

    @property
    def held_snr(self) -> float:
        """The root of the chi-square that the held samples have beyond their noise."""
        view, rest = self.view, self.without_held.view
        gain = view.solved @ view.flux - rest.solved @ rest.flux
        return float(
            math.sqrt(
                max(
                    float(gain - np.count_nonzero(view.noise.weight) + np.count_nonzero(rest.noise.weight)),
                    0.0,
                )
            )
        )

    def terms(self, matched: Matched) -> "BoxTerms":
        """What `folded_boxes` needs of a matched series."""
        return (
            self._ticks,
            *self.view.running,
            matched.density,
            matched.excess,
            matched.skipped,
            1 / matched.cell_days,
            matched.duration_days,
        )

    @property
    def without_held(self) -> "Bank":
        """The bank of the other samples alone."""
        return self._of_others or self

    @cached_property
    def _of_others(self) -> "Bank | None":
        """Never the bank itself, which would keep all its arrays until the next garbage collection."""
        if self.held is None or not self.held.any():
            return None
        return Bank(self.model, replace(self.view, noise=self.view.noise.without(self.held)))

    @cached_property
    def _ticks(self) -> "Ticks":
        time, ticks_a_day = self.campaigns.pack(self.view.time), 2 / self.model.series.bin_days
        own = (time * ticks_a_day + 0.5).astype(np.int64)
        bits = (int(own[-1]) // (MOST_TICKS_A_SAMPLE * own.size)).bit_length()
        rows = first_rows(own.astype(np.float64) + 0.5, 0.0, 0.5**bits, (int(own[-1]) >> bits) + 3)
        return rows, own, bits, ticks_a_day


# A tick is half a bin. These are the first sample from every 2^bits ticks on, and each sample's own tick.
Ticks = tuple[Rows, Ints, int, float]
BoxTerms = tuple[Ticks, Floats, Floats, Floats, Floats, Ints, float, float]


@kernel
def _row_after(time: float, ticks: Ticks) -> int:
    """The first sample whose tick lies after this packed time."""
    rows, own, bits, ticks_a_day = ticks
    tick = max(int(time * ticks_a_day + 1), 0)
    at = np.uint64(min(tick >> bits, rows.size - 2))
    low, high = rows[at], rows[at + np.uint64(1)] if bits else np.int32(0)
    while low < high:
        middle = np.int32((low + high) >> 1)
        low, high = (np.int32(middle + 1), high) if own[np.uint64(middle)] < tick else (low, middle)
    return low


@kernel
def folded_boxes(centres: Floats, terms: BoxTerms) -> float:
    """The S/N of the boxes at these packed times."""
    ticks, solved, weights, density, excess, skipped, cells_a_day, duration = terms
    total = weight = 0.0
    for n in range(centres.size):
        begin = centres[n] - 0.5 * duration
        first, end = _row_after(begin, ticks), _row_after(begin + duration, ticks)
        if first < end:
            at = begin * cells_a_day - skipped[np.uint64(min(first, skipped.size - 1))]
            at = min(max(at, 0.0), density.size - 1.001)
            k = int(at)
            near, far = density[k] or density[k + 1], density[k + 1] or density[k]
            power = (weights[end] - weights[first]) * (near + (at - k) * (far - near))
            total, weight = total + (power > 0) * (solved[first] - solved[end]) / excess[k], weight + power
    return total / np.sqrt(weight) if weight > 1e-20 else 0.0


@kernel
def _fold(periods: Floats, epochs: Floats, spans: Floats, terms: BoxTerms) -> Floats:
    snr, reach, shortest, most = np.empty(periods.size), 0.5 * terms[-1], 1e300, 0
    for period in periods:
        shortest = min(shortest, period)
    for span in range(len(spans)):
        most += int((spans[span, 1] - spans[span, 0] + 2 * reach) / shortest) + 2
    centres = np.empty(most)
    for trial in range(periods.size):
        period, count = periods[trial], 0
        for span in range(len(spans)):
            first = spans[span, 0] - reach + (epochs[trial] - spans[span, 0] + reach) % period
            turns = max(int(np.ceil((spans[span, 1] + reach - first) / period)), 0)
            for turn in range(turns):
                centres[count + turn] = first - spans[span, 2] + turn * period
            count += turns
        snr[trial] = folded_boxes(centres[:count], terms)
    return snr


@kernel
def _climb(
    period: float, epoch: float, span: Floats, grids: Floats, terms: BoxTerms
) -> tuple[float, float, float]:
    first, last, duration, best = span[0, 0], span[0, 1], terms[-1], -1e300
    epoch += period * np.rint(((first + last) / 2 - epoch) / period)
    turns = max((last - first) / 2 / period, 1.0)
    for grid in range(len(grids)):
        reach = int(grids[grid, 0])
        side = 2 * reach + 1
        periods, epochs = np.empty(side * side), np.empty(side * side)
        for trial in range(side * side):
            periods[trial] = period + (trial // side - reach) * grids[grid, 1] * duration / turns
            epochs[trial] = epoch + (trial % side - reach) * grids[grid, 2] * duration
        snr = _fold(periods, epochs, span, terms)
        for trial in range(side * side):
            if snr[trial] > best:
                best, period, epoch = snr[trial], periods[trial], epochs[trial]
    return best, period, epoch
