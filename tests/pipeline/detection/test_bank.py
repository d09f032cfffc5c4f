"""A bank keeps only the boxes that hold samples, and must answer as one that keeps them all."""

import gc

import numpy as np
import pytest

from trufas.pipeline.detection import bank, matched
from trufas.pipeline.detection.fold import fold_peaks
from trufas.pipeline.detrending.binning import prepare_series
from trufas.pipeline.detrending.model import Transits, fit_star
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.stars import simulate_star


def visits(seed, days):
    rng = np.random.default_rng(seed)
    samples = rng.choice([1, 3, 20])
    time = np.sort((rng.uniform(0, days, (600 // samples, 1)) + 0.006 * np.arange(samples)).ravel())
    curve = LightCurve(2450000 + time, rng.normal(1, 0.002, time.size) - 0.005 * (time % 2.3 < 0.1))
    model = fit_star(series := prepare_series(curve, SearchSettings())[1])
    return model, model.view(Transits.none(series))


@pytest.mark.parametrize("seed", range(6))
def test_leaving_out_empty_boxes_changes_no_answer(seed, monkeypatch):
    rng, star = np.random.default_rng(seed), visits(seed, 300)
    centres, periods, duration = rng.uniform(-5, 305, 5000), rng.uniform(0.5, 20, 200), rng.uniform(0.04, 0.2)

    def answers():
        own = bank.Bank(*star)
        boxes = own.matched(duration)
        cells = boxes.cells(centres)
        peaks = [(each.ephemeris.period_days, each.snr) for each in fold_peaks(boxes, 0.5, 20, 5)]
        folds = own.fold(boxes, periods, centres[:200])
        return boxes.match.size, boxes.snr[cells], boxes.centre(int(np.argmax(boxes.snr))), peaks, folds

    kept, *sparse = answers()
    monkeypatch.setattr(matched, "MOST_CELLS_A_SAMPLE", 10**6)
    monkeypatch.setattr(bank, "MOST_TICKS_A_SAMPLE", 10**6)
    every, *whole = answers()
    assert kept < every
    for one, other in zip(sparse, whole, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-6)


def test_the_number_of_boxes_follows_the_samples_over_forty_years():
    model, view = visits(1, 40 * 365)
    assert all(each.match.size <= (each.width + 2) * view.time.size for each in bank.Bank(model, view).series)


def banks():
    return sum(type(each) is bank.Bank for each in gc.get_objects())


def test_a_search_leaves_no_bank_for_the_garbage_collector():
    curve = simulate_star((1, 2), days=30, harsh=True).with_planet(30, 3.0).curve()
    # Compiling a kernel leaves frames in cycles.
    search_curve(curve)
    gc.collect()
    gc.disable()
    before = banks()
    try:
        assert search_curve(curve).candidates
        assert banks() == before
    finally:
        gc.enable()
