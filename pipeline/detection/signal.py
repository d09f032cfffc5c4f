"""One signal, measured in a star's model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools, Floats
from trufas.pipeline.detection.aliases import find_aliases
from trufas.pipeline.detection.bank import CONTACT_FACTOR, Bank
from trufas.pipeline.detection.bounds import SHORTEST_PERIOD_DAYS
from trufas.pipeline.detection.events import DEPTH_SCATTER, UNEVEN_SIGMA, Events
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detection.proposals import events_of
from trufas.pipeline.detection.timing import Timing, fit_timing, time_events
from trufas.pipeline.detrending.model import StarModel, Transits
from trufas.pipeline.detrending.view import View
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.fitting.least_squares import Fit, fit_transit

# A fitted shape is trusted to this share of its depth. The rest counts as noise for all that overlaps it.
SHAPE_DOUBT = 0.1
# A signal with this share of another's depth is far more than an error in that one's shape.
RIVAL_DEPTH_SHARE = 0.5
# More transits than this are no stray events, nor are fewer that keep this S/N without the strongest.
STRAY_EVENTS, CLEAR_SNR = 4, 7.0
# A joint solution is repeated, up to so many times, until it moves the shape by less than this.
MOST_SOLUTIONS, SETTLED_SIGMA = 4, 3.0


@dataclass(frozen=True, eq=False)
class Signal:
    """A measured signal.

    Attributes:
        model: The model that it was measured in.
        others: The star's other signals, as far as they were taken out.
        kept: The share of its chi-square that the model's other terms cannot take.
        view: The curve without the model's other terms and the star's other signals.
        fit: Its transit.
        events: Its single transits.
        rest: The matched series at its duration, with all that the signal claims left out.
        secondary: The samples of its secondary eclipses and harmonics.
        halved_sigma: The odd/even difference at half its period, where that is why the period was doubled.
        certainty: For a few strong transits: the chance that they are one body's, at this period.
    """

    model: StarModel
    others: Transits
    kept: float
    view: View
    fit: Fit
    events: Events
    rest: Matched
    secondary: Bools
    halved_sigma: float = 0.0
    certainty: float | None = None

    @property
    def ephemeris(self) -> Ephemeris:
        """When the transits happen."""
        return self.fit.ephemeris

    @property
    def snr(self) -> float:
        """Its S/N, or as much more as it may have once the star's other signals are out of the scatter."""
        return max(self.events.snr, min(self.fit.snr, 2 * self.events.snr))

    @property
    def window(self) -> Bools:
        """The samples that its transits touch."""
        return self.fit.window

    @property
    def claimed(self) -> Bools:
        """Those, and the samples of its secondary eclipses and harmonics."""
        return self.window | self.secondary

    @cached_property
    def timing(self) -> Timing:
        """When each transit comes."""
        return time_events(self.view, self.fit, self.events, self.rest)

    @cached_property
    def aliases_days(self) -> tuple[float, ...]:
        """The other periods that its transits and the gaps allow, the likeliest first."""
        return find_aliases(self.ephemeris, self.events, self.rest, SHORTEST_PERIOD_DAYS)

    @property
    def is_train(self) -> bool:
        """Whether its transits are too many, or too clear and alike, to be stray events."""
        events = self.events
        return events.power.size > STRAY_EVENTS or (
            events.snr_without_strongest > CLEAR_SNR and events.unevenness < UNEVEN_SIGMA
        )

    @property
    def is_one_or_two(self) -> bool:
        """Whether it has too few transits to test a period."""
        return bool(np.count_nonzero(self.events.observed) <= 2)

    @property
    def is_secure(self) -> bool:
        """Whether it has too many like transits for its period to be a chance pairing."""
        return bool(
            np.count_nonzero(self.events.observed) > STRAY_EVENTS and self.events.unevenness < UNEVEN_SIGMA
        )

    def is_flanked_by(self, other: Fit) -> bool:
        """Whether a shallower signal is centred on its samples, as the tides of a binary are."""
        middle = other.template > 0.9 * other.template.max()
        return other.transit.depth < self.fit.transit.depth and bool(
            self.claimed[middle].sum() > middle.sum() / 4
        )

    def rival_share(self, template: Floats) -> float:
        """What another periodic shape explains, as a share of the signal, beside the model's terms."""
        view, kept = self.view, 1.0
        if self.kept < 1:
            view, kept = self.model.solved_with(
                self.others + Transits.held_out(self.secondary), template, self.ephemeris.period_days
            )
        return float(
            kept
            * (view.solved @ template) ** 2
            / (view.noise.power(template) * self.kept * self.fit.snr**2 + 1e-30)
        )

    @cached_property
    def transits(self) -> Transits:
        """The signal as a term of the model."""
        return as_term(self.view, self.fit, self.events) + Transits.held_out(self.secondary & ~self.window)

    def transits_beside(self, other: Fit) -> Transits:
        """The same, where a signal about as deep may overlap it. There it has its other transits' depth.

        A depth of its own would take the light of both.
        """
        both = self.window & other.window
        if not both.any() or other.transit.depth < RIVAL_DEPTH_SHARE * self.fit.transit.depth:
            return self.transits
        cycles = self.ephemeris.cycle(self.view.time)
        alone = self.events.select(self.events.observed & ~np.isin(self.events.cycle, cycles[both]))
        if alone.snr < CLEAR_SNR:
            return self.transits
        shared = self.window & np.isin(cycles, cycles[both])
        light = np.where(shared, alone.depth * self.fit.template, self.transits.light)
        return replace(self.transits, light=light).sure_in(both)


