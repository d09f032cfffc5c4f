import numpy as np
import pytest

from trufas.pipeline.paper.statistics import statistics_at, votes_and_recovery


@pytest.mark.parametrize(
    ("days", "period"), [(150, 11.5), (150, 0.6), (150, 0.2), (24, 3.9), (7, 0.6), (1.5, 0.25), (400, 130)]
)
def test_a_strong_planet_passes_both_statistics(boxes, days, period):
    series = boxes.flux(boxes.time(days), period, 6, duration=min(0.12, period / 6), epoch=period / 2)
    coincidence, amplitude = statistics_at(series - series.mean(), boxes.step, period)
    assert coincidence > 60
    assert amplitude > 1.5


def test_a_wrong_period_and_noise_have_no_coincidence(boxes):
    time = boxes.time(150)
    assert statistics_at(boxes.flux(time, 11.5, 3), boxes.step, 9.1)[0] == 0
    assert statistics_at(boxes.flux(time, 11.5, 0), boxes.step, 11.5)[0] == 0


def test_the_fullest_season_speaks_for_seasons_years_apart(boxes):
    time = boxes.time(1500)
    series = boxes.flux(time, 2.83, 2) * ((time < 30) | (time > 1420))
    drawn = votes_and_recovery(series, boxes.step, 2.83)
    assert (drawn.coincidence_pct, drawn.a_over_sigma) == statistics_at(series, boxes.step, 2.83)
    assert drawn.coincidence_pct > 80
    assert drawn.time_days[[0, -1]] == pytest.approx([1420, 1500], abs=0.02)
    assert drawn.time_days.shape == drawn.power.shape == drawn.recovered.shape
    assert drawn.recovered.max() == pytest.approx(drawn.a_over_sigma)
    assert (drawn.time_days[drawn.recovered.argmax()] - 0.4 + 1) % 2.83 == pytest.approx(1, abs=0.03)
    assert drawn.vote_periods_days[drawn.vote_pct.argmax()] == pytest.approx(2.83, abs=0.01)


@pytest.mark.parametrize("size", [1, 5, 3000])
def test_an_empty_series_has_zero_statistics(boxes, size):
    assert statistics_at(np.zeros(size), boxes.step, 2.0) == (0, 0)
