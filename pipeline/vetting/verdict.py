"""From tests to a verdict, and from a verdict to a place in the queue for 32 s windows."""

from collections.abc import Iterable, Sequence

from trufas.pipeline.results import Candidate, Verdict, VettingTest

# These say that a real eclipse is not a planet's. Every other test says that there is no eclipse.
BINARY_TESTS = frozenset({"odd_even", "secondary", "v_shape", "too_deep", "colour"})
# Each verdict has its own band of scores, so that any planet outranks any lone event, and so on.
BANDS = {
    None: (0.5, 1.0),
    Verdict.PLANET: (0.5, 1.0),
    Verdict.SINGLE_EVENT: (0.25, 0.5),
    Verdict.BINARY: (0.1, 0.25),
    Verdict.ARTEFACT: (0.0, 0.1),
}
HALF_WAY_SNR = 12.0


def verdict_of(tests: Sequence[VettingTest], periodic: bool) -> Verdict:
    """A lone dip stays a lone event however deep it is; its failed tests still say that it looks stellar."""
    failed = {test.name for test in tests if not test.passed}
    if failed - BINARY_TESTS:
        return Verdict.ARTEFACT
    if not periodic:
        return Verdict.SINGLE_EVENT
    return Verdict.BINARY if failed else Verdict.PLANET


def score(snr: float, events: int, tests: Sequence[VettingTest], verdict: Verdict | None) -> float:
    """From 0 to 1: the verdict's band, and within it the S/N, less for two dips and for signs of a binary."""
    strength = snr / (snr + HALF_WAY_SNR) * (0.85 if events == 2 else 1.0)
    for test in tests:
        if test.name in BINARY_TESTS and test.value is not None:
            # Half the limit costs nothing; the limit itself costs a fifth.
            strength *= 1 - 0.4 * min(max(test.value / test.limit - 0.5, 0.0), 0.5)
    low, high = BANDS[verdict]
    return low + (high - low) * strength


def best_first(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
    """Alarms first, and then by score."""
    return tuple(sorted(candidates, key=lambda candidate: (not candidate.alarm, -candidate.score)))