def as_term(view: View, fit: Fit, events: Events) -> Transits:
    """A fit's light. Each transit has its own depth, as far as its data and `DEPTH_SCATTER` allow."""
    depth, rows = fit.transit.depth, np.flatnonzero(fit.window)
    light, doubt = np.zeros((2, view.time.size))
    if events.power.size and rows.size:
        freedom = (DEPTH_SCATTER * depth) ** 2
        own = depth + freedom * (events.match - depth * events.power) / (1 + freedom * events.power)
        cycles = fit.ephemeris.cycle(view.time[rows])
        light[rows] = fit.template[rows] * np.interp(cycles, events.cycle, own)
        # As white noise, an error of shape would shrink with the number of samples in a transit.
        samples = np.add.reduceat(
            fit.template[rows], np.flatnonzero(np.diff(cycles, prepend=cycles[0] - 1))
        ).max()
        doubt[rows] = max(samples, 1.0) * (SHAPE_DOUBT * depth) ** 2
    return Transits(light, doubt)


def measure_signal(
    model: StarModel, others: Transits, start: Fit, secondary: Bools | None = None, halved_sigma: float = 0.0
) -> Signal:
    """Fit a transit together with the model's terms, with errors from the scatter of the curve around it."""
    secondary = np.zeros_like(start.window) if secondary is None else secondary & ~start.window
    fit, beside = start, others + Transits.held_out(secondary)
    for _ in range(MOST_SOLUTIONS):
        view, kept = model.solved_with(beside, fit.template, fit.ephemeris.period_days)
        before, fit = fit, fit_transit(view, fit.transit)
        # The other terms were solved beside the shape as it was.
        if (
            kept == 1
            or fit.snr * np.linalg.norm(fit.template - before.template)
            < np.linalg.norm(fit.template) * SETTLED_SIGMA
        ):
            break
    fit = fit_timing(view, fit)
    bank = Bank(model, view, fit.window)
    rest = bank.without_held.matched(fit.ephemeris.duration_days / CONTACT_FACTOR)
    # The joint fit gives back what the other terms had taken of the transits, and of the noise like them.
    events = events_of(bank, fit, rest).weakened(kept)
    whole = replace(view, noise=model.noise_beside(others)) if secondary.any() else view
    return Signal(model, others, kept, whole, fit, events, rest, secondary, halved_sigma)
