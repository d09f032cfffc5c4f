"""The flares of a star that has many. They overlap, so they are fitted in passes from the strongest down.

Each has a quick decay and a weaker, slower one, as in the template of Davenport et al. (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Floats, kernel
from trufas.pipeline.detrending.steps import FADED_DECAYS, Step, best_box, step_matches
from trufas.pipeline.detrending.whitening import Noise

# A star flares if it has this many rises that soon decay, and one in so many days.
FEWEST_FLARES, MOST_DAYS_APART = 4, 30.0
DECAYS_DAYS = 0.007 * 1.6 ** np.arange(6)
TAIL_DECAYS, TAIL_SHARE, TAIL_DOUBT = 5.5, 0.3, 0.15
# The share of a fitted flare that its true shape may differ by.
SHAPE_DOUBT = 0.1
# The same for a tail twice as slow as the fitted one, and for each sample of the rise before the peak.
AFTERGLOW_DOUBT, RISE_DOUBTS = 0.04, 0.4 * 0.5 ** np.arange(6)
# A flare's chi-square must beat the odds against one at any sample, and this much for its height and decay.
SHAPE_PRICE = 1.0
# A flare must also beat the best box of up to this length.
LONGEST_BOX_DAYS = 0.5
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Flares:
    """Flares' `heights`, their `light` and `afterglow` at each sample, and what they add to `Noise`."""

    heights: Floats
    light: Floats
    afterglow: Floats

    @property
    def doubt(self) -> Floats:
        """White variance. A flare also takes a moment to rise."""
        rise = np.maximum(np.diff(self.light, append=0.0), 0)
        ahead = np.convolve(rise[::-1], RISE_DOUBTS)[: rise.size][::-1]
        return (SHAPE_DOUBT * self.light) ** 2 + ahead**2

    @property
    def jump(self) -> Floats:
        """What the level may gain before each sample."""
        return np.abs(
            np.diff((SHAPE_DOUBT * self.light) ** 2 + (AFTERGLOW_DOUBT * self.afterglow) ** 2, prepend=0.0)
        )

    @cached_property
    def terms(self) -> Floats:
        """Rows as those of `step_terms`."""
        return np.array([self.light, self.doubt, self.jump, np.zeros(self.light.size)])


def is_flaring(time: Floats, steps: Sequence[Step]) -> bool:
    """Whether these steps are enough for flares to be the rule."""
    rises = sum(step.is_flare for step in steps)
    return rises >= max(FEWEST_FLARES, (time[-1] - time[0]) / MOST_DAYS_APART)


def fit_flares(noise: Noise, flux: Floats, expected: int) -> Flares:
    """Every likely flare, of about so many `expected`."""
    flares = Flares(np.zeros(0), np.zeros(flux.size), np.zeros(flux.size))
    least = 2 * np.log(flux.size / max(expected, 1)) + SHAPE_PRICE
    # What is left of each quick and slow decay at the next sample.
    steps = np.diff(noise.time, append=noise.time[-1])
    fades = np.exp(np.maximum(-steps / np.outer(DECAYS_DAYS, [1.0, TAIL_DECAYS])[:, :, None], -100.0))
    for _ in range(_PASSES):
        now = replace(
            noise, weight=noise.weight / (1 + noise.weight * flares.doubt), jump=noise.jump + flares.jump
        )
        solved, light, afterglow = (
            now.solve(flux - flares.light),
            flares.light.copy(),
            flares.afterglow.copy(),
        )
        heights = _add_flares(noise.time, fades, now.gains, now.information, solved, least, light, afterglow)
        if not heights.size:
            break
        flares = Flares(np.append(flares.heights, heights), light, afterglow)
    return flares


