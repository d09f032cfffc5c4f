"""One small test for each way in which a signal may be no eclipse at all."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from trufas.pipeline.arrays import Floats
from trufas.pipeline.cleaning.steps import strongest_step
from trufas.pipeline.detection.strongest import REMAINDER_SNR, UNEVEN_SIGMA
from trufas.pipeline.results import VettingTest
from trufas.pipeline.vetting.evidence import Evidence, at_least, at_most

TWO_EVENT_SNR = 8.5
LONE_EVENT_SAMPLES = 3
TAIL_PEAKS, TAIL_DOUBT = 6, 1.0
SINUSOID_SHARE, SINUSOID_HARMONICS = 0.8, 6
GAP_SHARE, GAP_DAYS = 0.5, 0.25
STEP_SHARE, EDGE_SNR = 0.9, 3.5
FLICKER_INGRESS, FLICKER_STEPS = 0.2, 5.0
RIVAL_SHARE = 0.75
SPURIOUS_UP_TO_DAYS, INSTRUMENT_PHASE_SIGMA = 1.0, 4.0


def too_few_events(evidence: Evidence) -> VettingTest:
    """Observed dips: three, or two that are strong."""
    events = evidence.signal.events
    return at_least(
        "too_few_events", np.count_nonzero(events.observed), 2 if events.snr > TWO_EVENT_SNR else 3
    )


def too_few_samples(evidence: Evidence) -> VettingTest:
    """For up to three dips: the samples that they rest on, counted by their share."""
    signal = evidence.signal
    limit = LONE_EVENT_SAMPLES - 0.5 + 1.5 * bool(evidence.period_days)
    if np.count_nonzero(signal.events.observed) > 3:
        return VettingTest("too_few_samples", None, limit, True)
    weight, template = signal.view.noise.weight, signal.fit.template
    lost = np.maximum(
        -(signal.view.flux - signal.view.noise.without(signal.window).level(signal.view.flux)), 0
    )
    shares = weight * template * lost
    return at_least("too_few_samples", shares.sum() / (shares.max() + 1e-30), limit)


def dominant_event(evidence: Evidence) -> VettingTest:
    """The S/N without the strongest dip."""
    return at_least("dominant_event", evidence.signal.events.snr_without_strongest, REMAINDER_SNR)


def uneven_depths(evidence: Evidence) -> VettingTest:
    """The excess scatter of the dips' depths, in sigma."""
    return at_most("uneven_depths", evidence.signal.events.unevenness, UNEVEN_SIGMA)


