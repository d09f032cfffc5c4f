"""Every signal of a star: propose the strongest, judge it in a model that knows of it, and search on."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add

import numpy as np

from trufas.pipeline.arrays import PPM, Bools
from trufas.pipeline.detection.absorbed import lopsided_depth
from trufas.pipeline.detection.aliases import every_kth, is_same_body, resolve_aliases
from trufas.pipeline.detection.bank import Bank
from trufas.pipeline.detection.events import ODD_EVEN_SIGMA
from trufas.pipeline.detection.proposals import events_of, propose
from trufas.pipeline.detection.rivals import rival_steps, spot_share
from trufas.pipeline.detection.signal import Signal, as_term, measure_signal
from trufas.pipeline.detection.suspects import Models
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.model import Transits
from trufas.pipeline.detrending.steps import Step
from trufas.pipeline.ephemeris import Ephemeris, same_period
from trufas.pipeline.fitting.least_squares import WINDOW_DURATIONS, Fit, fit_transit

# Signals this far under the alarm threshold are still measured and listed.
LISTING_MARGIN = 0.5
# The most secondary eclipses and stray events, the most proposals that steps may beat, and the share of the
# samples that signals may fill.
MOST_STRAYS, MOST_BEATEN, FULL_SHARE = 7, 20, 0.7
# Stray events under this S/N stay in the curve: they are the noise that a signal has to stand out from.
STRAY_SNR = 13.0
# Odd and even transits whose times differ by this much are two eclipses.
ALTERNATING_SIGMA = 5.0
# The model is fitted again, up to so many times, while a signal differs by this chi-square from its term.
REFIT_GAIN, MOST_FITS = 30.0, 4
# A signal whose S/N has grown by this factor in the model that knows of it has its aliases weighed again.
GROWN_SNR = 1.2
# Where two signals overlap, the samples go to one that is this many times as deep, or as strong.
DEEPER, STRONGER = 5.0, 2.5
# A signal is another's secondary eclipse if that one's period is among so many of its likeliest aliases.
LIKELY_ALIASES = 2
# A signal with this share of the strongest one's S/N is worth a second look.
RIVAL_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Star:
    """What a search has made of a star so far.

    Attributes:
        models: Its fits, which know of its signals.
        signals: Those, in the order found.
        judged: Every proposal that has stood as a signal, or as part of one.
        passes: The number of proposals, also of those that steps have beaten.
        is_cut_short: Whether the search stopped with a proposal left.
        refuted: The bins of events that came back after steps had beaten them. Nothing is proposed there.
    """

    models: Models
    signals: tuple[Signal, ...] = ()
    judged: tuple[Signal, ...] = ()
    passes: int = 0
    is_cut_short: bool = False
    refuted: Bools | np.bool_ = np.False_

    @cached_property
    def transits(self) -> Transits:
        """Those of all its signals."""
        return transits_of(self.models.series, self.signals)

    @property
    def notes(self) -> list[str]:
        """What the search may have left."""
        if self.is_cut_short:
            return [f"the search stopped after signal {len(self.signals)}, and more transits are left"]
        if found := self.models.absorbed:
            return [
                f"light that repeats every {found.period_days:.4g} d was taken for stellar variability, "
                f"though it falls by {found.depth / PPM:,.0f} ppm"
            ]
        if not self.signals and (depth := lopsided_depth(self.models.plain)):
            return [
                f"light that falls by {depth / PPM:,.0f} ppm, further than it rises, "
                "was taken for stellar variability"
            ]
        return []

    def is_full(self, most: int) -> bool:
        """Whether it has `most` periodic signals, or too many strays, or too few samples left."""
        periodic = sum(bool(each.ephemeris.period_days) for each in self.signals)
        filled = claimed_by(self.models.series, self.signals).mean()
        return bool(
            periodic >= most
            or len(self.judged) - sum(each.is_train for each in self.signals) >= MOST_STRAYS
            or self.passes - len(self.judged) >= MOST_BEATEN
            or filled > FULL_SHARE
        )

    def cost(self, events: Iterable[Signal]) -> tuple[int, float]:
        """Its strong signals and those of these that it leaves out; and then minus its best S/N."""
        claimed = claimed_by(self.models.series, self.signals)
        left = sum(each.fit.template @ claimed < each.fit.template.sum() / 2 for each in events)
        strong = [each for each in self.signals if each.events.snr > STRAY_SNR]
        return len(strong) + left, -max((each.events.snr for each in strong if each.is_train), default=0.0)

    def without(self, signals: Collection[Signal], window: Bools) -> "Star":
        """Without these signals, and without the steps in this window."""
        kept = tuple(each for each in self.signals if each not in signals)
        steps = tuple(each for each in self.models.steps if not window[each.index])
        models = replace(self.models, transits=transits_of(self.models.series, kept), steps=steps)
        return replace(self, models=models, signals=kept)

    def bank(self, holding: bool) -> Bank | None:
        """What is left to search: with the suspects held out of the model, if there are any, or with none."""
        known = replace(self.transits, doubt=np.where(self.refuted, np.inf, self.transits.doubt))
        if not holding:
            return Bank(self.models.plain, self.models.plain.view(known))
        model, held = self.models.holding
        return Bank(model, model.view(known, weighted=False), held) if held.any() else None

    def with_steps(self, steps: Sequence[Step], beaten: Signal) -> "Star":
        """With the steps that beat a proposal. A second set in one place would explain it no better."""
        time, transits = self.models.series.time, beaten.ephemeris
        cycles, near = transits.cycle(time), transits.covers(time, 2 * WINDOW_DURATIONS) | beaten.window
        earlier = [cycles[each.index] for each in self.models.steps if near[each.index]]
        again = beaten.window & np.isin(
            cycles, np.intersect1d(earlier, [cycles[each.index] for each in steps])
        )
        models = replace(self.models, steps=(*self.models.steps, *steps))
        return replace(self, models=models, refuted=self.refuted | again)


def find_signals(models: Models, threshold: float, most: int) -> Star:
    """A star with all its signals.

    Strong events that each hid the others may have been joined wrongly, or not at all. The search then looks
    again with all of them held out from the start, and keeps the account that needs fewer signals.
    """
    star = search_on(Star(models), threshold, most)
    strong = [each for each in star.judged if each.events.snr > STRAY_SNR]
    least = max(STRAY_SNR, RIVAL_SHARE * max((each.events.snr for each in strong), default=0.0))
    if strong[1:] and not all(each.is_secure for each in star.signals if each.events.snr > least):
        again = search_on(Star(replace(models, held=claimed_by(models.series, strong))), threshold, most)
        return min(star, again, key=lambda each: each.cost(strong))
    return star


def search_on(star: Star, threshold: float, most: int) -> Star:
    """The star with the signals that are left."""
    for holding in (True, False):
        while (bank := star.bank(holding)) and (
            fit := propose(bank, star.models.periods, threshold - LISTING_MARGIN)
        ):
            if star.is_full(most):
                return replace(star, is_cut_short=True)
            if holding and any(each.is_flanked_by(fit) for each in star.signals):
                break
            (judged, snr), steps = judge(star, bank, fit), star.models.steps
            if snr < threshold and holding:
                break
            star = replace(judged, passes=star.passes + 1)
            if snr < threshold and fit.ephemeris.period_days and judged.models.steps is steps:
                break
    return star


def transits_of(series: Series, signals: Iterable[Signal], beside: Fit | None = None) -> Transits:
    """These signals as one term of the model, in which another one is to be measured `beside` them."""
    terms = (each.transits_beside(beside) if beside else each.transits for each in signals)
    return reduce(add, terms, Transits.none(series))


def claimed_by(series: Series, signals: Iterable[Signal]) -> Bools:
    """The samples that any of these signals claims."""
    return reduce(np.logical_or, (each.claimed for each in signals), np.zeros(series.time.size, np.bool_))


def judge(star: Star, bank: Bank, fit: Fit, is_trusted: bool = False) -> tuple[Star, float]:
    """The star with a proposal among its signals, or with the steps that beat it; and the proposal's S/N.

    A period that `is_trusted` has been weighed already. It is kept even if its transits are uneven, and
    shares the samples in which it overlaps another signal. Any other could be made of that one's misfit.
    """
    others = transits_of(star.models.series, star.signals, fit) if is_trusted else star.transits
    modelled = partial(_modelled, star.models, others, bank)
    models, signal = modelled(fit)
    whole = _doubled(signal)
    is_one_event = whole.events.snr > STRAY_SNR and not whole.events.repeats
    if whole.ephemeris.period_days and is_one_event and not is_trusted:
        epoch = float(signal.events.centre[np.argmax(signal.events.each_snr)])
        single = replace(signal.fit.transit, ephemeris=Ephemeris(None, epoch, signal.ephemeris.duration_days))
        models, signal = modelled(fit_transit(signal.view, single))
        whole = signal
    if (rivals := rival_steps(whole)).steps:
        snr = signal.snr
        if rivals.better:
            models, signal = modelled(fit_transit(signal.view, rivals.better))
        if not rivals.better or signal.snr < snr / 2 or rival_steps(whole := signal).steps:
            return star.with_steps(rivals.steps, whole), snr
    if bank.held is not None and spot_share(whole, bank.held) > 1:
        return star, 0.0
    if (signals := _joined(star.signals, whole)) != (*star.signals, signal):
        models = replace(models, transits=transits_of(models.series, signals))
    return Star(models, signals, (*star.judged, whole), refuted=star.refuted), signal.snr


def _modelled(before: Models, others: Transits, bank: Bank, fit: Fit) -> tuple[Models, Signal]:
    """The models fitted afresh with a proposal among their terms, and the proposal measured in them."""
    term = as_term(bank.view, fit, events_of(bank, fit))
    for _ in range(MOST_FITS):
        models = replace(before, transits=others + term, held=_apart(bank.held, term.doubt > 0))
        model = models.plain if bank.held is None else models.holding[0]
        signal = measure_signal(model, others, fit)
        if (
            signal.fit.snr > GROWN_SNR * fit.snr
            and (other := resolve_aliases(signal.view, signal.fit, signal.rest)) is not signal.fit
        ):
            signal = measure_signal(model, others, other)
        misfit = (signal.transits.light - term.light) ** 2 @ model.noise.doubting(term.doubt).weight
        fit, term = signal.fit, signal.transits
        if misfit < REFIT_GAIN:
            break
    return models, signal


def _apart(held: Bools | None, windows: Bools) -> Bools | np.bool_:
    """The runs of held bins that these windows do not touch."""
    if held is None:
        return np.False_
    run = np.cumsum(np.diff(held, prepend=False) & held) * held
    return held & ~np.isin(run, run[windows])


def _doubled(signal: Signal) -> Signal:
    """At twice its period, if odd and even transits differ in depth or in time."""
    period, sigma = signal.ephemeris.period_days, signal.events.odd_even_sigma
    if period and abs(sigma) <= ODD_EVEN_SIGMA and abs(signal.timing.odd_even_sigma) > ALTERNATING_SIGMA:
        sigma = signal.timing.odd_even_sigma
    seen = np.bincount(signal.events.cycle % 2, signal.events.observed, 2)
    if not period or abs(sigma) <= ODD_EVEN_SIGMA or seen.max() < 2:
        return signal
    # The deeper half stands for the signal, unless it has only one transit.
    phase = int(sigma < 0) if seen.min() >= 2 else int(np.argmax(seen))
    transit = every_kth(signal.fit.transit, 2, phase)
    epoch = float(transit.ephemeris.centre(np.zeros(1, np.int64))[0])
    strict = replace(transit, ephemeris=replace(transit.ephemeris, epoch=epoch, delays=None))
    secondary = signal.window & (signal.ephemeris.cycle(signal.view.time) % 2 != phase)
    view = replace(signal.view, noise=signal.view.noise.without(secondary))
    return measure_signal(signal.model, signal.others, fit_transit(view, strict), secondary, abs(sigma))


def _joined(signals: tuple[Signal, ...], new: Signal) -> tuple[Signal, ...]:
    """What a signal leaves behind is its own, and so is a single event that is one of its transits."""
    for k, earlier in enumerate(signals):
        if pair := _as_one_body(earlier, new):
            main, rest = pair
            return (*signals[:k], replace(main, secondary=main.secondary | rest.claimed), *signals[k + 1 :])
    return (*(each for each in signals if not _is_one_of(each, new)), new)


def _as_one_body(earlier: Signal, new: Signal) -> tuple[Signal, Signal] | None:
    """If two signals are one body's: the one that stands for it, and the other."""
    # Gaps may hide every other secondary eclipse.
    for main, rest in ((earlier, new), (new, earlier)):
        if any(same_period(main.ephemeris.period_days, each) for each in rest.aliases_days[:LIKELY_ALIASES]):
            return main, rest
    if not is_same_body(
        new.fit.transit, new.events, earlier.fit.transit, earlier.events, float(np.ptp(new.view.time))
    ):
        return None
    is_primary = (
        same_period(new.ephemeris.period_days, earlier.ephemeris.period_days)
        and new.events.snr > GROWN_SNR * earlier.events.snr
        and new.fit.transit.depth > earlier.fit.transit.depth
    )
    return (new, earlier) if is_primary else (earlier, new)


