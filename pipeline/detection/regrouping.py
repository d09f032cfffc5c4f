"""A star's signals of few transits, taken apart into events and put together as `assignment` finds best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools
from trufas.pipeline.detection.aliases import resolve_aliases
from trufas.pipeline.detection.assignment import Account, Assignment, Event
from trufas.pipeline.detection.bank import CONTACT_FACTOR, Bank
from trufas.pipeline.detection.proposals import SINGLE_FIRST_LOOK_SNR, events_of
from trufas.pipeline.detection.signal import Signal
from trufas.pipeline.detection.signals import Star, claimed_by, judge, search_on, transits_of
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import DEPTH, EPOCH, LOG_WIDTH, Fit, fit_transit
from trufas.pipeline.transit import Transit

# A transit is an event by itself from this S/N.
EVENT_SNR = 4.5
# A signal with more transits than this, or a star with more events, stays as the search found it.
MOST_TRANSITS, MOST_EVENTS = 6, 24
# The search's own account stands unless the log of another's odds is higher by this much.
BETTER = 1.0
# Regrouping may uncover further events, so it is repeated up to so many times.
MOST_ROUNDS = 2


def regrouped(
    star: Star, threshold: float, most: int, density: float | None, remembered: Sequence[Ephemeris]
) -> Star:
    """With its events shared out anew where that is clearly better, and with each signal's `certainty`."""
    for rounds in range(MOST_ROUNDS + 1):
        parts = _Parts(star)
        if not parts.are_open:
            return star
        assignment = parts.assignment(density, remembered)
        best, present = assignment.accounts[0], assignment.account(parts.ephemerides)
        if rounds == MOST_ROUNDS or best.groups == present.groups or best.score < present.score + BETTER:
            break
        star = search_on(parts.rebuilt(assignment, best), threshold, most)
    signals = (
        replace(each, certainty=assignment.certainty(each.ephemeris)) if each in parts.loose else each
        for each in star.signals
    )
    return replace(star, signals=tuple(signals))


@dataclass(frozen=True, eq=False)
class _Parts:
    """A star, as its signals that are beyond doubt and the events of the others."""

    star: Star

    @cached_property
    def loose(self) -> list[Signal]:
        """Single transits, and signals that a few strong events could have made by chance."""
        return [
            each
            for each in self.star.signals
            if not each.is_secure
            and each.events.power.size <= MOST_TRANSITS
            and np.count_nonzero(each.events.each_snr > EVENT_SNR) > (not each.is_one_or_two)
        ]

    @cached_property
    def fixed(self) -> tuple[Signal, ...]:
        return tuple(each for each in self.star.signals if each not in self.loose)

    @property
    def are_open(self) -> bool:
        """Whether there is anything to share out. Nights seldom hold a whole transit to compare."""
        if self.star.models.series.is_irregular or sum(each.events.power.size for each in self.loose) < 2:
            return False
        return len(self.runs) <= MOST_EVENTS and len(self.fits) > 1

    @cached_property
    def held(self) -> Bools:
        return claimed_by(self.star.models.series, self.loose)

    @cached_property
    def bank(self) -> Bank:
        model = self.star.models.plain
        return Bank(model, model.view(transits_of(model.series, self.fixed), weighted=False), self.held)

    @cached_property
    def runs(self) -> list[tuple[Bools, Signal]]:
        """The samples of each transit and each secondary eclipse, with the signal that claims them."""
        time, runs = self.star.models.series.time, []
        for signal in self.loose:
            apart = np.diff(time, prepend=-np.inf) > signal.ephemeris.duration_days
            for rows in (signal.window, signal.secondary & ~signal.window):
                number = np.cumsum(rows & (np.diff(rows, prepend=False) | apart)) * rows
                runs += [(number == n, signal) for n in range(1, number.max() + 1)]
        return runs

    @cached_property
    def fits(self) -> list[tuple[Fit, float]]:
        """Each event by itself, with its S/N, in the order of time."""
        view = self.bank.view
        fits: list[tuple[Fit, float]] = []
        for rows, signal in self.runs:
            alone = replace(view, noise=view.noise.without(self.held & ~rows))
            first, last = view.time[rows][[0, -1]].tolist()
            if signal.window[rows].any():
                centre = float(signal.ephemeris.centre(signal.ephemeris.cycle(view.time[rows][:1]))[0])
                start = Ephemeris(None, centre, signal.ephemeris.duration_days)
            else:
                start = Ephemeris(
                    None, (first + last) / 2, max((last - first) / 1.4, view.exposure_days.max())
                )
            fit = fit_transit(alone, Transit(start))
            snr = events_of(
                replace(self.bank, view=alone), fit, self.bank.without_held.nearest(start.duration_days)
            ).snr
            known = any(other.ephemeris.covers(np.array([fit.ephemeris.epoch]), 0.5)[0] for other, _ in fits)
            if snr > EVENT_SNR and not known:
                fits.append((fit, snr))
        return sorted(fits, key=lambda pair: pair[0].ephemeris.epoch)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """Those of the loose periodic signals, and of their secondary eclipses."""
        trains = [each for each in self.loose if each.ephemeris.period_days]
        return [each.ephemeris for each in trains] + [
            replace(each.ephemeris, epoch=fit.ephemeris.epoch, delays=None)
            for each in trains
            for fit, _ in self.fits
            if fit.template @ each.secondary > fit.template.sum() / 2
        ]

    def assignment(self, density: float | None, remembered: Sequence[Ephemeris]) -> Assignment:
        events = []
        for fit, snr in self.fits:
            errors = np.sqrt(np.abs(np.diag(fit.covariance))) * max(fit.snr / snr, 1.0)
            depth, time = fit.transit.depth, fit.ephemeris.epoch
            events.append(
                Event(time, errors[EPOCH], depth, errors[DEPTH] / depth, _width(fit), errors[LOG_WIDTH], snr)
            )
        rest = [self.bank.without_held.nearest(fit.ephemeris.duration_days) for fit, _ in self.fits]
        secure = [
            (each.ephemeris.period_days, _width(each.fit))
            for each in self.fixed
            if each.is_secure and each.ephemeris.period_days
        ]
        return Assignment(events, rest, secure, density, len(self.star.signals), remembered)

    def rebuilt(self, assignment: Assignment, account: Account) -> Star:
        """The star with the account's trains, and then its single transits, in place of the loose signals."""
        models = self.star.models
        models = replace(models, transits=transits_of(models.series, self.fixed), held=self.held)
        star = Star(models, self.fixed, self.fixed, len(self.fixed))
        trains = sorted(account.trains, key=lambda each: -sum(self.fits[n][1] ** 2 for n in each.events))
        starts = [
            replace(assignment.timed(each), duration_days=CONTACT_FACTOR * each.ephemeris.duration_days)
            for each in trains
        ]
        starts += [fit.ephemeris for n, (fit, _) in enumerate(self.fits) if n not in account.events]
        for start in starts:
            bank = star.bank(holding=True) or star.bank(holding=False)
            assert bank
            fit = fit_transit(bank.view, Transit(start))
            fit = resolve_aliases(bank.view, fit, bank.without_held.nearest(start.duration_days))
            if events_of(bank, fit).snr > SINGLE_FIRST_LOOK_SNR:
                star = replace(judge(star, bank, fit, is_trusted=True)[0], passes=star.passes + 1)
        return star


def _width(fit: Fit) -> float:
    return fit.ephemeris.duration_days * float(fit.transit.profile.mean())
