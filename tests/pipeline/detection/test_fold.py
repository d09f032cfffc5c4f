"""The fast fold against a plain one."""

import numpy as np
import pytest

from trufas.pipeline.detection.fold import fast_fold, fold_peaks
from trufas.pipeline.detection.lanes import LANES
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detrending.campaigns import Campaigns


def plain_fold(rows):
    """Every drift's fold, by recursion on whole arrays."""
    if len(rows) == 1:
        return rows
    split = 2 ** int(np.ceil(np.log2(len(rows))) - 1)
    head, tail, last = plain_fold(rows[:split]), plain_fold(rows[split:]), len(rows) - 1
    folds = []
    for drift in range(len(rows)):
        first, own = (int(drift * (len(part) - 1) * (1 / last) + 0.5) for part in (head, tail))
        folds.append(head[first] + np.roll(tail[own], own - drift))
    return np.array(folds)


@pytest.mark.parametrize(("cells", "shortest", "longest"), [(700, 3, 40), (1001, 60, 70), (300, 120, 299)])
def test_the_highest_fold_is_the_plain_one(cells, shortest, longest):
    values = np.zeros(cells + longest + LANES, np.int16)
    values[:cells] = np.random.default_rng(cells).integers(-100, 100, cells)
    best = fast_fold(values, cells, shortest, longest, 0)
    periods = range(shortest, longest + 1)
    expected = [plain_fold(values[: -(-cells // p) * p].reshape(-1, p).astype(int)).max() for p in periods]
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
