"""The strongest signal that a bank shows: a periodic one, or a single transit. It is judged elsewhere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detection.aliases import PERIOD_FLOOR_DAYS, resolve_aliases
from trufas.pipeline.detection.bank import CONTACT_FACTOR, Bank
from trufas.pipeline.detection.events import Events, measure_events
from trufas.pipeline.detection.fold import LONGEST_FOLDED_DUTY, Peak, fold_peaks, periods_for
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detection.ttv import strongest_ttv
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import Fit, fit_transit
from trufas.pipeline.transit import Transit

PEAKS_A_DURATION, PEAKS_REFINED = 4, 12
# On irregular samples the fast fold ranks its peaks poorly, so this many times more are folded at true times.
IRREGULAR_FACTOR = 8
# Brief transits are sought up to this period, whatever the Sun would allow: small stars are far denser.
BRIEF_LONGEST_DAYS = 3.0
# What refining a box's position, and then fitting its shape, can add to a weak peak's S/N.
REFINEMENT_GAIN, FIT_GAIN = 1.5, 0.45
# A single transit counts as noise until the model knows of it, so its first look has a low bar.
SINGLE_FIRST_LOOK_SNR = 5.5
# The strongest event is linked with this many others of this S/N, by at most this many periods.
LINKED_EVENTS, LINKED_SNR, MOST_TURNS = 4, 5.0, 3000
# Beyond the periods that are folded any two events fit, so each must be an event by itself. That is not
# asked where a folded period has this share of their S/N, as when a gap hides every other transit.
PAIRED_SNR, TIE_SHARE = 8.0, 0.88
# Boxes cannot rank strong peaks whose S/N is within this share of each other, so several are fitted.
STRONG_SNR, CLOSE_SHARE, PEAKS_FITTED = 15.0, 0.85, 4
# Held-out events of this S/N against white noise are also sought in the flattened flux, if red noise
# leaves them this many times weaker.
GUIDING_SNR, GUIDING_FACTOR = 30.0, 1.5
# Among sparse samples, a signal must keep this S/N without so many of its strongest.
SPARSE_OUTLIERS, SPARSE_REMAINDER_SNR = 3, 4.0
# A TTV counts if it raises the S/N by this factor. Less is for the timing of strong transits.
TTV_MARGIN = 1.05


@dataclass(frozen=True)
class PeriodRange:
    """The periods that are folded, in days, for a star of this many times the Sun's density.

    A signal's true period may turn out to lie outside them.
    """

    shortest: float
    longest: float
    density: float = 1.0


def events_of(bank: Bank, fit: Fit, scatter: Matched | None = None) -> Events:
    """A fitted signal's transits, with errors from `scatter` or else from the bank's own.

    What noise gains from a wider search is taken off the S/N, so that one threshold serves all signals.
    """
    ephemeris = fit.ephemeris
    events = measure_events(
        bank.view, ephemeris, fit.template, scatter or bank.nearest(ephemeris.duration_days)
    )
    freedom = bank.freedom(ephemeris.duration_days / CONTACT_FACTOR, ephemeris.period_days)
    freedom += ephemeris.delays.freedom if ephemeris.delays else 0.0
    return events.weakened(np.sqrt(max(1 - freedom / (events.snr**2 + 1e-30), 0.01))) if freedom else events


def propose(bank: Bank, periods: PeriodRange, floor: float) -> Fit | None:
    """The best periodic signal over `floor`, unless one event explains it; else any strong single event."""
    fits = [_strongest(bank, bank.robust, periods, floor)]
    if bank.held is not None and bank.flattened.held_snr > max(GUIDING_SNR, GUIDING_FACTOR * bank.held_snr):
        fits.append(_strongest(bank, bank.flattened, periods, floor))
    return _best(bank, [each for each in fits if each])[0] if any(fits) else None


def _strongest(bank: Bank, guide: Bank, periods: PeriodRange, floor: float) -> Fit | None:
    """As `propose`, from the peaks of a guide. The events of a flattened one need no fold."""

    def fitted(peak: Peak) -> Fit:
        start = Transit(replace(peak.ephemeris, duration_days=CONTACT_FACTOR * peak.ephemeris.duration_days))
        starts = [start] if guide is bank else [start, _fitted(guide, start).transit]
        return max((_fitted(bank, each) for each in starts), key=lambda fit: fit.snr)

    (single, matched), is_irregular = _strongest_box(guide), bank.model.series.is_irregular
    peaks = _linked_peaks(guide, single, matched, periods)
    if is_irregular or not guide.is_flattened:
        peaks += _folded_peaks(guide, periods, floor - FIT_GAIN)
    peaks = sorted((each for each in peaks if each.snr > floor - FIT_GAIN), key=lambda each: -each.snr)
    ttv = (
        strongest_ttv(bank, periods.shortest, periods.longest)
        if not (is_irregular or guide.is_flattened)
        else None
    )
    groups = [[ttv]] if ttv and ttv.snr > (TTV_MARGIN * peaks[0].snr if peaks else floor - FIT_GAIN) else []
    for group in [*groups, _close_peaks(guide, peaks)]:
        for fit in _best(bank, [fitted(peak) for peak in group]):
            events = events_of(bank, fit)
            if bank.model.series.is_sparse and events.snr_without(SPARSE_OUTLIERS) < SPARSE_REMAINDER_SNR:
                continue
            folded = (each.snr for each in group if (each.ephemeris.period_days or 0.0) <= periods.longest)
            is_pair = (fit.ephemeris.period_days or 0.0) > periods.longest
            if (
                is_pair
                and events.snr_without_strongest < PAIRED_SNR
                and max(folded, default=0) < TIE_SHARE * events.snr
            ):
                continue
            if events.snr > floor and (
                single.snr < SINGLE_FIRST_LOOK_SNR
                or events.repeats
                or (events.snr > STRONG_SNR and events.alternates)
            ):
                return fit
    return fitted(single) if single.snr > SINGLE_FIRST_LOOK_SNR else None


def _best(bank: Bank, fits: list[Fit]) -> list[Fit]:
    """The best first."""
    if all(_is_harmonic(bank, each.ephemeris, fits[0].ephemeris) for each in fits[1:]):
        return sorted(fits, key=lambda each: -each.snr)
    return sorted(fits, key=lambda each: -_with_secondary(bank, each.ephemeris, each.snr))


def refine_peak(bank: Bank, peak: Peak, matched: Matched) -> Peak:
    """The best epoch and period near a coarse fold's, at the samples' true times and over all campaigns."""
    spans, epoch = bank.campaigns.spans, peak.ephemeris.epoch
    own = int(np.argmin(np.maximum(spans[:, 0] - epoch, epoch - spans[:, 1]))) if len(spans) > 1 else 0
    snr, period, epoch = bank.climb(matched, peak.ephemeris.period_days or 0.0, epoch, own)
    if len(spans) == 1:
        return _peak(bank, matched, period, epoch, snr)
    # The other campaigns may come at any phase that this one's error of period allows.
    turns = max(np.ptp(spans[own, :2]) / 2 / period, 1.0)
    count = min(int(np.ptp(spans[:, :2]) / period / turns), MOST_TURNS)
    periods = period + np.linspace(-1, 1, 4 * count + 1) * matched.duration_days / (3 * turns)
    return _best_period(bank, matched, periods, epoch)


def _best_period(bank: Bank, matched: Matched, periods: Floats, epoch: float) -> Peak:
    snr = bank.fold(matched, periods, np.full(periods.size, epoch))
    return _peak(bank, matched, float(periods[np.argmax(snr)]), epoch, float(snr.max()))


def _peak(bank: Bank, matched: Matched, period: float, epoch: float, snr: float) -> Peak:
    gain = snr * abs(snr) - bank.freedom(matched.duration_days, period)
    return Peak(Ephemeris(period, epoch, matched.duration_days), math.sqrt(max(gain, 0.0)))


def _strongest_box(bank: Bank) -> tuple[Peak, Matched]:
    """The best single event. A deep one inflates the scatter around it, so its box is chosen without."""
    strongest = max(bank.series, key=lambda matched: matched.snr.max())
    centre, options = strongest.centre(int(np.argmax(strongest.snr))), []
    for matched in bank.series:
        first, last = matched.cells(centre + np.array([-1, 1]) * (strongest.duration_days + 0.5))
        modelled = matched.snr[first : last + 1] * np.sqrt(matched.excess[first : last + 1])
        options.append((modelled.max(), matched.centre(first + int(np.argmax(modelled))), matched))
    _, epoch, matched = max(options, key=lambda option: option[0])
    return Peak(Ephemeris(None, float(epoch), matched.duration_days), float(strongest.snr.max())), matched


def _fitted(bank: Bank, start: Transit) -> Fit:
    fit = fit_transit(bank.view, start)
    return resolve_aliases(bank.view, fit, bank.nearest(fit.ephemeris.duration_days))


def folded_ranges(bank: Bank, periods: PeriodRange) -> Iterator[tuple[Matched, float, float]]:
    """Each series of the bank, with the shortest and the longest period at which it is folded."""
    for matched in bank.series:
        shortest, longest = periods_for(matched.duration_days, periods.density)
        # The ends of the bank stand in for the durations that it lacks.
        shortest = periods.shortest if matched is bank.series[0] else max(shortest, periods.shortest)
        longest = max(longest, BRIEF_LONGEST_DAYS)
        yield (
            matched,
            shortest,
            periods.longest if matched is bank.series[-1] else min(longest, periods.longest),
        )


def _folded_peaks(bank: Bank, periods: PeriodRange, floor: float) -> list[Peak]:
    """The best peaks of the fast fold, refined."""
    factor, peaks = IRREGULAR_FACTOR if bank.model.series.is_irregular else 1, []
    for matched, shortest, longest in folded_ranges(bank, periods):
        peaks += [
            (peak, matched) for peak in fold_peaks(matched, shortest, longest, factor * PEAKS_A_DURATION)
        ]
    peaks.sort(key=lambda pair: -pair[0].snr)
    # One campaign holds only its share of the S/N.
    floor *= float(np.sqrt(bank.campaigns.sizes.max() / bank.campaigns.sizes.sum()))
    return [
        refine_peak(bank, *pair)
        for pair in peaks[: factor * PEAKS_REFINED]
        if pair[0].snr > floor - REFINEMENT_GAIN
    ]


def _linked_peaks(bank: Bank, single: Peak, matched: Matched, periods: PeriodRange) -> list[Peak]:
    """For each of a few strong events, the best period that joins it to the strongest. No range limits it."""
    if single.snr < SINGLE_FIRST_LOOK_SNR:
        return []
    snr, epoch, peaks = matched.snr.copy(), single.ephemeris.epoch, []
    shortest = max(periods.shortest, PERIOD_FLOOR_DAYS, matched.duration_days / LONGEST_FOLDED_DUTY)
    centre = epoch
    for _ in range(LINKED_EVENTS):
        first, last = matched.cells(centre + matched.duration_days * np.array([-3.0, 3.0]))
        snr[first : last + 1] = 0.0
        if snr[box := int(np.argmax(snr))] < LINKED_SNR:
            break
        apart = abs((centre := matched.centre(box)) - epoch)
        if (trials := apart / np.arange(1, min(apart / shortest, MOST_TURNS))).size:
            coarse = _best_period(bank, matched, trials, epoch)
            peaks.append(max(coarse, refine_peak(bank, coarse, matched), key=lambda each: each.snr))
    return peaks


def _close_peaks(bank: Bank, peaks: list[Peak]) -> list[Peak]:
    """The best of peaks that are sorted by S/N, and those at other periods that a fit might prefer."""
    if not peaks or peaks[0].snr < STRONG_SNR:
        return peaks[:1]
    distinct: list[Peak] = []
    for peak in peaks:
        if peak.snr > peaks[0].snr / 2 and not any(
            _is_harmonic(bank, peak.ephemeris, each.ephemeris) for each in distinct
        ):
            distinct.append(peak)
    if len(distinct) == 1:
        return distinct
    scored = sorted(
        ((_with_secondary(bank, each.ephemeris, each.snr), each) for each in distinct),
        key=lambda pair: -pair[0],
    )
    return [peak for snr, peak in scored[:PEAKS_FITTED] if snr > CLOSE_SHARE * scored[0][0]]


def _is_harmonic(bank: Bank, one: Ephemeris, other: Ephemeris) -> bool:
    """Whether the transits of the longer period all fall on those of the shorter."""
    dense, sparse = sorted((one, other), key=lambda each: each.period_days or np.inf)
    reach = max(one.duration_days, other.duration_days) / 2
    return bool(np.all(np.abs(dense.offset(bank.campaigns.centres(sparse))) < reach))


def _with_secondary(bank: Bank, ephemeris: Ephemeris, snr: float) -> float:
    """An S/N with that of the best box at another phase. A wrong period may join a binary's two eclipses."""
    period, matched = ephemeris.period_days or 0.0, bank.nearest(ephemeris.duration_days)
    lags = np.arange(
        1.5 * ephemeris.duration_days, period - 1.5 * ephemeris.duration_days, matched.cell_days / 2
    )
    second = bank.fold(matched, np.full(lags.size, period), ephemeris.epoch + lags).max(initial=0)
    return float(np.hypot(snr, 0.9 * second))
