"""The fast fold against a plain one."""

from fractions import Fraction

import numpy as np
import pytest

from trufas.pipeline.detection.fold import DRIFT_CELLS, fast_fold, fold_peaks
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detrending.campaigns import Campaigns


def plain_fold(values, period, first, rows):
    """Every drift's fold of so many rows from the first, by recursion on whole arrays."""
    group = 1
    while 4 * group < rows:
        group *= 4
    folds = np.zeros((max(rows // DRIFT_CELLS, 1), period), int)
    for begin in range(0, rows, group):
        size = min(group, rows - begin)
        part = plain_fold(values, period, first + begin, size) if group > 1 else [None]
        for drift in range(len(folds)):
            slope = Fraction(2 * drift + 1, 2 * len(folds))
            own = int(slope * len(part))
            apart = slope - Fraction(2 * own + 1, 2 * len(part))
            shift = int(slope * begin + apart * (size - 1) / 2 + Fraction(1, 2))
            if group > 1:
                folds[drift] += np.roll(part[own], -shift)
            else:
                folds[drift] += values[(first + begin) * period + shift :][:period]
    return folds


@pytest.mark.parametrize(
    ("cells", "shortest", "longest"), [(700, 2, 40), (1001, 60, 70), (300, 120, 299), (9000, 31, 34)]
)
def test_the_highest_fold_is_the_plain_one(cells, shortest, longest):
    values = np.random.default_rng(cells).integers(-100, 100, cells).astype(np.int16)
    best, padded = fast_fold(values, shortest, longest, 0), np.pad(values, (0, longest + 4))
    expected = [plain_fold(padded, p, 0, -(-cells // p)).max() for p in range(shortest, longest + 1)]
    assert best[:, 0].tolist() == expected


@pytest.mark.parametrize("period_days", [0.613, 3.217, 41.3])
@pytest.mark.parametrize("snr", [9, 5000])
def test_a_train_of_dips_gives_its_period_and_phase(period_days, snr):
    cells, duration, epoch = 4500, 0.1, 0.37 * period_days
    centres = (np.arange(cells) + 1.5) * duration / 3
    overlap = np.maximum(
        1 - np.abs((centres - epoch + period_days / 2) % period_days - period_days / 2) / duration, 0
    )
    match = snr * np.sqrt(period_days / 150) * overlap + np.random.default_rng(1).normal(0, 0.3, cells)
    best = fold_peaks(
        Matched(duration, match, *np.ones((3, cells)), Campaigns.of(centres - centres[0])), 0.5, 75, 3
    )[0].ephemeris
    dips = epoch + period_days * np.arange(int(149 / period_days))
    assert best.period_days == pytest.approx(period_days, rel=2e-3)
    assert np.abs(best.offset(dips)).max() < 1.5 * duration
