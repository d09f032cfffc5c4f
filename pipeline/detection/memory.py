"""Ephemerides that have alarmed before are measured again, even where the search does not propose them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.detection.absorbed import is_pulsation
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.events import REMAINDER_SNR, UNEVEN_SIGMA, Events
from trufas.pipeline.detection.proposals import events_of
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detection.signals import STRAY_SNR, Star, claimed_by, judge, remeasure
from trufas.pipeline.ephemeris import Ephemeris, same_signal
from trufas.pipeline.fitting.least_squares import WINDOW_DURATIONS, fit_transit
from trufas.pipeline.transit import Transit

# An alarm stands until its S/N is this far under the threshold, which is one sigma of an S/N.
HOLDING_MARGIN = 1.0


@dataclass(frozen=True, eq=False)
class Faint:
    """What is left at an earlier alarm's `ephemeris`, where that is no signal now."""

    ephemeris: Ephemeris
    events: Events


def recalled(
    star: Star, remembered: Sequence[Ephemeris], snrs: Sequence[float], threshold: float, single_snr: float
) -> tuple[Star, list[Faint]]:
    """The star with those of them that are still there, and what is left of the others.

    `snrs` are those that they last had. A period takes its transits back from a single event, a new pair, or
    a new signal of lower S/N, which then leaves the star's signals.
    """
    faint, series = [], star.models.series
    for ephemeris, last_snr in zip(remembered, snrs, strict=True):
        if any(same_signal(each.ephemeris, ephemeris) for each in star.signals):
            continue
        if not (window := ephemeris.covers(series.time, WINDOW_DURATIONS)).any():
            continue
        rivals = [each for each in star.signals if _yields(each, ephemeris, remembered)]
        model, without = star.models.plain, star.without(rivals, window)
        least = (threshold if ephemeris.period_days else single_snr) - HOLDING_MARGIN
        bank = Bank(model, model.view(without.transits))
        events = events_of(bank, fit := fit_transit(bank.view, Transit(ephemeris)))
        # A model that does not know of the transits takes some of them for noise, and may take them whole.
        is_free = claimed_by(series, without.signals)[window].mean() < 0.5
        is_taken = is_free and events.snr < last_snr / 2 and last_snr > STRAY_SNR
        if ephemeris.period_days and is_taken and not is_pulsation(model, ephemeris.period_days):
            bank = replace(without, models=replace(without.models, held=window)).bank(holding=True) or bank
            events = events_of(bank, fit := fit_transit(bank.view, Transit(ephemeris)))
        if events.snr > least - HOLDING_MARGIN:
            known, snr = judge(without, bank, fit, is_trusted=True)
            beaten = (remeasure(star, each).snr for each in rivals if not each.is_one_or_two)
            if (
                snr > max((least, *beaten))
                and len(known.signals) > len(without.signals)
                and _may_repeat(known.signals[-1])
            ):
                star = replace(known, passes=star.passes + 1, is_cut_short=star.is_cut_short)
                continue
        if events.power.size:
            faint.append(Faint(fit.ephemeris, events))
    return star, faint


def _may_repeat(signal: Signal) -> bool:
    """Whether its period, if it has one, still rests on more than one transit."""
    events = signal.events
    is_alike = (
        events.snr_without_strongest > REMAINDER_SNR - HOLDING_MARGIN and events.unevenness < UNEVEN_SIGMA
    )
    return not signal.ephemeris.period_days or events.repeats or is_alike


def _yields(signal: Signal, ephemeris: Ephemeris, remembered: Sequence[Ephemeris]) -> bool:
    """Whether it is new, and shares with this periodic ephemeris one of two transits, or most of many."""
    if signal.ephemeris.period_days and any(same_signal(signal.ephemeris, each) for each in remembered):
        return False
    times = signal.events.centre[signal.events.observed]
    if not ephemeris.period_days or signal.is_one_or_two:
        return bool(ephemeris.period_days and ephemeris.covers(times).any())
    shared = ephemeris.covers(times, max(signal.ephemeris.duration_days / ephemeris.duration_days, 1.0))
    return bool(shared.sum() > min(times.size, np.ptp(times) / ephemeris.period_days + 1) / 2)
