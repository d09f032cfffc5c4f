import pytest

from benchmarks.faults import Fault, open_bench


@pytest.fixture(scope="module")
def bench(tmp_path_factory, prefect, workers):
    with open_bench(tmp_path_factory.mktemp("faults"), workers) as bench:
        yield bench


@pytest.mark.parametrize(
    ("victim", "phase", "share"),
    [("run", "sending", 0.5), ("worker", "search", 0.3), ("postgres", "ingest", 0.6)],
)
def test_after_a_sigkill_the_next_run_leaves_what_an_undisturbed_one_does(bench, victim, phase, share):
    assert bench.trial(Fault(victim, phase, share, webhook=True)).wrong == []
