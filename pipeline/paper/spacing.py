"""Finding regularly spaced peaks (the paper's 2.2.2): 50 trials each vote for one spacing."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from trufas.pipeline.arrays import HOURS_PER_DAY, SECONDS_PER_DAY, Bools, Floats, Singles, kernel
from trufas.pipeline.paper.cwt import FIXED_WIDTH_HOURS, NOISE_POWER_VARIANCE, SelectedScale

PERIOD_RANGE_DAYS = (1.0, 60.0)
TRIALS = 50
SHORTENING = 0.1
PEAK_OVER_RMS = 1.5
PERIOD_STEP_DAYS = 512 / SECONDS_PER_DAY
# On a longer baseline the comb slips off the peaks between two steps, so the step is divided.
STEP_BASELINE_DAYS = 200.0
# The fixed scale's power holds little above this frequency; other scales are in proportion.
HARMONICS_PER_DAY = 6.0
# A trial votes when its best comb stands this many sigma above chance. See benchmarks.paper_choices.
VOTE_SIGMA = 6.0
# Two periods agree when their transits drift apart by less than this share of the scale's width.
DRIFT_WIDTHS = 0.5
MAX_MULTIPLE = 12


@dataclass(frozen=True)
class PeriodGrid:
    """The `size` periods `first_days + n * step_days`."""

    first_days: float
    step_days: float
    size: int

    @classmethod
    def between(
        cls, low_days: float, high_days: float, span_days: float, through: float | None = None
    ) -> Self:
        """The paper's steps over a range, shifted so that they hit the period `through`."""
        step = PERIOD_STEP_DAYS / float(np.ceil(span_days / STEP_BASELINE_DAYS))
        first = low_days if through is None else low_days + (through - low_days) % step
        return cls(first, step, max(int((high_days - first) / step), 0) + 1)


