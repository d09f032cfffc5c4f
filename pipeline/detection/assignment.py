"""Which of a star's transits belong together. Every way to share them among bodies is weighed at once.

An account gives each event to a periodic signal, or leaves it as the single transit of a body of its own.
Its odds follow from how alike each signal's transits are, how well they keep time, whether the other
transits that it predicts are there, and whether all durations suit one stellar density.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from trufas.pipeline.arrays import Floats
from trufas.pipeline.detection.aliases import (
    CLOSEST_ORBITS,
    PERIOD_PRIOR_SLOPE,
    RARE_BELOW_DAYS,
)
from trufas.pipeline.detection.events import FEW_SCATTER
from trufas.pipeline.detection.fold import SOLAR_DURATION_DAYS
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.ephemeris import Delays, Ephemeris, same_signal

# The bodies expected on a star, for each signal that the search has found there.
BODIES_A_SIGNAL = 0.5
# The share of bodies whose second eclipse shows, and of planets at the commonest period in a unit of its log.
SECONDARY_SHARE, COMMONEST_SHARE = 0.15, 0.3
# How far one body's transits differ beyond their errors: in the log of the width, and in time, in widths.
WIDTH_SCATTER, TIME_SCATTER = 0.03, 0.05
# This share of the trains have a TTV, whose events stray by about a width. One that strays this far shows it.
TTV_SHARE, LATE_SIGMA = 0.01, 3.0
# The windows, in widths, in which a period takes its events: without a TTV, and with one.
WINDOW_WIDTHS, TTV_WINDOW_WIDTHS = 2.0, 6.0
# The density of the log of the depth among a star's bodies.
DEPTH_DENSITY = 0.4
# The log of a transit's width over a central one's: the share, mean and sigma of usual and of grazing orbits.
CHORDS = ((0.85, -0.1, 0.17), (0.15, -0.45, 0.45))
# The log of a central transit's width over the Sun's: its mean and sigma, and a catalogue's sigma.
SCALES, USUAL_SCALE, SCALE_DOUBT, CATALOGUE_DOUBT = np.linspace(-1.5, 2.0, 29), 0.05, 0.3, 0.12
CENTRAL_WIDTH_DAYS = 0.85 * SOLAR_DURATION_DAYS
# A predicted transit is looked for at this share of its depth, and is missed under this S/N.
SOUGHT_SHARE, VISIBLE_SNR = 0.7, 3.0
# The log of the odds that a transit is hidden by another body's, and on an ephemeris that has alarmed before.
HIDDEN, REMEMBERED = -2.0, 3.0
# Blended and cut transits fool any weighing. This share of the pairs on Kepler-11 have the right period.
SUREST_PAIR = 0.9
# Accounts are kept up to this many, and signals down to this log of their odds over single transits.
MOST_ACCOUNTS, LEAST_GAIN, MOST_PARTS = 200, -5.0, 12
_SINGLE_PERIODS_DAYS = np.geomspace(1, 5000, 160)


@dataclass(frozen=True)
class Event:
    """One transit, fitted alone. Its width is its area over its depth; `*_doubt` is one sigma of a log."""

    time: float
    time_err: float
    depth: float
    depth_doubt: float
    width_days: float
    width_doubt: float
    snr: float


@dataclass(frozen=True, eq=False)
class Train:
    """Some `events`, by their numbers, as one signal. `gain` is the log of its odds at each of `SCALES`."""

    events: frozenset[int]
    ephemeris: Ephemeris
    period_err_days: float
    gain: Floats


@dataclass(frozen=True, eq=False)
class Account:
    """Some `trains`, with every other event left single, and the log of its odds at each of `SCALES`."""

    trains: tuple[Train, ...]
    odds: Floats

    @cached_property
    def events(self) -> frozenset[int]:
        """Those that its trains take."""
        return frozenset().union(*(each.events for each in self.trains))

    @property
    def groups(self) -> set[frozenset[int]]:
        """Which events go together, whatever alias joins them."""
        return {each.events for each in self.trains}

    @cached_property
    def score(self) -> float:
        """The log of its odds, whatever the star's density."""
        return float(np.logaddexp.reduce(self.odds))


