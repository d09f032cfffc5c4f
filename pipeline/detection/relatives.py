"""A signal's multiples and submultiples, weighed again once all the star's signals are known.

A model that does not know of a planet can take some of its transits for faults, or some of its harmonics for
pulsation. The wrong period that is found then fits that model well, so each rival gets a model of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from trufas.pipeline.detection.aliases import every_kth, resolve_aliases
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.events import ODD_EVEN_SIGMA, UNEVEN_SIGMA
from trufas.pipeline.detection.proposals import events_of
from trufas.pipeline.detection.signal import Signal, measure_signal
from trufas.pipeline.detection.signals import Star, claimed_by, judge, remeasure, transits_of
from trufas.pipeline.fitting.least_squares import Fit, fit_transit

# One of these multiples is tried if chance so seldom puts as many lines at the harmonics that it adds.
MULTIPLES, LINES_CHANCE = (2, 3), 0.003


def at_best_relatives(star: Star) -> Star:
    """The star with each signal at the related period that has the highest S/N."""
    return reduce(_at_best_relative, star.signals, star)


def _at_best_relative(star: Star, signal: Signal) -> Star:
    if not signal.ephemeris.period_days or signal not in star.signals:
        return star
    for fit in (*_shorter(star, signal), *_longer(star, signal)):
        model, without = star.models.plain, star.without([signal], fit.window)
        other, snr = judge(without, Bank(model, model.view(without.transits)), fit, is_trusted=True)
        is_new = len(other.signals) == len(star.signals) and not other.signals[-1].halved_sigma
        if is_new and snr > remeasure(star, signal).snr:
            return replace(other, passes=star.passes + 1, is_cut_short=star.is_cut_short)
    return star


def _shorter(star: Star, signal: Signal) -> Iterator[Fit]:
    """The submultiple at which its secondary eclipses are more transits, if there is one.

    Odd and even transits may have differed only because a sibling's overlap some of them.
    """
    model, others = star.models.plain, [each for each in star.signals if each is not signal]
    if signal.halved_sigma and (claimed_by(model.series, others) & signal.claimed).any():
        half = replace(signal.ephemeris, period_days=(signal.ephemeris.period_days or 0.0) / 2)
        yield fit_transit(signal.view, replace(signal.fit.transit, ephemeris=half))
    if signal.halved_sigma or not signal.secondary.any():
        return
    bank = Bank(model, model.view(transits_of(model.series, others)), signal.claimed)
    own = fit_transit(bank.view, signal.fit.transit)
    fit = resolve_aliases(bank.view, own, bank.without_held.nearest(own.ephemeris.duration_days))
    if (fit.ephemeris.period_days or 0.0) < 0.75 * (signal.ephemeris.period_days or 0.0):
        events = events_of(bank, fit)
        if events.unevenness < UNEVEN_SIGMA and abs(events.odd_even_sigma) < ODD_EVEN_SIGMA:
            yield fit


def _longer(star: Star, signal: Signal) -> Iterator[Fit]:
    """The multiples whose other harmonics the model holds as lines. Those make all phases look alike."""
    model, period = star.models.plain, signal.ephemeris.period_days or 0.0
    for k in MULTIPLES:
        if model.harmonics_chance(period, k) < LINES_CHANCE:
            starts = (fit_transit(signal.view, every_kth(signal.fit.transit, k, phase)) for phase in range(k))
            measured = (measure_signal(model, signal.others, each) for each in starts)
            yield max(measured, key=lambda each: each.events.snr).fit