@dataclass(frozen=True, eq=False)
class Votes:
    """The outcome of the trials.

    Attributes:
        periods_days: The best period of each trial.
        sigmas: How far each trial's best comb stands above chance.
        step_days: The step between the periods tried.
        drift: The relative difference within which two periods agree, where it exceeds a step.
    """

    periods_days: Floats
    sigmas: Floats
    step_days: float
    drift: float

    @property
    def cast(self) -> Bools:
        """Which trials found a comb that chance does not explain."""
        return self.sigmas > VOTE_SIGMA

    def tolerance_days(self, period_days: float | Floats) -> Floats:
        """How far a vote may lie from a period and still be for it."""
        return np.maximum(1.01 * self.step_days, self.drift * np.asarray(period_days))

    def tally(self) -> tuple[Floats, Floats]:
        """The periods that got votes, ascending, and each one's share of the trials in per cent."""
        periods = np.sort(self.periods_days[self.cast])
        starts = np.flatnonzero(np.diff(periods, prepend=-np.inf) > self.tolerance_days(periods))
        counts = np.diff(starts, append=periods.size)
        return periods[starts + counts // 2], 100 * counts / TRIALS

    def leader_days(self) -> float | None:
        """The period on which most votes coincide; None when no trial votes."""
        periods = self.periods_days[self.cast]
        if not periods.size:
            return None
        agree = np.abs(periods - periods[:, None]) <= self.tolerance_days(periods)
        return float(np.median(periods[agree[np.argmax(agree @ self.sigmas[self.cast])]]))

    def coincidence_pct(self, period_days: float) -> float:
        """The share of trials that vote for this period, one of its multiples or one of its submultiples."""
        whole = np.arange(1, MAX_MULTIPLE + 1)
        related = period_days * np.concatenate([whole, 1 / whole[1:]])[:, None]
        agree = np.abs(self.periods_days - related) <= self.tolerance_days(self.periods_days)
        return 100 * int((agree.any(axis=0) & self.cast).sum()) / TRIALS


def top_frequency(scale: SelectedScale) -> float:
    """The highest harmonic used, in cycles a day."""
    return min(HARMONICS_PER_DAY * FIXED_WIDTH_HOURS / scale.width_hours, 0.5 / scale.bin_days)


def trial_spectra(scale: SelectedScale) -> tuple[Floats, Singles]:
    """The length in days and the power spectrum of each trial; bin `j` is the frequency `j / length`.

    Each shortened series is resampled to one common size, so that a single batch of fast FFTs does all 50.
    """
    lengths = scale.span_days * (1 - SHORTENING * np.linspace(0, 1, TRIALS))
    bins = int(top_frequency(scale) * scale.span_days) + 1
    resampled = np.empty((TRIALS, fft.next_fast_len(4 * bins, real=True)), np.float32)
    _resample(scale.power, lengths / scale.bin_days, resampled)
    spectra = fft.rfft(resampled)[:, :bins]
    return lengths, spectra.real**2 + spectra.imag**2


def vote(scale: SelectedScale, grid: PeriodGrid) -> Votes:
    """Run the trials."""
    lengths, spectra = trial_spectra(scale)
    top = top_frequency(scale)
    harmonics = np.maximum(top * (grid.first_days + grid.step_days * np.arange(grid.size)), 1)
    best, sigmas = best_combs(spectra, lengths, top, grid.first_days, grid.step_days, np.sqrt(harmonics))
    # Strong transits make most of their own spectrum's scatter, which on a short baseline would hide them.
    sigmas *= max(0.5 * scale.sigma**2 / NOISE_POWER_VARIANCE, 1)
    drift = DRIFT_WIDTHS * scale.width_hours / HOURS_PER_DAY / scale.span_days
    return Votes(grid.first_days + grid.step_days * best, sigmas, grid.step_days, drift)


@kernel
def _resample(series: Singles, lengths: Floats, out: Singles) -> None:
    """Fill each row with the middle `length` bins of the series, by linear interpolation."""
    for row in range(lengths.size):
        start, step = max(0.5 * (series.size - 1 - lengths[row]), 0.0), lengths[row] / out.shape[1]
        for column in range(out.shape[1]):
            place = start + step * column
            left = np.uint32(place)
            before, after = series[left], series[left + np.uint32(1)]
            out[row, column] = before + np.float32(place - left) * (after - before)


@kernel
def best_combs(
    spectra: Singles, lengths: Floats, top: float, first: float, step: float, root_harmonics: Floats
) -> tuple[Floats, Floats]:
    """Each trial's best place on the period grid, and its score in sigmas.

    A period's score is the sum of the peaks on its K harmonics, less K times the mean, over √K. Rather
    than look up every harmonic of every period, each peak is added to the runs of periods whose comb
    meets it: two writes a run, and one cumulative sum. That is about a fiftieth of the work.
    """
    size = root_harmonics.size
    best, sigmas = np.zeros(lengths.size), np.zeros(lengths.size)
    changes, weights = np.zeros(size + 1), 1 / root_harmonics
    for trial in range(lengths.size):
        spectrum, length = spectra[trial], lengths[trial]
        bins = min(int(top * length), spectrum.size - 1)
        squares = 0.0
        for j in range(1, bins + 1):
            squares += float(spectrum[j]) ** 2
        threshold = PEAK_OVER_RMS * np.sqrt(squares / max(bins, 1))
        mean, variance = 0.0, 0.0
        for j in range(1, bins + 1):
            if spectrum[j] <= threshold:
                continue
            peak = spectrum[j] / threshold
            mean, variance = mean + peak / bins, variance + peak * peak / bins
            low, high, origin = length / (j + 0.5) / step, length / (j - 0.5) / step, first / step - 1
            for k in range(max(int(origin / high), 1), int((origin + size) / low) + 1):
                changes[np.uint64(min(max(k * low - origin, 0.0), size))] += peak
                changes[np.uint64(min(max(k * high - origin, 0.0), size))] -= peak
        total, highest = 0.0, 0.0
        for n in range(size):
            total += changes[n]
            changes[n] = 0.0
            score = total * weights[n] - mean * root_harmonics[n]
            if score > highest:
                highest, best[trial] = score, n
        sigmas[trial] = highest / np.sqrt(max(variance - mean * mean, 1e-12))
    return best, sigmas