@dataclass(frozen=True, eq=False)
class Assignment:
    """A star's events, and what else is known of it.

    Attributes:
        events: Those that no secure signal holds, in the order of time.
        rest: For each, the matched series at its width, without any of them or any secure signal.
        secure: The period and width, in days, of each secure signal.
        density: The star's in the Sun's, if it is known.
        signals: The number that the search has found.
        remembered: The ephemerides that have alarmed before.
    """

    events: Sequence[Event]
    rest: Sequence[Matched]
    secure: Sequence[tuple[float, float]]
    density: float | None
    signals: int
    remembered: Sequence[Ephemeris] = ()

    @cached_property
    def accounts(self) -> list[Account]:
        """The likeliest, best first."""
        trains, accounts = list(self._trains()), [self.account(())]
        for first in range(len(self.events)):
            starting = [each for each in trains if min(each.events) == first]
            accounts += [
                self._with(account, train)
                for account in accounts
                for train in starting
                if account.events.isdisjoint(train.events)
            ]
            accounts = sorted(accounts, key=lambda each: -each.score)[:MOST_ACCOUNTS]
        return accounts

    def account(self, ephemerides: Sequence[Ephemeris]) -> Account:
        """The one in which each of these, in turn, takes the events that fall on it."""
        account = Account((), self._scale_odds)
        for ephemeris in ephemerides:
            own = {int(n) for n in np.flatnonzero(ephemeris.covers(self._times))} - account.events
            if len(own) > 1:
                account = self._with(account, self._train(sorted(own), ephemeris))
        return account

    def certainty(self, ephemeris: Ephemeris) -> float | None:
        """The chance that the events on this ephemeris are one body's, at its period. None for under two.

        That a period has alarmed before is no new evidence for it, and does not count here.
        """
        if len(own := np.flatnonzero(ephemeris.covers(self._times))) < 2:
            return None
        scores = np.array(
            [
                each.score - sum(self._favour(train.ephemeris) for train in each.trains)
                for each in self.accounts
            ]
        )
        holds = [
            any(
                len(each.events.intersection(own)) > 1 and same_signal(each.ephemeris, ephemeris)
                for each in account.trains
            )
            for account in self.accounts
        ]
        return float(np.exp(scores - logsumexp(scores)) @ holds) * (SUREST_PAIR if own.size == 2 else 1.0)

    def timed(self, train: Train) -> Ephemeris:
        """A train's ephemeris, with each event at its own time if any clearly strays from the period."""
        own, strict = sorted(train.events), train.ephemeris
        late = strict.offset(self._times[own])
        errors = np.hypot([self.events[n].time_err for n in own], TIME_SCATTER * strict.duration_days)
        if np.max(np.abs(late) / errors) < LATE_SIGMA:
            return strict
        return replace(strict, delays=Delays(self._times[own] - late, late))

    def _favour(self, ephemeris: Ephemeris) -> float:
        return REMEMBERED * any(same_signal(ephemeris, each) for each in self.remembered)

    @cached_property
    def _times(self) -> Floats:
        return np.array([each.time for each in self.events])

    @cached_property
    def _scale_odds(self) -> Floats:
        known = self.density is not None
        middle = -np.log(self.density or 1.0) / 3 if known else USUAL_SCALE
        odds = _student(SCALES - middle, CATALOGUE_DOUBT if known else SCALE_DOUBT)
        return odds + sum(np.log(_chords(width, 0.0, period)) for period, width in self.secure)

    @cached_property
    def _singles(self) -> list[Floats]:
        """For each event and scale, the log of how often in a day a body or the noise makes just that."""
        turns, odds = np.delete(np.arange(-6, 7), 6)[:, None], []
        periods = _SINGLE_PERIODS_DAYS
        for event, rest in zip(self.events, self.rest, strict=True):
            times = event.time + turns * periods
            spans = rest.campaigns.spans
            power = rest.power[rest.cells(times)] * ((times > spans[0, 0]) & (times < spans[-1, 1]))
            unseen = event.depth**2 * power.sum(axis=0) < VISIBLE_SNR**2
            rates = unseen * self._bodies(periods) / periods * np.log(periods[1] / periods[0])
            noise = np.exp(-(event.snr**2) / 3) / event.width_days
            chords = _chords(event.width_days, event.width_doubt, periods[:, None])
            odds.append(np.log(DEPTH_DENSITY * (rates @ chords + noise) + 1e-12))
        return odds

    def _bodies(self, period_days: Floats | float) -> Floats:
        """How many transit in a unit of the log of the period."""
        far = np.log(period_days / RARE_BELOW_DAYS)
        slopes = (PERIOD_PRIOR_SLOPE + 1) * far + 2 * np.minimum(far, 0)
        return BODIES_A_SIGNAL * self.signals * COMMONEST_SHARE * np.exp(slopes)

    def _trains(self) -> Iterator[Train]:
        """Each period that joins two events, with and without the others that fall on it."""
        seen = set()
        for first, last in combinations(range(len(self.events)), 2):
            apart, width = self._times[last] - self._times[first], self.events[first].width_days
            for parts in range(1, min(int(apart / (5 * width)), MOST_PARTS) + 1):
                ephemeris = Ephemeris(apart / parts, self._times[first], width)
                on, near = (
                    np.flatnonzero(ephemeris.covers(self._times, each)).tolist()
                    for each in (WINDOW_WIDTHS, TTV_WINDOW_WIDTHS)
                )
                choices = [on, [first, last], *([n for n in on if n != out] for out in on if len(on) > 3)]
                # A TTV is believed only where most of the transits are events.
                for own in choices + [near] * (len(near) > parts / 2 + 1):
                    cycles = ephemeris.cycle(self._times[own])
                    if (key := (*own, np.ptp(cycles))) not in seen and np.all(np.diff(cycles)):
                        seen.add(key)
                        if (train := self._train(own, ephemeris)).gain.max() > LEAST_GAIN:
                            yield train

    def _train(self, own: list[int], near: Ephemeris) -> Train:
        events, cycles = [self.events[n] for n in own], near.cycle(self._times[own])
        depth, _, alike = _likeness([(each.depth, each.depth_doubt) for each in events], FEW_SCATTER)
        width, width_doubt, long = _likeness(
            [(each.width_days, each.width_doubt) for each in events], WIDTH_SCATTER
        )
        errors = np.hypot([each.time_err for each in events], TIME_SCATTER * width)
        times = self._times[own] - (near.centre(cycles) - replace(near, delays=None).centre(cycles))
        if (turns := int(np.ptp(cycles))) == 0:
            return Train(frozenset(own), near, width, np.full(SCALES.size, -np.inf))
        weight = errors**-2 / np.sum(errors**-2)
        apart = cycles - cycles @ weight
        period = float((weight * apart) @ times / ((weight * apart) @ apart))
        epoch = float((times - period * cycles) @ weight)
        ephemeris = Ephemeris(period, epoch, width, near.delays)
        # The first and the last event fix the line, and those between must keep to it.
        share = (cycles - cycles[0]) / turns
        late = times - times[0] - share * (times[-1] - times[0])
        doubt = np.sqrt(errors**2 + ((1 - share) * errors[0]) ** 2 + (share * errors[-1]) ** 2)
        strict, varying = (_student(late, each)[1:-1].sum() for each in (doubt, np.hypot(doubt, width)))
        gain = (
            np.log(DEPTH_DENSITY * self._bodies(period) / (turns * period**2))
            + np.log(_chords(width, width_doubt, period))
            + alike
            + long
            + np.logaddexp(np.log1p(-TTV_SHARE) + strict, np.log(TTV_SHARE) + varying)
            + self._elsewhere(own, ephemeris, depth)
            + self._favour(ephemeris)
            - sum(self._singles[n] for n in own)
        )
        return Train(frozenset(own), ephemeris, float(np.hypot(errors[0], errors[-1]) / turns), gain)

    def _elsewhere(self, own: list[int], ephemeris: Ephemeris, depth: float) -> float:
        """The log of the likelihood that the train's other transits add."""
        rest = self.rest[own[0]]
        centres = rest.campaigns.centres(ephemeris)
        centres = centres[
            (ephemeris.cycle(centres)[:, None] != ephemeris.cycle(self._times[own])).all(axis=1)
        ]
        cells, sought = rest.cells(centres), SOUGHT_SHARE * depth
        gain = float(np.sum(sought * rest.match[cells] - 0.5 * sought**2 * rest.power[cells]))
        apart = np.abs(centres[:, None] - self._times).min(axis=0, initial=np.inf).tolist()
        for n, other in enumerate(self.events):
            if apart[n] < 0.5 * other.width_days and n not in own:
                gain += HIDDEN - 0.5 * (max(sought / other.depth - 1, 0) / other.depth_doubt) ** 2
        return gain

    def _with(self, account: Account, train: Train) -> Account:
        """No two bodies share a period, so a second train at it holds the first one's secondary eclipses."""
        gain, period = train.gain, train.ephemeris.period_days or 0.0
        for other in account.trains:
            if abs(apart := (other.ephemeris.period_days or 0.0) - period) < CLOSEST_ORBITS * period:
                agreement = _student(apart, np.hypot(train.period_err_days, other.period_err_days))
                gain = gain + agreement + np.log(SECONDARY_SHARE * period / self._bodies(period))
        return Account((*account.trains, train), account.odds + gain)


