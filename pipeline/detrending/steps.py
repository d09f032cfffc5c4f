"""Sudden changes of level: hot pixels, rare flares and new deliveries, told from the edges of transits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, kernel, running_sums
from trufas.pipeline.detrending.whitening import Noise

# Noise reaches these in about one 150 d curve in five, and a false step costs next to nothing.
STEP_SIGMA, FLARE_SIGMA = 4.2, 4.8
# A level change is expected where a delivery begins, so less evidence is needed there.
BREAK_SIGMA = 2.5
# From a flare's decay to a lasting step. Slower decays are left to the red noise.
LASTING_DAYS = 1e9
DECAYS_DAYS = np.array([0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.3, 2.6, LASTING_DAYS])
FLARE_DECAY_DAYS, LONGEST_FLARE_DAYS, FADED_DECAYS = 0.1, 0.2, 25.0
# The chi-square that a decay must gain to pay for itself.
DECAY_PRICE = 3.0
# The share of a fitted decay that its true shape may differ by.
DECAY_DOUBT = 0.15
# The variance that a decay's slope gains in one decay time, over the square of that slope.
DRIFT_DOUBT = 0.3
# The chi-square by which a step must beat the best box. A fall that soon recovers looks most like a transit.
RISE_MARGIN, FALL_MARGIN, SOON_DAYS = 2.0, 8.0, 0.5
LONGEST_BOX_DAYS = 4.0
# A box is no transit if its edges differ by this share of their sum, and by this chi-square.
UNEQUAL_SHARE, UNEQUAL_GAIN = 0.3, 25.0
# A strong edge rings this long. Neighbours with under this share of its chi-square wait for the next round.
RINGING_DAYS, RINGING_SHARE = 1.5, 0.25
STEPS_A_ROUND = 24
# A sample with under this share of the usual weight cannot tell on which side of a step it lies.
UNSEEN_SHARE = 0.01
_APART_DAYS = 0.4
_FLARE_SAMPLES = 4


@dataclass(frozen=True)
class Step:
    """A change of `height` in relative flux just before sample `index`, which decays exponentially.

    It may have come before any of the `unseen` samples that precede that one.
    """

    index: int
    height: float
    decay_days: float
    unseen: int = 0

    @property
    def is_flare(self) -> bool:
        """Whether it is a rise that soon decays."""
        return self.height > 0 and self.decay_days < LONGEST_FLARE_DAYS


def step_terms(time: Floats, steps: Iterable[Step]) -> Floats:
    """Rows of the steps' light, and of the white variance, jumps and drift that leave their shapes free."""
    light, doubt, jump, drift = terms = np.zeros((4, time.size))
    lasting = np.zeros(time.size)
    for step in steps:
        at = step.index
        if step.decay_days < LASTING_DAYS:
            end = int(np.searchsorted(time, time[at] + FADED_DECAYS * step.decay_days)) + 1
            shape = step.height * np.exp((time[at] - time[at:end]) / step.decay_days)
            light[at:end] += shape
            drift[at:end] += DRIFT_DOUBT / step.decay_days**3 * shape**2
        else:
            lasting[at] += step.height
        if step.decay_days < FLARE_DECAY_DAYS:
            doubt[at:end] += (2 * DECAY_DOUBT * shape) ** 2
        else:
            jump[at] += step.height**2
        doubt[at - step.unseen : at] += step.unseen * step.height**2
        # A step can fall inside an exposure, and a flare takes a moment to rise.
        doubt[max(at - 1, 0) : at + 1] += (DECAY_DOUBT * step.height) ** 2
    light += running_sums(lasting)[1:]
    return terms


@kernel
def _strength(tail: Floats, weight: Floats, information: Floats) -> Floats:
    """The chi-square gain of a lasting step before each sample, or of a brief rise where that is more."""
    size, heaviest = weight.size, 0.0
    for i in range(size):
        heaviest = max(heaviest, weight[i])
    strength, ends, weights = np.empty(size), np.zeros(size), np.zeros(size + _FLARE_SAMPLES)
    for i in range(size):
        weights[i] = weight[i]
    for i in range(size - _FLARE_SAMPLES):
        ends[i] = tail[i + _FLARE_SAMPLES]
    for i in range(size):
        rise, power = max(tail[i] - ends[i], 0.0), 1e-300
        for j in range(_FLARE_SAMPLES):
            power += weights[i + j]
        flare = rise * rise / power - (FLARE_SIGMA**2 - STEP_SIGMA**2)
        lasting = tail[i] * tail[i] / max(information[i, 0], 1e-4 * heaviest)
        strength[i] = max(lasting, flare) if weight[i] > 0 else 0.0
    strength[0] = 0.0
    return strength


@kernel
def _edges(time: Floats, strength: Floats) -> Ints:
    """Significant samples that are the strongest in their neighbourhood."""
    found, count = np.empty(time.size, np.int64), 0
    for i in range(time.size):
        if strength[i] > STEP_SIGMA**2:
            left, right = i - 1, i + 1
            while left >= 0 and time[i] - time[left] < _APART_DAYS and strength[left] < strength[i]:
                left -= 1
            while (
                right < time.size and time[right] - time[i] < _APART_DAYS and strength[right] <= strength[i]
            ):
                right += 1
            if (left < 0 or time[i] - time[left] >= _APART_DAYS) and (
                right == time.size or time[right] - time[i] >= _APART_DAYS
            ):
                found[count], count = i, count + 1
    return found[:count]


