"""The strongest signal in a view: a periodic one, or a lone dip."""

from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.arrays import Floats, kernel
from trufas.pipeline.detection.aliases import period_odds
from trufas.pipeline.detection.events import Events, measure_events
from trufas.pipeline.detection.fit import Fit, fit_transit
from trufas.pipeline.detection.fold import Peak, fold_peaks, periods_for
from trufas.pipeline.detection.matched import BRIEF_DAYS, SHARP_FREEDOM, Matched
from trufas.pipeline.detection.swings import strongest_swing
from trufas.pipeline.detection.transit import Transit
from trufas.pipeline.detection.view import View, boxes_snr
from trufas.pipeline.ephemeris import Ephemeris

PEAKS_A_DURATION = 4
PEAKS_REFINED = 8
# Brief dips are sought up to this period, whatever the Sun would allow: small stars are far denser.
BRIEF_LONGEST_DAYS = 3.0
# A limb-darkened transit lasts this much longer than the box that fits it best.
CONTACT_FACTOR = 1.2
# What refining a box's position, and then fitting its shape, can add to a weak peak's S/N.
REFINEMENT_GAIN, FIT_GAIN = 1.4, 0.55
# A lone dip counts as noise until it is masked, so its first look has a low bar.
LONE_FIRST_LOOK_SNR = 5.5
ODD_EVEN_SIGMA = 3.5
UNEVEN_SIGMA = 4.0
# The S/N that the other dips must keep without the strongest. Chance gives up to 4.3 beside any one dip.
REMAINDER_SNR = 4.6
# A signal swings if that raises its S/N by this factor. Less is for the timing of strong dips.
SWING_MARGIN = 1.05
# Below this a dip cannot be told from the star's other variability.
PERIOD_FLOOR_DAYS = 0.15
# The chi-square that noise gains on a busy star; set by `python -m benchmarks.hosts --seed 8100`.
BUSY_FREEDOM = 4.0
_TIE = 0.02


@dataclass(frozen=True)
class PeriodRange:
    """The periods that are folded, in days, for a star of this many times the Sun's density.

    A signal's true period may turn out to lie outside them.
    """

    shortest: float
    longest: float
    density: float = 1.0


def nearest_matched(view: View, duration_days: float) -> Matched:
    """The bank's series that is closest to a transit of this duration."""
    return min(
        view.bank, key=lambda matched: abs(np.log(CONTACT_FACTOR * matched.duration_days / duration_days))
    )


def events_of(view: View, fit: Fit, scatter: Matched | None = None) -> Events:
    """A fitted signal's dips, with errors from `scatter` or else from the view's own bank.

    What noise gains from a wider search is taken off the S/N, so that one threshold serves all signals.
    """
    ephemeris = fit.ephemeris
    scatter = scatter or nearest_matched(view, ephemeris.duration_days)
    events = measure_events(view, ephemeris, fit.template, scatter)
    freedom = _freedom(view, ephemeris.duration_days / CONTACT_FACTOR)
    freedom += ephemeris.delays.freedom if ephemeris.delays else 0.0
    return events.weakened(np.sqrt(max(1 - freedom / (events.snr**2 + 1e-30), 0.01))) if freedom else events


def strongest_signal(view: View, periods: PeriodRange, floor: float) -> Fit | None:
    """The best periodic signal over `floor`, unless one dip explains it; else any strong lone dip."""
    lone = _strongest_box(view.bank)
    strict = _strongest_fold(view, periods, floor - FIT_GAIN)
    swing = strongest_swing(view, periods.shortest, periods.longest)
    if swing and swing.snr < (SWING_MARGIN * strict.snr if strict else floor - FIT_GAIN):
        swing = None
    for peak in filter(None, (swing, strict)):
        fit = resolve_aliases(view, _fit_peak(view, peak))
        events = events_of(view, fit)
        repeats = events.snr_without_strongest > REMAINDER_SNR and events.unevenness < UNEVEN_SIGMA
        # Many uneven dips are still one signal, which would take too many passes to mask one by one.
        spread = events.snr_without_strongest > 0.8 * events.snr
        if events.snr > floor and (repeats or spread or lone.snr < LONE_FIRST_LOOK_SNR):
            return fit
    return _fit_peak(view, lone) if lone.snr > LONE_FIRST_LOOK_SNR else None


def resolve_aliases(view: View, fit: Fit, scatter: Matched | None = None) -> Fit:
    """Move to the multiple or submultiple of the period that explains the dips best."""
    for _ in range(3):
        ephemeris, noise = fit.ephemeris, scatter or nearest_matched(view, fit.ephemeris.duration_days)
        if ephemeris.period_days is None:
            break
        events = measure_events(view, ephemeris, fit.template, noise)
        options = []
        for k in (2, 3, 5):
            if ephemeris.period_days / k >= max(PERIOD_FLOOR_DAYS, 4 * ephemeris.duration_days):
                transit = replace(
                    fit.transit, ephemeris=replace(ephemeris, period_days=ephemeris.period_days / k)
                )
                template = transit.shape(view.time, view.bin_days)
                options.append((measure_events(view, transit.ephemeris, template, noise).snr, transit))
            if ephemeris.period_days * k < view.time[-1]:
                for phase in range(k):
                    part = events.select(events.cycle % k == phase)
                    if np.count_nonzero(part.observed) >= 2:
                        options.append((part.snr, every_kth(fit.transit, k, phase)))
        # Where the extra dips all fall in gaps, the more probable period wins.
        _, transit = max([(events.snr, fit.transit), *options], key=_with_odds)
        if transit is fit.transit:
            break
        fit = fit_transit(view, transit)
    return fit