def _student(value: Floats | float, sigma: Floats | float) -> Floats:
    """The log of a density with the long tails of real errors: Student's, with four degrees of freedom."""
    return np.log(0.375 / sigma) - 2.5 * np.log1p((value / sigma) ** 2 / 4)


def _normal(value: Floats | float, sigma: Floats | float) -> Floats:
    return -np.log(np.sqrt(2 * np.pi) * sigma) - 0.5 * (value / sigma) ** 2


def _chords(width_days: float, doubt: float, period_days: Floats | float) -> Floats:
    """The density of the log of a transit's width, at each of `SCALES`."""
    unusual = np.log(width_days / CENTRAL_WIDTH_DAYS / np.cbrt(period_days)) - SCALES
    return np.sum(
        [share * np.exp(_student(unusual - mean, np.hypot(sigma, doubt))) for share, mean, sigma in CHORDS],
        axis=0,
    )


def _likeness(measures: list[tuple[float, float]], scatter: float) -> tuple[float, float, float]:
    """The mean of some values, one sigma of its log, and the log of the likelihood that they are one.

    One of many may be an outlier. One of a pair may not, for nothing else shows that they belong together.
    """
    values, doubts = np.array(measures).T
    logs, doubts = np.log(values), np.hypot(doubts, scatter)
    doubt = (doubts**-2).sum() ** -0.5
    mean = logs @ (doubt / doubts) ** 2
    density = _student if logs.size > 2 else _normal
    return (
        float(np.exp(mean)),
        float(doubt),
        float(np.sum(density(logs - mean, doubts)) - density(0.0, doubt)),
    )
