"""Vetting across one star: what each of its signals says of the others."""

from collections.abc import Sequence

from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.vetting.binaries import ECCENTRIC_SIGMA
from trufas.pipeline.vetting.evidence import at_most
from trufas.pipeline.vetting.verdict import judged

# A star counts as a binary on a signal this strong that fails one of these tests.
STELLAR_SNR = 20.0
CLEARLY_STELLAR = frozenset(
    {"odd_even", "secondary", "v_shape", "too_deep", "too_large", "ellipsoidal", "reflection"}
)
# Two lone dips are a binary's eclipses if they last alike within this factor, and differ more in depth.
ALIKE = 1.5


def vet_star(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Give each lone dip its secondary test, and then mark what is weaker than a binary as its debris."""
    paired = [
        each
        if each.period_days
        else judged(each, at_most("secondary", _partner_snr(each, candidates), ECCENTRIC_SIGMA))
        for each in candidates
    ]
    binary_snr = max((each.snr for each in paired if _is_binary(each)), default=None)
    return [judged(each, at_most("leftover", binary_snr and binary_snr / each.snr, 1.0)) for each in paired]


def _is_binary(signal: Candidate) -> bool:
    # Many deep eclipses also fail a test for artefacts; one odd dip that does is more likely a fault.
    real = signal.alarm or signal.period_days is not None
    return real and signal.snr > STELLAR_SNR and not CLEARLY_STELLAR.isdisjoint(signal.reasons)


def _partner_snr(dip: Candidate, candidates: Sequence[Candidate]) -> float | None:
    partners = (
        each.snr
        for each in candidates
        if each.verdict is Verdict.SINGLE_EVENT
        and 1 / ALIKE < each.duration_hours / dip.duration_hours < ALIKE
        and not dip.depth_ppm / ALIKE < each.depth_ppm < dip.depth_ppm * ALIKE
    )
    return max(partners, default=None)
