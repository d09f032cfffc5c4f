import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import samples
from trufas.pipeline.history import compare, merge
from trufas.pipeline.lightcurve import LightCurve

TIME, FLUX = samples(0, 60)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sets(st.integers(0, 59)), max_size=5))
def test_any_deliveries_give_each_time_once_with_the_first_value(deliveries):
    rows = [np.array(sorted(each), int) for each in deliveries]
    history = merge([LightCurve(TIME[each], np.full(each.size, float(n))) for n, each in enumerate(rows)])
    expected = sorted(set().union(*deliveries))
    assert history.time.tolist() == TIME[expected].tolist()
    assert history.flux.tolist() == [
        next(n for n, each in enumerate(deliveries) if i in each) for i in expected
    ]


def test_flags_are_filled_and_partial_errors_are_dropped():
    late = LightCurve(TIME[2:4], FLUX[2:4], flux_err=np.ones(2), status=np.array([4, 0], np.int32))
    history = merge([late, LightCurve(TIME[:2], FLUX[:2], instrument="corot")])
    assert (history.status.tolist(), history.flux_err, history.instrument) == ([0, 0, 4, 0], None, "corot")


def test_samples_a_second_apart_stay_apart():
    time = TIME[0] + np.arange(20) / 86400
    assert len(merge([LightCurve(time[:10], FLUX[:10]), LightCurve(time[10:], FLUX[10:20])])) == 20


def test_a_changed_flag_contradicts():
    stored, new = (LightCurve(TIME[:2], FLUX[:2], status=np.array([0, flag], np.int32)) for flag in (0, 4))
    assert compare(stored, new)[1].tolist() == [False, True]