def _with_odds(option: tuple[float, Transit]) -> float:
    snr, ephemeris = option[0], option[1].ephemeris
    return snr + _TIE * period_odds(ephemeris.period_days or 1.0, ephemeris.duration_days)


def every_kth(transit: Transit, k: int, phase: int) -> Transit:
    """The signal made of every `k`th dip of another, starting from dip number `phase`."""
    period, epoch = transit.ephemeris.period_days or 0.0, transit.ephemeris.epoch
    return replace(
        transit, ephemeris=replace(transit.ephemeris, period_days=k * period, epoch=epoch + phase * period)
    )


def _strongest_box(bank: list[Matched]) -> Peak:
    """The best single dip. A deep one inflates the scatter around it, so its shape is judged without that."""
    tops = [(matched, matched.snr) for matched in bank]
    strongest, snr = max(tops, key=lambda top: top[1].max())
    centre, options = strongest.centre(int(np.argmax(snr))), []
    for matched, each in tops:
        first, last = matched.cells(centre + np.array([-1, 1]) * (strongest.duration_days + 0.5))
        modelled = each[first : last + 1] * np.sqrt(matched.excess[first : last + 1])
        options.append((modelled.max(), matched.centre(first + np.argmax(modelled)), matched.duration_days))
    _, epoch, duration = max(options)
    return Peak(Ephemeris(None, float(epoch), duration), float(snr.max()))


def _fit_peak(view: View, peak: Peak) -> Fit:
    duration = CONTACT_FACTOR * peak.ephemeris.duration_days
    return fit_transit(view, Transit(replace(peak.ephemeris, duration_days=duration)))


def _strongest_fold(view: View, periods: PeriodRange, floor: float) -> Peak | None:
    peaks = []
    for matched in view.bank:
        shortest, longest = periods_for(matched.duration_days, periods.density)
        # The ends of the bank stand in for the durations that it lacks.
        shortest = periods.shortest if matched is view.bank[0] else max(shortest, periods.shortest)
        longest = max(longest, BRIEF_LONGEST_DAYS)
        longest = periods.longest if matched is view.bank[-1] else min(longest, periods.longest)
        peaks += [(peak, matched) for peak in fold_peaks(matched, shortest, longest, PEAKS_A_DURATION)]
    peaks.sort(key=lambda pair: -pair[0].snr)
    refined = [
        refine_peak(view, *pair) for pair in peaks[:PEAKS_REFINED] if pair[0].snr > floor - REFINEMENT_GAIN
    ]
    return max((peak for peak in refined if peak.snr > floor), key=lambda peak: peak.snr, default=None)


def refine_peak(view: View, peak: Peak, matched: Matched) -> Peak:
    """The best epoch and period near a coarse fold's."""
    period, duration = peak.ephemeris.period_days or 0.0, matched.duration_days
    centres = peak.ephemeris.centres(-duration, view.time[-1] + duration)
    middle = centres.size // 2
    cycles = np.arange(centres.size, dtype=np.float64) - middle
    snr, shift, stretch = _slide(centres, cycles, *view.box_terms(matched))
    snr = float(np.sqrt(max(snr * abs(snr) - _freedom(view, duration), 0.0)))
    return Peak(Ephemeris(period + stretch, centres[middle] + shift, duration), snr)


def _freedom(view: View, box_days: float) -> float:
    """The chi-square that noise gains on a busy star or a fine bank. Halving a box quadruples its trials."""
    brief = max(float(np.log(BRIEF_DAYS / max(box_days, view.durations_days[0]))), 0.0)
    return 4 * brief + SHARP_FREEDOM * view.is_sharp + BUSY_FREEDOM * view.busy


@kernel
def _slide(
    centres: Floats,
    cycles: Floats,
    duration: float,
    total: Floats,
    step: float,
    power: Floats,
    excess: Floats,
    cell: float,
) -> tuple[float, float, float]:
    """The best S/N, shift of epoch and change of period on a fine grid around a coarse fold."""
    best, best_shift, best_stretch = -1e30, 0.0, 0.0
    reach = max(abs(cycles[0]), 1.0)
    for a in range(-4, 5):
        for b in range(-4, 5):
            shift, stretch = a * duration / 12, b * duration / (9 * reach)
            snr = boxes_snr(centres + shift + stretch * cycles, duration, total, step, power, excess, cell)
            if snr > best:
                best, best_shift, best_stretch = snr, shift, stretch
    return best, best_shift, best_stretch
