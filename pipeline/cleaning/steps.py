"""Sudden changes of level: hot pixels, flares and new deliveries, told apart from the edges of transits."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import Floats, Ints, kernel
from trufas.pipeline.cleaning.whitening import Noise

STEP_SIGMA, FLARE_SIGMA = 4.2, 4.8
# A level change is expected where a delivery begins, so less evidence is needed there.
BREAK_SIGMA = 2.5
# From a flare's decay to a lasting step. Slower decays are left to the wandering level.
DECAYS_DAYS = np.array([0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.3, 2.6, 1e9])
# The chi-square by which a step must beat the best dip. A fall that soon recovers looks most like a transit.
RISE_MARGIN, FALL_MARGIN = 2.0, 8.0
LONGEST_DIP_DAYS = 1.0
_APART_DAYS = 0.4
_FLARE_SAMPLES = 4


@dataclass(frozen=True)
class Step:
    """A change of `height` in relative flux just before sample `index`, which decays exponentially."""

    index: int
    height: float
    decay_days: float


@dataclass(frozen=True)
class Dip:
    """A box-shaped fall in flux between two times."""

    first: float
    last: float


@kernel
def _strength(tail: Floats, weight: Floats, information: Floats) -> Floats:
    """The chi-square gain of a lasting step before each sample, or of a brief rise where that is more."""
    strength, least = np.zeros(weight.size), 1e-4 * weight.max()
    for i in range(1, weight.size):
        if weight[i] > 0:
            end = min(i + _FLARE_SAMPLES, weight.size)
            rise, power = max(tail[i] - tail[end], 0.0), 0.0
            for j in range(i, end):
                power += weight[j]
            flare = rise * rise / power - (FLARE_SIGMA**2 - STEP_SIGMA**2)
            strength[i] = max(tail[i] * tail[i] / max(information[i, 0], least), flare)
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
            i, value = first, 1.0
            # Past a few decay times, or a few days, the rest counts as a constant.
            while i < time.size and time[i] - time[first] < min(5 * decay, 2.0) and decay < 1e8:
                value = np.exp((time[first] - time[i]) / decay)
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
            # A decay is one more parameter, and must pay for itself.
            gain = (
                match * match / power - (3.0 if decay < 1e8 else 0.0)
                if power > 0 and gains[first, 2] > 0
                else 0.0
            )
            if gain > best[0]:
                best[0], best[1], best[2], best[3] = gain, first, match / power, decay
    return best


@kernel
def _best_dip(
    time: Floats, gains: Floats, information: Floats, tail: Floats, at: int, longest: float
) -> Floats:
    """Chi-square gain, first and last time of the best box that holds or touches a sample."""
    best = np.zeros(3)
    first = min(at + 3, time.size - 1)
    while first >= 0 and time[at - 1] - time[first] < longest:
        level = slope = total = 0.0
        i = first
        while i < time.size and time[i] - time[first] < longest:
            innovation = 1 - level
            total += innovation * innovation * gains[i, 2]
            level += gains[i, 3] * slope + (gains[i, 0] + gains[i, 3] * gains[i, 1]) * innovation
            slope += gains[i, 1] * innovation
            i += 1
            match = tail[i] - tail[first]
            if match > 0 and i >= at - 3:
                power = total + level * (level * information[i, 0] + 2 * slope * information[i, 1])
                power += slope * slope * information[i, 2]
                if power > 0 and match * match > best[0] * power:
                    best[0], best[1], best[2] = match * match / power, time[first], time[i - 1]
        first -= 1 + max(at - first, 0) // 16
    return best


@kernel
def _tail(solved: Floats) -> Floats:
    """The matched filter's numerator for a lasting step before each sample."""
    tail, total = np.zeros(solved.size + 1), 0.0
    for i in range(solved.size - 1, -1, -1):
        tail[i] = total = total + solved[i]
    return tail


def strongest_step(noise: Noise, solved: Floats, rows: Ints) -> float:
    """The chi-square gain of the best single step at any of these samples."""
    tail = _tail(solved)
    gains = (_best_step(noise.time, noise.gains, noise.information, solved, tail, at)[0] for at in rows[2::5])
    return float(max(gains, default=0.0))


def find_steps(
    noise: Noise, flux: Floats, breaks: Ints, longest_dip_days: float = LONGEST_DIP_DAYS
) -> tuple[list[Step], list[Dip]]:
    """Every significant edge, as the step or the dip that explains it better.

    Args:
        noise: The current noise model.
        flux: The flux with all known faults removed.
        breaks: The samples with which a delivery begins.
        longest_dip_days: The longest dip that an edge may belong to.
    """
    solved = noise.solve(flux)
    tail = _tail(solved)
    strength = _strength(tail, noise.weight, noise.information)
    expected = np.zeros(flux.size)
    expected[breaks[breaks > 0]] = STEP_SIGMA**2 - BREAK_SIGMA**2
    strength += expected
    steps, dips = [], []
    edges = _edges(noise.time, strength)
    for at in edges:
        # A strong edge rings for days. Its weak neighbours wait for the next round, when it is gone.
        stronger = edges[strength[edges] > strength[at]]
        if np.any(
            (np.abs(noise.time[stronger] - noise.time[at]) < 1.5) & (strength[stronger] > 4 * strength[at])
        ):
            continue
        gain, index, height, decay = _best_step(noise.time, noise.gains, noise.information, solved, tail, at)
        dip_gain, first, last = _best_dip(
            noise.time, noise.gains, noise.information, tail, at, longest_dip_days
        )
        # A box that takes in a stronger edge may owe its gain to that one.
        middle, reach = 0.5 * (first + last), 0.5 * (last - first) + _APART_DAYS / 4
        margin = FALL_MARGIN if height < 0 and decay < 0.5 else RISE_MARGIN
        if gain > 0 and gain + expected[at] > dip_gain + margin:
            steps.append(Step(int(index), float(height), float(decay)))
        elif dip_gain > STEP_SIGMA**2 and not np.any(np.abs(noise.time[stronger] - middle) < reach):
            dips.append(Dip(float(first), float(last)))
    return steps, dips