@kernel
def _best_step(
    time: Floats, gains: Floats, information: Floats, solved: Floats, tail: Floats, at: int
) -> Floats:
    """Chi-square gain, index, height and decay of the best decaying step near a sample."""
    best = np.zeros(4)
    for first in range(max(at - 2, 1), min(at + 3, time.size)):
        for decay in DECAYS_DAYS:
            level = slope = power = match = 0.0
            i, value, step, fade = first, 1.0, 0.0, 1.0
            # Past a few decay times, or a few days, the rest counts as a constant.
            while i < time.size and time[i] - time[first] < min(5 * decay, 2.0) and decay < LASTING_DAYS:
                # Most steps in time are as long as the last, and need no exponential of their own.
                if i > first and abs(time[i] - time[i - 1] - step) > 1e-4 * step:
                    step = time[i] - time[i - 1]
                    fade = np.exp(-step / decay)
                value *= fade
                innovation = value - level
                power += innovation * innovation * gains[i, 2]
                match += value * solved[i]
                level += gains[i, 3] * slope + (gains[i, 0] + gains[i, 3] * gains[i, 1]) * innovation
                slope += gains[i, 1] * innovation
                i += 1
            level -= value
            match += value * tail[i]
            power += level * (level * information[i, 0] + 2 * slope * information[i, 1])
            power += slope * slope * information[i, 2]
            gain = (
                match * match / power - (DECAY_PRICE if decay < LASTING_DAYS else 0.0)
                if power > 0 and gains[first, 2] > 0
                else 0.0
            )
            if gain > best[0]:
                best[0], best[1], best[2], best[3] = gain, first, match / power, decay
    return best


@kernel
def best_box(
    time: Floats, gains: Floats, information: Floats, tail: Floats, at: int, longest: float
) -> float:
    """The chi-square gain of the best box that begins or ends near a sample, and whose edges are alike."""
    best, size = 0.0, time.size
    for edge in range(max(at - 3, 0), min(at + 4, size + 1)):
        for way in (1, -1):
            # The product of the steps at two samples is carried from one to the other, as in `_box_powers`.
            u, v = (1.0, 0.0) if way > 0 else (information[edge, 0], information[edge, 1])
            other = edge + way
            while 0 <= other <= size:
                first, end = min(edge, other), max(edge, other)
                if time[end - 1] - time[first] > longest:
                    break
                i = other - (way > 0)
                dt, k1 = gains[i, 3], gains[i, 1]
                rest = 1 - gains[i, 0] - dt * k1
                u, v = (rest * u + dt * v, v - k1 * u) if way > 0 else (rest * u - k1 * v, v + dt * u)
                shared = u * information[end, 0] + v * information[end, 1] if way > 0 else u
                before, after, match = information[first, 0], information[end, 0], tail[end] - tail[first]
                power = before + after - 2 * shared
                if match > 0 and power > 0 and match * match > best * power:
                    fall, rise = (
                        shared * tail[end] - after * tail[first],
                        before * tail[end] - shared * tail[first],
                    )
                    apart = (rise - fall) ** 2 / (power * (before * after - shared * shared) + 1e-300)
                    if apart < UNEQUAL_GAIN or abs(rise - fall) < UNEQUAL_SHARE * (rise + fall):
                        best = match * match / power
                other += way
    return best


@kernel
def step_matches(solved: Floats) -> Floats:
    """The matched filter's numerator for a lasting step before each sample."""
    tail, total = np.zeros(solved.size + 1), 0.0
    for i in range(solved.size - 1, -1, -1):
        tail[i] = total = total + solved[i]
    return tail


def find_steps(noise: Noise, flux: Floats, breaks: Ints) -> list[Step]:
    """The strongest edges that a step explains better than a transit does.

    Args:
        noise: The current noise model.
        flux: The flux with all known terms removed.
        breaks: The samples with which a delivery begins.
    """
    solved, time = noise.solve(flux), noise.time
    tail = step_matches(solved)
    expected = np.zeros(flux.size)
    expected[breaks[breaks > 0]] = STEP_SIGMA**2 - BREAK_SIGMA**2
    strength = _strength(tail, noise.weight, noise.information) + expected
    edges = _edges(time, strength)
    edges = edges[np.argsort(-strength[edges])]
    steps, usual = [], noise.weight.mean()
    for rank, at in enumerate(edges[:STEPS_A_ROUND]):
        near = edges[:rank][np.abs(time[edges[:rank]] - time[at]) < RINGING_DAYS]
        if near.size and strength[at] < RINGING_SHARE * strength[near[0]]:
            continue
        gain, index, height, decay = _best_step(time, noise.gains, noise.information, solved, tail, at)
        margin = FALL_MARGIN if height < 0 and decay < SOON_DAYS else RISE_MARGIN
        if (
            gain > 0
            and gain + expected[at]
            > best_box(time, noise.gains, noise.information, tail, at, LONGEST_BOX_DAYS) + margin
        ):
            first = int(index)
            while first > 0 and noise.weight[first - 1] < UNSEEN_SHARE * usual:
                first -= 1
            steps.append(Step(int(index), float(height), float(decay), int(index) - first))
    return steps
