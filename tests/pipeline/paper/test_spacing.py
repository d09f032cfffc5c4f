import numpy as np
import pytest

from trufas.pipeline.paper.spacing import TRIALS, PeriodGrid, Votes, best_combs, trial_spectra, vote


def slow_comb(spectrum, length, top, periods):
    """Look up every harmonic of every period."""
    power = spectrum[1 : int(top * length) + 1].astype(float)
    peaks = np.where(power > 1.5 * np.sqrt(np.mean(power**2)), power, 0)
    scores = []
    for period in periods:
        bins = np.rint(np.arange(1, 2 * top * period) * length / period).astype(int)
        total = peaks[bins[bins <= peaks.size] - 1].sum()
        scores.append((total - top * period * peaks.mean()) / np.sqrt(top * period) / peaks.std())
    return np.argmax(scores), np.max(scores)


@pytest.mark.parametrize("depth", [0, 2])
def test_the_sparse_comb_matches_a_look_up_of_every_harmonic(boxes, depth):
    lengths, spectra = trial_spectra(boxes.scale(30, 4.3, depth))
    periods = 1.0003 + boxes.step * np.arange(2000)
    best, sigmas = best_combs(spectra, lengths, 6.0, periods[0], boxes.step, np.sqrt(6 * periods))
    for trial in (0, 1, 24, 49):
        place, sigma = slow_comb(spectra[trial], lengths[trial], 6.0, periods)
        assert (best[trial], sigmas[trial]) == (place, pytest.approx(sigma, rel=1e-4))


def test_trial_spectra_match_the_ffts_of_the_shortened_series(boxes):
    scale = boxes.scale(30, 4.3, 2, epoch=2.5)
    lengths, spectra = trial_spectra(scale)
    assert lengths.size == TRIALS
    assert lengths[-1] / lengths[0] == pytest.approx(0.9)
    for trial in (0, 20, 49):
        size = round(lengths[trial] / boxes.step)
        cut = (scale.power.size - size) // 2
        slow = np.abs(np.fft.rfft(scale.power[cut : cut + size])[1:150]) ** 2
        fast = spectra[trial, 1:150]
        assert fast / fast.max() == pytest.approx(slow / slow.max(), abs=0.03)


@pytest.mark.parametrize("epoch", [0.4, 3.0, 6.1])
def test_the_trials_coincide_on_the_period_whatever_the_epoch(boxes, epoch):
    votes = vote(boxes.scale(100, 6.4, 1.2, epoch=epoch), PeriodGrid.between(1, 50, 100))
    assert votes.leader_days() == pytest.approx(6.4, abs=boxes.step)
    assert votes.coincidence_pct(6.4) > 90
    assert votes.coincidence_pct(7.1) == 0


def test_noise_casts_few_votes(boxes):
    grid = PeriodGrid.between(1, 50, 100)
    assert np.mean([vote(boxes.scale(100, 5, 0, seed=seed), grid).cast.mean() for seed in range(20)]) < 0.02


def test_multiples_and_submultiples_count_and_abstentions_do_not():
    periods = np.repeat([6.0, 6.004, 12.0, 2.0, 9.0, 6.0], [10, 5, 5, 5, 5, 20])
    votes = Votes(periods, np.repeat([9.0, 3.0], [30, 20]), 0.006, 0.0005)
    assert votes.leader_days() == 6.0
    assert votes.coincidence_pct(6.0) == 50
    assert [list(column) for column in votes.tally()] == [[2, 6, 9, 12], [10, 30, 10, 10]]


def test_the_grid_steps_by_512_s_and_can_hold_a_given_period():
    grid = PeriodGrid.between(1, 60, 150, through=np.pi)
    assert grid.step_days * 86400 == pytest.approx(512)
    periods = grid.first_days + grid.step_days * np.arange(grid.size)
    assert np.abs(periods - np.pi).min() < 1e-9
    assert 1 <= periods[0] < periods[-1] <= 60
