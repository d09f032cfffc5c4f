"""Every signal of a star: find the strongest, mask it, clean again without it, and search again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from trufas.pipeline.arrays import Bools
from trufas.pipeline.cleaning.binning import Series
from trufas.pipeline.cleaning.rounds import Cleaned, clean, clean_further
from trufas.pipeline.detection.events import Events
from trufas.pipeline.detection.fit import Fit, fit_timing, fit_transit
from trufas.pipeline.detection.matched import Matched, match_boxes
from trufas.pipeline.detection.strongest import (
    CONTACT_FACTOR,
    ODD_EVEN_SIGMA,
    UNEVEN_SIGMA,
    PeriodRange,
    events_of,
    every_kth,
    resolve_aliases,
    strongest_signal,
)
from trufas.pipeline.detection.timing import Timing, time_events
from trufas.pipeline.detection.transit import Transit
from trufas.pipeline.detection.view import View
from trufas.pipeline.ephemeris import Ephemeris

# Signals this far under the alarm threshold are still measured and listed.
LISTING_MARGIN = 0.5
# The most passes that find only secondary eclipses and stray dips, and the share that signals may fill.
STRAY_PASSES, FULL_SHARE = 7, 0.7
# A model is good to a tenth of its depth. So dips under this S/N each are subtracted, and others masked.
SUBTRACTED_SNR = 10.0
CLEAR_SNR, STRAY_SNR = 7.0, 13.0
# Odd and even dips whose times differ by this much are two eclipses.
ALTERNATING_SIGMA = 5.0
# A cleaning that changed a signal's depth by less than this share need not start again.
HARMLESS_SHARE = 0.03
# Two lone dips are one body's when their depths and durations agree within these shares, or three sigma.
TWIN_DEPTH, TWIN_DURATION = 0.15, 0.25
# Two this strong are rare enough to be joined by their depths, though a gap or a fault has stretched one.
STRONG_TWIN_SNR, STRONG_TWIN_DURATION = 25.0, 0.7
# With more turns than this between them, some period would fit any three dips.
MOST_TURNS = 30


@dataclass(frozen=True, eq=False)
class Signal:
    """A measured signal.

    Attributes:
        view: The cleaned curve, without the star's other signals.
        fit: Its model.
        events: Its single dips.
        rest: The matched series at its duration, with all that the signal claims left out too.
        window: The samples that its dips touch.
        claimed: Those, and the samples of its secondary eclipses and harmonics.
        halved_sigma: The odd/even difference at half its period, where that is why the period was doubled.
    """

    view: View
    fit: Fit
    events: Events
    rest: Matched
    window: Bools
    claimed: Bools
    halved_sigma: float = 0.0

    @property
    def ephemeris(self) -> Ephemeris:
        """When the dips happen."""
        return self.fit.ephemeris

    @cached_property
    def timing(self) -> Timing:
        """When each dip comes."""
        return time_events(self.view, self.fit, self.events, self.rest)

    @property
    def is_train(self) -> bool:
        """Whether its dips are too many, or too clear and alike, to be stray ones."""
        events = self.events
        return events.power.size > 4 or (
            events.snr_without_strongest > CLEAR_SNR and events.unevenness < UNEVEN_SIGMA
        )

    @property
    def is_subtracted(self) -> bool:
        """Whether its model stands for it, so that other signals keep the samples that they share."""
        whole = self.ephemeris.period_days and not np.any(self.claimed & ~self.window)
        return bool(whole and self.events.each_snr.max(initial=0) < SUBTRACTED_SNR)


def find_signals(
    series: Series, cleaned: Cleaned, periods: PeriodRange, threshold: float, most: int
) -> tuple[list[Signal], Cleaned, list[str]]:
    """Signals in the order found, the cleaning that knows of them, and a note if more may be left.

    What a periodic signal leaves behind is masked, but is not a signal.
    """
    signals: list[Signal] = []
    passes, notes = 0, []
    while fit := strongest_signal(_view(series, cleaned, signals), periods, threshold - LISTING_MARGIN):
        periodic = sum(bool(each.ephemeris.period_days) for each in signals)
        if (
            periodic >= most
            or passes - periodic >= STRAY_PASSES
            or claimed_by(series, signals).mean() > FULL_SHARE
        ):
            notes.append(f"the search stopped after signal {len(signals)}, and more dips are left")
            break
        signal, cleaned = _measure(series, signals, cleaned, fit)
        passes += 1
        owner = next((k for k, earlier in enumerate(signals) if _belongs_to(signal, earlier)), None)
        if owner is None:
            signals.append(signal)
        else:
            claimed = signals[owner].claimed | signal.claimed | fit.window(signal.view)
            signals[owner] = replace(signals[owner], claimed=claimed)
        if signal.ephemeris.period_days and max(signal.events.snr, signal.fit.snr) < threshold:
            break
    for k in range(len(signals) if passes > 1 else 0):
        signals[k] = _remeasure(series, cleaned, signals[k], signals[:k] + signals[k + 1 :])
    return _join_twins(series, cleaned, signals, periods), cleaned, notes


def measure_signal(view: View, fit: Fit, halved_sigma: float = 0.0, claimed: Bools | None = None) -> Signal:
    """Take a fit apart into its dips, with errors from the scatter of the curve around them."""
    view, kept = view.fitted_beside(fit.template)
    fit = fit_transit(view, fit.transit) if view.refilter else fit
    window = fit.window(view)
    claimed = window if claimed is None else window | claimed
    noise = view.noise.without(claimed)
    rest = match_boxes(
        noise, noise.solve(view.flux), fit.ephemeris.duration_days / CONTACT_FACTOR, least=view.least_excess
    )
    # The fit gives back what the filter had taken of the dips, and of the noise that looks like them.
    events = events_of(view, fit, rest).weakened(kept)
    return Signal(view, fit, events, rest, window, claimed, halved_sigma)


def claimed_by(series: Series, signals: Iterable[Signal]) -> Bools:
    """The samples that any of these signals claims."""
    return reduce(np.logical_or, (each.claimed for each in signals), np.zeros(series.time.size, np.bool_))


def _view(series: Series, cleaned: Cleaned, others: list[Signal], own: Signal | None = None) -> View:
    """The cleaned curve without some signals."""
    flux, left_out = cleaned.flux, np.zeros(series.time.size, np.bool_)
    for other in others:
        if other.is_subtracted:
            flux = flux + other.fit.transit.depth * other.fit.template
        else:
            # Where two signals overlap, the samples go to the one that is far deeper, or else to neither.
            deeper = own and own.fit.transit.depth > 10 * other.fit.transit.depth
            left_out |= other.claimed & ~own.window if own and deeper else other.claimed
    return View.of(cleaned, flux, left_out, series.bin_days)


def _measure(series: Series, others: list[Signal], cleaned: Cleaned, fit: Fit) -> tuple[Signal, Cleaned]:
    """Clean with the signal masked, so that it neither counts as noise nor is cleaned away, and fit again."""
    view, known = _view(series, cleaned, others), claimed_by(series, others)
    for _ in range(3):
        window, core = fit.window(view), fit.template > 0
        cleaned = (
            clean(series, known | window)
            if _was_harmed(series, cleaned, view, fit)
            else clean_further(cleaned, known | window)
        )
        view = _view(series, cleaned, others)
        signal = measure_signal(view, fit_timing(view, fit_transit(view, fit.transit)))
        # A signal that the cleaning left much as it was has had its aliases weighed already.
        changed = abs(signal.fit.snr - fit.snr) > 0.2 * fit.snr
        fit = resolve_aliases(view, signal.fit, signal.rest) if changed else signal.fit
        signal = signal if fit is signal.fit else measure_signal(view, fit)
        escaped = np.count_nonzero((fit.template > 0) & ~window)
        if escaped <= 0.02 * np.count_nonzero(core):
            break
    period, sigma = signal.ephemeris.period_days, signal.events.odd_even_sigma
    if period and abs(sigma) <= ODD_EVEN_SIGMA and abs(signal.timing.odd_even_sigma) > ALTERNATING_SIGMA:
        sigma = signal.timing.odd_even_sigma
    if period and abs(sigma) > ODD_EVEN_SIGMA:
        phase = int(sigma < 0)
        if np.count_nonzero(signal.events.observed & (signal.events.cycle % 2 == phase)) >= 2:
            doubled = fit_timing(view, fit_transit(view, _strict(every_kth(fit.transit, 2, phase))))
            signal = measure_signal(view, doubled, abs(sigma), signal.window)
    return signal, cleaned


def _strict(transit: Transit) -> Transit:
    epoch = float(transit.ephemeris.centre(np.zeros(1, np.int64))[0])
    return replace(transit, ephemeris=replace(transit.ephemeris, epoch=epoch, delays=None))


def _was_harmed(series: Series, cleaned: Cleaned, view: View, fit: Fit) -> bool:
    """Whether the cleaning, which did not know of this signal, may have taken part of it for a fault."""
    near = fit.ephemeris.covers(series.time, 2.0)
    taken = fit.template @ view.noise.solve(series.flux - cleaned.flux) * fit.transit.depth
    return any(near[step.index] for step in cleaned.steps) or bool(abs(taken) > HARMLESS_SHARE * fit.snr**2)


def _remeasure(series: Series, cleaned: Cleaned, signal: Signal, others: list[Signal]) -> Signal:
    """Measure again on the last cleaning, which knew of every signal."""
    # Weaker stray dips stay in: they are the noise that this signal has to stand out from.
    others = [each for each in others if each.events.snr > max(signal.events.snr, STRAY_SNR) or each.is_train]
    view = _view(series, cleaned, others, signal)
    fit = fit_timing(view, fit_transit(view, signal.fit.transit))
    return measure_signal(view, fit, signal.halved_sigma, signal.claimed & ~signal.window)


def _belongs_to(signal: Signal, earlier: Signal) -> bool:
    """Whether a signal is a secondary eclipse, a harmonic, or a dip that came off schedule."""
    period, parent = signal.ephemeris.period_days, earlier.ephemeris.period_days
    # Off schedule means within two and a half durations, and a small part of the orbit.
    reach = 2.0 if parent is None else min(5.0, 0.12 * parent / earlier.ephemeris.duration_days)
    beside = earlier.ephemeris.covers(signal.events.centre, max(reach, 2.0))
    shallower = signal.fit.transit.depth < 2 * earlier.fit.transit.depth
    if shallower and signal.events.match[beside].sum() > 0.8 * signal.events.match.sum():
        return True
    if period is None or parent is None:
        return False
    harmonic = max(round(parent / period), 1)
    drift = abs(harmonic * period / parent - 1) * signal.view.time[-1]
    # No two planets can keep orbits within a hundredth of each other.
    if abs(period / parent - 1) < 0.01:
        return True
    if harmonic > 6 or drift > max(signal.ephemeris.duration_days, earlier.ephemeris.duration_days):
        return False
    # A planet in resonance makes brief, clear dips at more than one phase of the other's orbit.
    shares = np.bincount(signal.events.cycle % harmonic, signal.events.match) / signal.events.match.sum()
    return bool(
        shares.max() > 0.8 or signal.events.snr < 10 or signal.ephemeris.duration_days > 0.08 * period
    )


def _join_twins(
    series: Series, cleaned: Cleaned, signals: list[Signal], periods: PeriodRange
) -> list[Signal]:
    """Join lone dips of one shape, as many as can be, into the longest period that they allow."""
    lone = sorted(
        (each for each in signals if each.ephemeris.period_days is None),
        key=lambda each: each.ephemeris.epoch,
    )
    for size in range(len(lone), 1, -1):
        for dips in combinations(lone, size):
            first = dips[0]
            if all(_alike(first.fit, each.fit) for each in dips[1:]) and (
                period := _common_period(dips, periods.shortest)
            ):
                transit = replace(first.fit.transit, ephemeris=replace(first.ephemeris, period_days=period))
                others, window = (
                    [each for each in signals if each not in dips],
                    np.any([each.window for each in dips], axis=0),
                )
                train = replace(first, fit=replace(first.fit, transit=transit), window=window, claimed=window)
                train = _remeasure(series, cleaned, train, others)
                if (
                    np.count_nonzero(train.events.observed) == size
                    and abs(train.events.odd_even_sigma) < ODD_EVEN_SIGMA
                ):
                    return [train, *others]
    return signals


def _common_period(dips: Sequence[Signal], shortest_days: float) -> float | None:
    """The longest period that puts each of these dips, in time order, within a fifth of its duration."""
    since = np.array([each.ephemeris.epoch - dips[0].ephemeris.epoch for each in dips])
    trials = since[-1] / np.arange(1, min(since[-1] / shortest_days, MOST_TURNS))[:, None]
    strays = np.abs(since - trials * np.rint(since / trials)).max(axis=1)
    fitting = trials[strays < 0.2 * dips[0].ephemeris.duration_days]
    return float(fitting[0, 0]) if fitting.size else None


def _alike(first: Fit, second: Fit) -> bool:
    if min(first.snr, second.snr) < 8:
        return False
    noise = 3 * np.hypot(1 / first.snr, 1 / second.snr)
    depths = abs(np.log(first.transit.depth / second.transit.depth))
    durations = abs(np.log(first.ephemeris.duration_days / second.ephemeris.duration_days))
    stretch = STRONG_TWIN_DURATION if min(first.snr, second.snr) > STRONG_TWIN_SNR else TWIN_DURATION
    return bool(depths < np.hypot(TWIN_DEPTH, noise) and durations < np.hypot(stretch, noise))