def _is_one_of(single: Signal, train: Signal) -> bool:
    if single.ephemeris.period_days or not train.ephemeris.period_days:
        return False
    alike = 0.5 < single.fit.transit.depth / (train.fit.transit.depth + 1e-30) < 2
    return alike and bool(train.ephemeris.covers(np.array([single.ephemeris.epoch]))[0])


def remeasured(star: Star) -> Star:
    """Each signal in the last model, which knows of them all."""
    for signal in star.signals:
        measured = remeasure(star, signal)
        star = replace(star, signals=tuple(measured if each is signal else each for each in star.signals))
    return star


def remeasure(star: Star, signal: Signal) -> Signal:
    """One of them. It was first measured while those that were found after it still counted as noise."""
    model, strong = star.models.plain, max(signal.events.snr, STRAY_SNR)
    if signal.model is model and len(star.signals) == 1:
        return signal
    terms = (
        each.transits_beside(signal.fit).sure_in(signal.window & _outweighs(signal, each))
        for each in star.signals
        if each is not signal and (each.events.snr > strong or each.is_train)
    )
    beside = reduce(add, terms, Transits.none(model.series))
    measured = measure_signal(model, beside, signal.fit, signal.secondary, signal.halved_sigma)
    return replace(measured, certainty=signal.certainty)


def _outweighs(signal: Signal, other: Signal) -> bool:
    return signal.fit.transit.depth > DEEPER * other.fit.transit.depth or signal.snr > STRONGER * other.snr
