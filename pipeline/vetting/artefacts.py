"""One small test for each way in which a signal may be no eclipse at all."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detection.events import REMAINDER_SNR, UNEVEN_SIGMA
from trufas.pipeline.detection.rivals import spot_share
from trufas.pipeline.detection.signal import STRAY_EVENTS, Signal
from trufas.pipeline.results import VettingTest
from trufas.pipeline.vetting.evidence import Evidence, at_least, at_most

TWO_EVENT_SNR = 8.5
SINGLE_EVENT_SAMPLES, CLEAR_SAMPLE_SIGMA, CLEAR_SAMPLE_SHARE = 3, 6.0, 0.25
TAIL_PEAKS, TAIL_DOUBT = 6, 1.0
SINUSOID_SHARE, SINUSOID_HARMONICS = 0.8, 6
GAP_SHARE, GAP_DAYS = 0.5, 0.25
# A transit that a gap cuts must show more than a ramp does that decays in these many durations.
RAMP_SHARE, RAMP_DECAYS = 0.7, (0.1, 0.25, 0.6, 1.5)
RAMP_BINS, MOST_RAMP_BINS = 10, 4000
# A rival shape must gain this chi-square over the transits.
RIVAL_GAIN = 12.0
# A TTV can chain a pixel's flickers into a signal of up to this S/N.
FLICKER_INGRESS, FLICKER_STEPS, FLICKER_TTV_SNR = 0.2, 5.0, 15.0
RIVAL_SHARE = 0.75
# Multiples of an instrument's period are spurious up to a day, or from the ground up to this many durations.
SPURIOUS_DURATIONS = 4.0
SPURIOUS_UP_TO_DAYS, EXACT_PERIOD_SNR, INSTRUMENT_PHASE_SIGMA = 1.0, 30.0, 4.0


def too_few_events(evidence: Evidence) -> VettingTest:
    """Observed events: three, or two that are strong."""
    events = evidence.signal.events
    return at_least(
        "too_few_events", np.count_nonzero(events.observed), 2 if events.snr > TWO_EVENT_SNR else 3
    )


def too_few_samples(evidence: Evidence) -> VettingTest:
    """For up to three events: the samples that they rest on, counted by their share unless they are clear."""
    signal = evidence.signal
    limit = SINGLE_EVENT_SAMPLES - 0.5 + 1.5 * bool(evidence.period_days)
    if np.count_nonzero(signal.events.observed) > 3:
        return VettingTest("too_few_samples", None, limit, True)
    weight, template = signal.view.noise.weight, signal.fit.template
    lost = np.maximum(
        -(signal.view.flux - signal.view.noise.without(signal.window).level(signal.view.flux)), 0
    )
    shares = weight * template * lost * signal.fit.transit.depth
    shares = np.minimum(shares, max(CLEAR_SAMPLE_SIGMA**2, CLEAR_SAMPLE_SHARE * shares.max()))
    return at_least("too_few_samples", shares.sum() / (shares.max() + 1e-30), limit)


def dominant_event(evidence: Evidence) -> VettingTest:
    """The S/N without the strongest event."""
    return at_least("dominant_event", evidence.signal.events.snr_without_strongest, REMAINDER_SNR)


def uneven_depths(evidence: Evidence) -> VettingTest:
    """The excess scatter of the events' depths, in sigma."""
    return at_most("uneven_depths", evidence.signal.events.unevenness, UNEVEN_SIGMA)


def heavy_tails(evidence: Evidence) -> VettingTest:
    """The S/N against the star's other strongest excursions, where those outgrow Gaussian noise.

    A fold of a few events lives on the tails of the noise, and a fold of many on its core.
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
    limit = min(max(evidence.least_snr, TWO_EVENT_SNR * two), events.snr)
    robust = events.snr / (1 + share * max(excess, 0.0))
    if np.count_nonzero(events.observed) <= STRAY_EVENTS and not evidence.series.is_one_night:
        # Few boxes measure their own scatter poorly, so the S/N follows Student's distribution.
        robust = min(robust, np.sqrt((snr.size + 1) * np.log1p(events.snr**2 / (snr.size + 1))))
    return at_least("heavy_tails", robust, limit)


def sinusoid(evidence: Evidence) -> VettingTest:
    """What the best sine at the period or one of its harmonics explains, as a share of the events."""
    view, fit = evidence.signal.view, evidence.signal.fit
    angle = (2 * np.pi * fit.ephemeris.offset(view.time) / evidence.period_days).astype(np.float32)
    waves = np.cos(np.outer(angle, np.arange(1, SINUSOID_HARMONICS + 1, dtype=np.float32))).astype(np.float64)
    white = view.noise.whiten(waves)
    gains = (view.solved @ waves) ** 2 / (np.einsum("ij,ij->j", white, white) + 1e-30)
    second = max(evidence.phases.half.depth, 0.0) / fit.transit.depth
    share = gains.max() / fit.snr**2
    if evidence.signal.kept < 1 and share > SINUSOID_SHARE / 2:
        share = evidence.signal.rival_share(waves[:, np.argmax(gains)].copy())
    share, spots = share / (1 + min(second, 1.0) ** 2), spot_share(evidence.signal)
    share = spots if spots > 1 else share
    return at_most("sinusoid", share, SINUSOID_SHARE)


def not_unique(evidence: Evidence) -> VettingTest:
    """The strongest brightening or third event in the fold, as a share of the signal."""
    return at_most("not_unique", evidence.phases.rival_snr / evidence.signal.events.snr, RIVAL_SHARE)


def gap_edges(evidence: Evidence) -> VettingTest:
    """The share of the signal that comes from events with no data on one side.

    From the ground most events have none, so the share expected by chance is taken off.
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
    if share and not evidence.period_days:
        return at_most("gap_edges", _ramp_share(signal, edges), RAMP_SHARE)
    chance = at_edge(time[::8]).mean() if evidence.period_days else 0.0
    return at_most("gap_edges", share - 1.5 * chance, GAP_SHARE + (0.15 if evidence.period_days else 0.0))


