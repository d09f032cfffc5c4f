import numpy as np
import pytest

from trufas.pipeline.calibration import Calibration, StarCalibration, calibrate_star, invert, shuffle_blocks
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.stars import simulate_star


def test_neither_inverting_nor_shuffling_leaves_a_planet():
    curve = simulate_star(31, days=60).with_planet(12, 3.3).curve()
    shuffled = shuffle_blocks(curve, np.random.default_rng(1), 6184 / 86400)
    assert search_curve(curve).candidates[0].alarm
    assert len(shuffled) == len(curve)
    assert not [c for each in (invert(curve), shuffled) for c in search_curve(each).candidates if c.alarm]


def test_a_stars_own_planet_is_no_false_alarm_and_deep_injections_are_found():
    curve = simulate_star(32, days=40).with_planet(80, 4.1).curve()
    tried = calibrate_star(curve, SearchSettings(), (1,), shuffles=3, injections=12)
    deep = [each.snr > tried.threshold for each in tried.injections if each.depth_ppm > 5000]
    assert max(tried.inverted, *tried.shuffled) < tried.threshold
    assert len(deep) > 1
    assert all(deep)
    assert calibrate_star(curve, SearchSettings(), (1,), shuffles=3, injections=12) == tried


def test_a_short_history_gives_no_trials():
    assert calibrate_star(simulate_star(33, days=0.3).curve(), SearchSettings(), (1,), 1, 1) is None


@pytest.mark.parametrize("false_alarms", [120, 1])
def test_the_threshold_follows_a_known_tail_also_beyond_the_trials(false_alarms):
    scale = 3.0
    null = np.sqrt(30 + np.random.default_rng(2).exponential(scale, 3000))
    calibration = Calibration(12000, tuple(StarCalibration(6.9, snr, (), ()) for snr in null))
    threshold = calibration.threshold_for(false_alarms)
    assert threshold == pytest.approx(np.sqrt(30 + scale * np.log(12000 / false_alarms)), abs=0.2)
    assert calibration.is_extrapolated(threshold) == (false_alarms == 1)