def heavy_tails(evidence: Evidence) -> VettingTest:
    """The S/N against the star's other strongest excursions, where those outgrow Gaussian noise.

    A fold of a few dips lives on the tails of the noise, and a fold of many on its core.
    """
    events, snr = evidence.signal.events, evidence.signal.rest.snr[evidence.signal.rest.power > 0]
    blocks = np.sort(np.abs(snr[: snr.size - snr.size % 6]).reshape(-1, 6).max(axis=1))[::-1]
    count, excess = min(TAIL_PEAKS, blocks.size // 10), 0.0
    if count:
        gaussian = -ndtri((np.arange(count) + 0.6) / (9 * blocks.size))
        # Another planet's deep transits are no noise, so no excursion counts for more than twice its due.
        excess = np.minimum(blocks[:count] / gaussian, 2.0).mean() - 1 - TAIL_DOUBT / gaussian[0] ** 2
    share = np.clip((np.sqrt(np.mean(events.each_snr**2)) - 2) / 2, 0, 1)
    two = np.count_nonzero(events.observed) == 2
    limit = min(max(evidence.threshold, TWO_EVENT_SNR * two), events.snr)
    return at_least("heavy_tails", events.snr / (1 + share * max(excess, 0.0)), limit)


def sinusoid(evidence: Evidence) -> VettingTest:
    """What the best sine at the period or one of its harmonics explains, as a share of the dips."""
    view, fit = evidence.signal.view, evidence.signal.fit
    angle = (2 * np.pi * fit.ephemeris.offset(view.time) / evidence.period_days).astype(np.float32)
    waves = np.cos(np.outer(angle, np.arange(1, SINUSOID_HARMONICS + 1, dtype=np.float32))).astype(np.float64)
    white = view.noise.whiten(waves)
    gains = (view.solved @ waves) ** 2 / (np.einsum("ij,ij->j", white, white) + 1e-30)
    second = max(evidence.phases.half_depth, 0.0) / fit.transit.depth
    return at_most("sinusoid", gains.max() / (fit.snr**2 * (1 + min(second, 1.0) ** 2)), SINUSOID_SHARE)


def not_unique(evidence: Evidence) -> VettingTest:
    """The strongest brightening or third dip in the fold, as a share of the signal."""
    return at_most("not_unique", evidence.phases.rival_snr / evidence.signal.events.snr, RIVAL_SHARE)


def gap_edges(evidence: Evidence) -> VettingTest:
    """The share of the signal that comes from dips with no data on one side.

    From the ground most dips have none, so the share expected by chance is taken off.
    """
    signal, time = evidence.signal, evidence.series.time
    duration = signal.ephemeris.duration_days
    before = np.flatnonzero(np.diff(time) > max(GAP_DAYS, 0.5 * duration))
    edges = np.sort(np.concatenate([time[[0, -1]], time[before], time[before + 1]]))

    def at_edge(centres: Floats) -> Floats:
        reach = (0.75 if evidence.period_days else 0.55) * duration
        after = np.searchsorted(edges, centres + reach)
        return ((after != np.searchsorted(edges, centres - reach)) | (after % 2 == 0)).astype(np.float64)

    share = at_edge(signal.events.centre) @ signal.events.match / signal.events.match.sum()
    chance = at_edge(time[::8]).mean() if evidence.period_days else 0.0
    return at_most("gap_edges", share - 1.5 * chance, GAP_SHARE + (0.15 if evidence.period_days else 0.0))


def step(evidence: Evidence) -> VettingTest:
    """What steps explain, as a share of the dips: any one step for a lone dip, else one at each edge."""
    view, fit = evidence.signal.view, evidence.signal.fit
    if not evidence.period_days:
        gain = strongest_step(view.noise, view.solved, np.flatnonzero(evidence.signal.window))
        return at_most("step", gain / fit.snr**2, STEP_SHARE)
    sides = np.array([[-0.45], [0.45]]) * fit.ephemeris.duration_days
    edges = np.searchsorted(view.time, evidence.signal.events.centre + sides)
    before = np.append(0.0, np.cumsum(view.solved))
    snrs = np.sum(before[-1] - before[edges], axis=1) / np.sqrt(
        view.noise.information[edges, 0].sum(axis=1) + 1e-30
    )
    # A step has one edge. The star's own slope can make either of a dip's two the stronger.
    both = min(-snrs[0], snrs[1]) > EDGE_SNR
    return at_most("step", None if both else np.max(snrs**2) / fit.snr**2, STEP_SHARE)


def flicker(evidence: Evidence) -> VettingTest:
    """For up to three sharp-edged dips: the lasting steps nearly as high. A flickering pixel makes both."""
    signal, transit = evidence.signal, evidence.signal.fit.transit
    suspect = signal.events.power.size <= 3 and transit.ingress < FLICKER_INGRESS
    high = (
        step for step in signal.view.steps if abs(step.height) > 0.6 * transit.depth and step.decay_days > 1
    )
    return at_most("flicker", sum(1 for _ in high) if suspect else None, FLICKER_STEPS)


def spurious_period(evidence: Evidence) -> VettingTest:
    """How far the dips drift from the nearest of the instrument's own rhythms over the data, in durations."""
    own = np.array(evidence.photometry.instrument.spurious_periods_days)
    if not own.size:
        return VettingTest("spurious_period", None, 0.5, True)
    # Longer multiples would condemn real planets by their period alone; `instrument_phase` looks at those.
    multiples = (each * np.arange(1, max(SPURIOUS_UP_TO_DAYS / each, 1) + 1e-6) for each in own)
    rhythms = np.concatenate([own / 2, *multiples])
    # A short baseline cannot tell periods apart, and must not condemn them all.
    days = max(evidence.photometry.baseline_days, 30.0)
    drift = np.abs(evidence.period_days / rhythms - 1).min() * days
    return at_least("spurious_period", drift / evidence.signal.ephemeris.duration_days, 0.5)


def instrument_phase(evidence: Evidence) -> VettingTest:
    """For dips on every nth of an instrument's beats: how unquiet the other beats are, in sigma."""
    signal, sigmas = evidence.signal, []
    snr, seen = signal.rest.snr, signal.rest.power > 0
    for rhythm in evidence.photometry.instrument.spurious_periods_days:
        beat = evidence.period_days / max(round(evidence.period_days / rhythm), 1)
        locked = abs(beat / rhythm - 1) * evidence.photometry.baseline_days < 0.5 * rhythm
        if locked and 2 * signal.ephemeris.duration_days < beat < evidence.period_days:
            cells = signal.rest.cells(
                replace(signal.ephemeris, period_days=beat).centres(0, signal.view.time[-1])
            )
            squares = np.minimum(snr[cells[seen[cells]]] ** 2, 16.0)
            if squares.size:
                usual = np.minimum(snr[seen] ** 2, 16.0).mean() + 1e-30
                sigmas.append((np.cbrt(squares.mean() / usual) - 1) * np.sqrt(4.5 * squares.size))
    return at_most("instrument_phase", max(sigmas, default=None), INSTRUMENT_PHASE_SIGMA)


def artefact_tests(evidence: Evidence) -> tuple[VettingTest, ...]:
    """Every one that applies to a signal of this kind."""
    lone = (too_few_samples, heavy_tails, gap_edges, step, flicker)
    periodic = (
        *(too_few_events, too_few_samples, dominant_event, uneven_depths, heavy_tails, sinusoid, not_unique),
        *(gap_edges, step, flicker, spurious_period, instrument_phase),
    )
    return tuple(test(evidence) for test in (periodic if evidence.period_days else lone))