@kernel
def _fit_flare(
    time: Floats,
    fade: Floats,
    gains: Floats,
    information: Floats,
    at: int,
    decay: float,
    quick: float,
    slow: float,
    least: float,
) -> tuple[float, float, float]:
    """Chi-square gain and the two heights of a flare, from the filter's numerators of its two decays.

    The denominator only grows from sample to sample, so a gain under the `least` shows early, as zeros.
    """
    l0 = l1 = s0 = s1 = p00 = p01 = p11 = 0.0
    i, e0, e1, a, b = at, 1.0, 1.0, 1 - TAIL_SHARE, TAIL_SHARE
    most = (a * quick + b * slow) ** 2 / least
    while i < time.size and time[i] - time[at] < 4 * TAIL_DECAYS * decay:
        if a * a * p00 + 2 * a * b * p01 + b * b * p11 > most:
            return 0.0, 0.0, 0.0
        v0, v1, e0, e1 = e0 - l0, e1 - l1, e0 * fade[0, i], e1 * fade[1, i]
        p00, p01, p11 = p00 + v0 * v0 * gains[i, 2], p01 + v0 * v1 * gains[i, 2], p11 + v1 * v1 * gains[i, 2]
        k = gains[i, 0] + gains[i, 3] * gains[i, 1]
        l0, l1 = l0 + gains[i, 3] * s0 + k * v0, l1 + gains[i, 3] * s1 + k * v1
        s0, s1 = s0 + gains[i, 1] * v0, s1 + gains[i, 1] * v1
        i += 1
    n00, n01, n11 = information[i, 0], information[i, 1], information[i, 2]
    p00 += l0 * (l0 * n00 + 2 * s0 * n01) + s0 * s0 * n11
    p01 += l0 * l1 * n00 + (l0 * s1 + l1 * s0) * n01 + s0 * s1 * n11
    p11 += l1 * (l1 * n00 + 2 * s1 * n01) + s1 * s1 * n11
    power = a * a * p00 + 2 * a * b * p01 + b * b * p11 + 1e-30
    height = (a * quick + b * slow) / power
    # A strong flare may shift some of its height between the two decays.
    along = (b * p11 - a * p00 + (a - b) * p01) / power
    match = slow - quick - along * height * power
    shift = match / (p00 - 2 * p01 + p11 - along * along * power + 1 / (TAIL_DOUBT * height) ** 2)
    gain = height * abs(height) * power + shift * match
    return gain, a * (height - along * shift) - shift, b * (height - along * shift) + shift


@kernel
def _add_flares(
    time: Floats,
    fades: Floats,
    gains: Floats,
    information: Floats,
    solved: Floats,
    least: float,
    light: Floats,
    afterglow: Floats,
) -> Floats:
    """Add to `light` each flare that no stronger one nearby could have made, and return their heights."""
    size = time.size
    best, white = np.zeros((size, 4)), gains[:, 2].max()
    for kind in range(DECAYS_DAYS.size):
        decay, fade = DECAYS_DAYS[kind], fades[kind]
        quick = slow = before = peak = 0.0
        after = (0.0, 0.0)
        for i in range(size - 1, -1, -1):
            quick, slow = solved[i] + quick * fade[0, i], solved[i] + slow * fade[1, i]
            match = (1 - TAIL_SHARE) * quick + TAIL_SHARE * slow
            # Only a peak of the numerator is worth its denominator.
            if peak > max(match, before, 0.0) and peak * peak > 0.5 * least * white and gains[i + 1, 2] > 0:
                gain, first, second = _fit_flare(
                    time, fade, gains, information, i + 1, decay, after[0], after[1], 0.7 * least
                )
                if gain > best[i + 1, 0]:
                    best[i + 1, 0], best[i + 1, 1], best[i + 1, 2], best[i + 1, 3] = (
                        gain,
                        decay,
                        first,
                        second,
                    )
            before, peak, after = peak, match, (quick, slow)
    found = np.flatnonzero(best[:, 0] > least)
    heights, tail = np.zeros(found.size), step_matches(solved)
    for f, at in enumerate(found):
        gain, decay, first, second = best[at]
        alone = True
        for other in found[max(f - 40, 0) : f + 40]:
            if alone and best[other, 0] > gain:
                reach = 0.1 + 0.1 * np.log(best[other, 0] / gain) + 2 * best[other, 1]
                alone = abs(time[other] - time[at]) > reach
        i = int(at)
        # The end of a transit looks like the start of a flare.
        alone = alone and best_box(time, gains, information, tail, i, LONGEST_BOX_DAYS) < gain
        while alone and i < size and time[i] - time[at] < 14 * TAIL_DECAYS * decay:
            since = (time[i] - time[at]) / decay
            glow = np.exp(-since / (2 * TAIL_DECAYS))
            light[i] += second * glow * glow + (first * np.exp(-since) if since < FADED_DECAYS else 0.0)
            afterglow[i] += abs(first + second) * glow
            heights[f], i = first + second, i + 1
    return heights[heights > 0]
