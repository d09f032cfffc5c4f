"""The coherent fold of a matched series at every period, by fast folding (Staelin 1969)."""

from dataclasses import dataclass

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY, Floats, Singles, kernel
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.flight.matched import Matched

# A central transit of a star like the Sun lasts this long at a period of one day, and grows as its cube root.
SOLAR_DURATION_DAYS = 1.82 / HOURS_PER_DAY
# Boxes are folded where they last this share of that: from grazed dwarfs to subgiants.
SHORTEST_SHARE, LONGEST_SHARE = 0.33, 2.3
LONGEST_DUTY = 0.2
LOWEST_PEAK_SNR = 4.3
_ONE = np.uint64(1)


@dataclass(frozen=True)
class Peak:
    """A trial ephemeris and its folded S/N."""

    ephemeris: Ephemeris
    snr: float


def solar_duration_days(period_days: float) -> float:
    """How long a central transit of a star like the Sun lasts."""
    return float(SOLAR_DURATION_DAYS * period_days ** (1 / 3))


def periods_for(duration_days: float) -> tuple[float, float]:
    """The periods at which a transit can last about this long."""
    scale = duration_days / SOLAR_DURATION_DAYS
    return max((scale / LONGEST_SHARE) ** 3, duration_days / LONGEST_DUTY), (scale / SHORTEST_SHARE) ** 3


@kernel
def _merge(source: Singles, target: Singles, rows: int, width: int, group: int) -> None:
    """Join each two neighbouring groups of rows, each folded at all its drifts, into one twice as long."""
    for first in range(0, rows, 2 * group):
        head = min(group, rows - first)
        tail = min(group, rows - first - head)
        per_drift = 1 / max(head + tail - 1, 1)
        for drift in range(head + tail):
            a = np.uint64((first + int(drift * (head - 1) * per_drift + 0.5)) * width)
            out = np.uint64((first + drift) * width)
            if tail == 0:
                for j in range(np.uint64(width)):
                    target[out + j] = source[a + j]
                continue
            own = int(drift * (tail - 1) * per_drift + 0.5)
            b = np.uint64((first + head + own) * width)
            turn = 2 * (drift - own)
            roll = np.uint64(turn if turn < width else turn % width)
            rest = np.uint64(width) - roll
            for j in range(rest):
                target[out + j] = source[a + j] + source[b + roll + j]
            for j in range(roll):
                target[out + rest + j] = source[a + rest + j] + source[b + j]


@kernel
def fast_fold(pairs: Singles, cells: int, shortest: int, longest: int, floor: float) -> Floats:
    """The best fold between each whole period and the next: rows of S/N squared, period and phase, in cells.

    `pairs` interleaves the match and the power of `cells` boxes, and is padded with zeros to twice that.
    Folds under `floor`, or far under the best so far, are left at zero.
    """
    best = np.zeros((longest - shortest + 1, 3))
    front, back = np.empty(pairs.size, np.float32), np.empty(pairs.size, np.float32)
    for period in range(shortest, longest + 1):
        rows, width, group = (cells + period - 1) // period, 2 * period, 2
        _merge(pairs, front, rows, width, 1)
        while group < rows:
            _merge(front, back, rows, width, group)
            front, back, group = back, front, 2 * group
        limit = np.float32(floor)
        for drift in range(rows):
            row, over = np.uint64(drift * width), np.int32(0)
            for j in range(np.uint64(period)):
                match = front[row + j + j]
                over |= np.int32(match * abs(match) > limit * front[row + j + j + _ONE])
            for j in range(np.uint64(period if over else 0)):
                match, power = front[row + j + j], front[row + j + j + _ONE]
                if match * abs(match) > limit * power:
                    limit = match * match / power
                    # Rows wrap at the whole period, so a drift stretches the period and the phase alike.
                    slip = drift / max(rows - 1, 1)
                    stretch = period / (period - slip)
                    best[period - shortest, 0], best[period - shortest, 1] = limit, period * stretch
                    best[period - shortest, 2] = j * stretch - 0.5 * slip
        floor = max(floor, 0.3 * best[period - shortest, 0])
    return best


def fold_peaks(matched: Matched, shortest_days: float, longest_days: float, count: int) -> list[Peak]:
    """The strongest distinct folds between two periods, strongest first."""
    cells, cell = matched.match.size, matched.cell_days
    shortest, longest = max(int(shortest_days / cell), 2), min(int(longest_days / cell), cells - 1)
    if longest < shortest or not matched.power.any():
        return []
    unit = float(matched.power.max())
    pairs = np.zeros(4 * cells, np.float32)
    pairs[0 : 2 * cells : 2], pairs[1 : 2 * cells : 2] = matched.match / np.sqrt(unit), matched.power / unit
    best = fast_fold(pairs, cells, shortest, longest, LOWEST_PEAK_SNR**2)
    strength = np.pad(best[:, 0], 1)
    summits = np.flatnonzero((strength[1:-1] > strength[:-2]) & (strength[1:-1] >= strength[2:]))
    return [
        Peak(
            Ephemeris(float(period * cell), matched.centre(phase), matched.duration_days),
            float(np.sqrt(square)),
        )
        for square, period, phase in best[summits[np.argsort(-best[summits, 0])[:count]]]
    ]