def _ramp_share(signal: Signal, edges: Floats) -> float:
    """What light that settles after a gap, or fades before one, explains of a single transit."""
    time, duration = signal.view.time, signal.ephemeris.duration_days
    decays = duration * np.array(RAMP_DECAYS)[:, None]
    # Each stretch of data has a first edge and a last.
    sides = ((time - edges[k]) * (-1) ** k for k in np.argsort(np.abs(edges - signal.ephemeris.epoch))[:2])
    return max(
        signal.rival_share(ramp) for since in sides for ramp in (since >= 0) * np.exp(-np.abs(since) / decays)
    )


def step(evidence: Evidence) -> VettingTest:
    """What a ramp that resets at one edge of each transit explains, as a share of the transits."""
    signal, period = evidence.signal, evidence.period_days
    view, fit = signal.view, signal.fit
    duration, offset = fit.ephemeris.duration_days, fit.ephemeris.offset(view.time)
    # Each ramp is matched in a fold whose bins are a tenth of the duration.
    count = min(int(RAMP_BINS * period / duration) + 1, MOST_RAMP_BINS)
    index = ((offset / period + 0.5) * count).astype(np.int64) % count
    lost, reach = np.bincount(index, -view.solved, count), int(0.6 * count * duration / period) + 1
    since = np.arange(count) - (count // 2 + np.arange(-reach, reach + 1))[:, None]
    since, best = np.vstack([since, -1 - since]), []
    for decay in (duration, period):
        ramps = np.exp(-np.arange(count) * (period / count / decay)).take(since, mode="wrap")
        best.append(ramps[np.argmax(ramps @ lost)])
    share = max(map(signal.rival_share, np.array(best)[:, index]))
    return at_most("step", share, 1 + RIVAL_GAIN / signal.events.snr**2)


def flicker(evidence: Evidence) -> VettingTest:
    """The lasting steps nearly as high as a few sharp events, or weak ones with a TTV. A pixel flickers."""
    signal, transit = evidence.signal, evidence.signal.fit.transit
    suspect = (signal.ephemeris.delays and signal.events.snr < FLICKER_TTV_SNR) or (
        signal.events.power.size <= 3 and transit.ingress < FLICKER_INGRESS
    )
    # The model may hold several terms for one step.
    high = {
        step.index
        for step in signal.model.steps
        if abs(step.height) > 0.6 * transit.depth and step.decay_days > 1
    }
    return at_most("flicker", len(high) if suspect else None, FLICKER_STEPS)


def spurious_period(evidence: Evidence) -> VettingTest:
    """How far the events drift from the instrument's nearest period over the data, in durations."""
    own = np.array(evidence.photometry.instrument.spurious_periods_days)
    if not own.size:
        return VettingTest("spurious_period", None, 0.5, True)
    # Longer multiples would condemn real planets by their period alone; `instrument_phase` looks at those.
    broad = SPURIOUS_DURATIONS * evidence.signal.ephemeris.duration_days * evidence.series.is_irregular
    longest = max(SPURIOUS_UP_TO_DAYS, broad)
    multiples = (each * np.arange(1, max(longest / each, 1) + 1e-6) for each in own)
    periods = np.concatenate([own / 2, *multiples])
    # A short baseline cannot tell periods apart, and must not condemn them all.
    days = max(evidence.photometry.baseline_days, 30.0)
    drift = np.abs(evidence.period_days / periods - 1).min() * days
    # In space, a strong signal's period is too exact for that. Nights shift between the day's two lengths.
    exact = 1.0 if evidence.series.is_irregular else min(EXACT_PERIOD_SNR / evidence.signal.events.snr, 1.0)
    return at_least("spurious_period", drift / evidence.signal.ephemeris.duration_days, 0.5 * exact)


def instrument_phase(evidence: Evidence) -> VettingTest:
    """Excess scatter at the same phase of the instrument's period, outside transit, in sigma."""
    signal, sigmas = evidence.signal, []
    snr, seen = signal.rest.snr, signal.rest.power > 0
    for own in evidence.photometry.instrument.spurious_periods_days:
        cycle = evidence.period_days / max(round(evidence.period_days / own), 1)
        locked = abs(cycle / own - 1) * evidence.photometry.baseline_days < 0.5 * own
        if locked and 2 * signal.ephemeris.duration_days < cycle < evidence.period_days:
            cells = signal.rest.cells(
                signal.rest.campaigns.centres(replace(signal.ephemeris, period_days=cycle))
            )
            squares = np.minimum(snr[cells[seen[cells]]] ** 2, 16.0)
            if squares.size:
                usual = np.minimum(snr[seen] ** 2, 16.0).mean() + 1e-30
                sigmas.append((np.cbrt(squares.mean() / usual) - 1) * np.sqrt(4.5 * squares.size))
    return at_most("instrument_phase", max(sigmas, default=None), INSTRUMENT_PHASE_SIGMA)


def artefact_tests(evidence: Evidence) -> tuple[VettingTest, ...]:
    """Every one that applies to a signal of this kind."""
    single = (too_few_samples, heavy_tails, gap_edges, flicker)
    periodic = (
        *(too_few_events, too_few_samples, dominant_event, uneven_depths, heavy_tails, sinusoid, not_unique),
        *(gap_edges, step, flicker, spurious_period, instrument_phase),
    )
    return tuple(test(evidence) for test in (periodic if evidence.period_days else single))
