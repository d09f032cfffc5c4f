import numpy as np

from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.vetting.field import vet_field


def signal(period_days, epoch_bjd, depth_ppm=1000.0):
    return Candidate(
        period_days=period_days,
        epoch_bjd=epoch_bjd,
        duration_hours=3.0,
        depth_ppm=depth_ppm,
        coincidence_pct=None,
        a_over_sigma=None,
        snr=12.0,
        alarm=True,
        verdict=Verdict.PLANET if period_days else Verdict.SINGLE_EVENT,
        score=0.7,
        transits_observed=int(150 / period_days) if period_days else 1,
    )


def crowd(count):
    rng = np.random.default_rng(1)
    periods = np.exp(rng.uniform(0, np.log(47), count))
    return {f"S{n}": [signal(float(period), rng.uniform(60, 90))] for n, period in enumerate(periods)}


def condemned(found):
    return {star for star, (each,) in vet_field(found, 12000).items() if not each.alarm}


def test_a_shared_ephemeris_is_an_artefact_whichever_dip_is_its_epoch():
    shared = {f"X{n}": [signal(5.2 + 1e-4 * n, 70.0 + 5.2 * n)] for n in range(4)}
    vetted = vet_field(crowd(50) | shared, 12000)
    assert condemned(crowd(50) | shared) == set(shared)
    assert (vetted["X0"][0].verdict, vetted["X0"][0].reasons) == ("artefact", ("shared_ephemeris",))


def test_the_bright_source_of_a_shared_signal_is_kept():
    found = {"source": [signal(5.2, 70.0, 90000.0)], "a": [signal(5.2, 70.0)], "b": [signal(5.2, 70.0)]}
    assert condemned(found) == {"a", "b"}


def test_one_period_at_other_phases_is_no_match():
    assert condemned({f"S{n}": [signal(5.2, 70.0 + n)] for n in range(5)}) == set()


def test_lone_dips_at_one_moment_are_artefacts():
    found = {f"S{n}": [signal(None, 33.0 + 0.01 * n)] for n in range(3)} | {"own": [signal(None, 80.0)]}
    assert condemned(found) == {"S0", "S1", "S2"}


def test_a_crowded_field_loses_about_one_in_a_thousand_to_chance():
    assert len(condemned(crowd(3000))) <= 6


def test_a_field_too_crowded_to_compare_every_pair_still_shows_its_artefact():
    shared = {f"X{n}": [signal(5.2, 70.0 + 5.2 * n)] for n in range(6)}
    assert condemned(crowd(3000) | shared) - condemned(crowd(3000)) == set(shared)
