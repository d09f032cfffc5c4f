"""One signal measured and vetted at a person's ephemeris, with no search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trufas.pipeline.arrays import HOURS_PER_DAY
from trufas.pipeline.detection.bank import CONTACT_FACTOR, Bank
from trufas.pipeline.detection.bounds import alarm_threshold, searched_days
from trufas.pipeline.detection.detrended import Detrended, detrend
from trufas.pipeline.detection.events import measure_events
from trufas.pipeline.detection.fold import Peak, fold_peaks
from trufas.pipeline.detection.matched import Matched
from trufas.pipeline.detection.proposals import refine_peak
from trufas.pipeline.detection.signal import measure_signal
from trufas.pipeline.detrending.model import Transits
from trufas.pipeline.detrending.photometry import Unsearchable
from trufas.pipeline.ephemeris import FARTHEST_DAYS, SAME_PERIOD, Ephemeris, same_period
from trufas.pipeline.errors import InputError
from trufas.pipeline.fitting.least_squares import LONGEST_FITTED_DUTY, LONGEST_SINGLE_DAYS, fit_transit
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.transit import Transit
from trufas.pipeline.vetting.candidate import measured_candidate, unfitted_candidate
from trufas.pipeline.vetting.channels import Channels
from trufas.pipeline.vetting.evidence import Evidence, at_least
from trufas.pipeline.vetting.field import FIELD_TESTS
from trufas.pipeline.vetting.siblings import vet_star
from trufas.pipeline.vetting.verdict import judged

PERIODS_DAYS, DURATIONS_HOURS = (0.05, 10_000.0), (0.05, LONGEST_SINGLE_DAYS * HOURS_PER_DAY)
# Below this S/N a fit would follow the noise, so the ephemeris stays as it was given.
LEAST_FITTED_SNR = 3.0
# The chi-square that a nearby period must gain over the one that was given: more than noise does.
MOVING_GAIN = 25.0
MOST_PHASES = 8


@dataclass(frozen=True)
class Guess:
    """A person's ephemeris. What is None comes from the signal as it was, or else from the data."""

    period_days: float | None = None
    epoch_bjd: float | None = None
    duration_hours: float | None = None

    def __post_init__(self) -> None:
        if self.period_days is None and self.epoch_bjd is None:
            raise InputError("expected a period, an epoch or both")
        for value, (low, high), what in (
            (self.period_days, PERIODS_DAYS, "a period of {:g} to {:g} d"),
            (self.duration_hours, DURATIONS_HOURS, "a duration of {:g} to {:g} h"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"expected {what.format(low, high)}; got {value:g}")

    def is_like(self, candidate: Candidate) -> bool:
        """Whether a candidate's events are these: at a multiple of the period, or at the same times."""
        period, own = self.period_days, candidate.period_days
        if period and own:
            ratio = max(period / own, own / period)
            if ratio < MOST_PHASES and same_period(ratio, round(ratio)):
                return True
        if self.epoch_bjd is None:
            return False
        transits = Ephemeris.of(candidate)
        if period is None:
            return bool(transits.covers(np.array([self.epoch_bjd]), 2.0)[0])
        times = np.array([each.epoch_bjd for each in candidate.transit_times] or [candidate.epoch_bjd])
        return bool(Ephemeris(period, self.epoch_bjd, transits.duration_days).covers(times, 2.0).mean() > 0.5)

    @classmethod
    def of(cls, candidate: Candidate) -> "Guess":
        """A candidate's own ephemeris."""
        period = candidate.period_days and float(np.clip(candidate.period_days, *PERIODS_DAYS))
        return cls(period, candidate.epoch_bjd, float(np.clip(candidate.duration_hours, *DURATIONS_HOURS)))


def refit(
    curve: LightCurve,
    settings: SearchSettings,
    guess: Guess,
    earlier: Sequence[Candidate] = (),
    others: Sequence[Candidate] = (),
) -> tuple[Candidate, Detrended]:
    """The signal at this ephemeris, or within 0.5 % of its period, and the curve that it was measured on.

    `earlier` is the same signal as it was, latest first, and `others` are the star's other signals.

    Raises:
        InputError: The curve holds too little, or nothing at these times.
    """
    old = next(iter(earlier), None)
    period = guess.period_days or (old.period_days if old else None)
    hours = guess.duration_hours or (old.duration_hours if old else None)
    duration = hours and min(hours / HOURS_PER_DAY, LONGEST_FITTED_DUTY * (period or math.inf))
    epochs = [guess.epoch_bjd] if guess.epoch_bjd is not None else _phases(old, period)
    if len(curve) and not all(abs(each - curve.time[0]) < FARTHEST_DAYS for each in epochs):
        raise InputError(
            f"expected an epoch in the data's own time system, which runs from {curve.time[0]:.1f} "
            f"to {curve.time[-1]:.1f}; got {epochs[0]:g}"
        )
    try:
        given = Ephemeris(period, epochs[0], duration) if epochs and duration else None
        flat = detrend(curve, settings, earlier, others, given)
        since = [each - flat.start for each in epochs]
        transits = _locate(flat.bank, period, since, duration, pinned=guess.epoch_bjd is not None)
        inside = transits.covers(flat.series.time)
        if np.count_nonzero(inside & ~flat.own) > 0.1 * np.count_nonzero(inside):
            flat = detrend(
                curve, settings, earlier, others, replace(transits, epoch=flat.start + transits.epoch)
            )
    except Unsearchable as reason:
        raise InputError(f"the star's history cannot be fitted: {reason}") from None
    candidate = _measure(flat, transits, settings)
    flat = replace(flat, measured=(candidate, *others))
    if not settings.vetting:
        return candidate, flat
    # What the field's other stars said of these transits still holds.
    alike = [each for each in earlier if _shares_dips(each, candidate)]
    tests = [test for each in alike for test in each.tests if test.name in FIELD_TESTS]
    return judged(vet_star([candidate, *others])[0], *tests), flat


def without_data(guess: Guess, settings: SearchSettings) -> Candidate:
    """A whole ephemeris in whose transits no sample is left."""
    assert guess.epoch_bjd is not None
    assert guess.duration_hours is not None
    nothing = Candidate(
        period_days=guess.period_days,
        epoch_bjd=guess.epoch_bjd,
        duration_hours=guess.duration_hours,
        depth_ppm=0.0,
        coincidence_pct=None,
        a_over_sigma=None,
        snr=0.0,
        alarm=False,
    )
    return judged(nothing, at_least("no_dip", 0.0, LEAST_FITTED_SNR)) if settings.vetting else nothing


def _phases(old: Candidate | None, period: float | None) -> list[float]:
    """Each of the old transits that a longer period could keep."""
    if old is None:
        return []
    turns = min(math.ceil((period or 0.0) / (old.period_days or math.inf) - 0.01), MOST_PHASES)
    return [old.epoch_bjd + turn * (old.period_days or 0.0) for turn in range(max(turns, 1))]


def _shares_dips(one: Candidate, other: Candidate) -> bool:
    pairs = ((one, other), (other, one))
    return any(Ephemeris.of(first).covers(np.array([second.epoch_bjd]))[0] for first, second in pairs)


def _locate(
    bank: Bank, period: float | None, epochs: Sequence[float], duration: float | None, *, pinned: bool
) -> Ephemeris:
    """The best of these epochs, or of all; or a clearly better fold nearby, through any `pinned` epoch."""
    fitting = [each for each in bank.series if each.duration_days < 0.25 * (period or math.inf)]
    peaks = []
    for matched in [bank.nearest(duration)] if duration else fitting or bank.series[:1]:
        for epoch in epochs or [_best_phase(matched, period or math.inf)]:
            snr = bank.fold(matched, np.array([period or 1e9]), np.array([epoch]))[0]
            peaks.append(Peak(Ephemeris(period, epoch, matched.duration_days), float(snr)))
        if period is None:
            continue
        reach = period * SAME_PERIOD
        for coarse in fold_peaks(matched, period - reach, period + reach, 3):
            peak = refine_peak(bank, coarse, matched)
            through = not pinned or peak.ephemeris.covers(np.array(epochs), 2.0)[0]
            if through and same_period(peak.ephemeris.period_days, period) and peak.snr > 0:
                # A box that meets the transits a little better must not move a period that was right.
                peaks.append(Peak(peak.ephemeris, math.sqrt(max(0.8 * peak.snr**2 - MOVING_GAIN, 0.0))))
    best = max(peaks, key=lambda peak: peak.snr or -math.inf).ephemeris
    widest = LONGEST_FITTED_DUTY * (period or math.inf)
    return replace(best, duration_days=duration or min(CONTACT_FACTOR * best.duration_days, widest))


def _best_phase(matched: Matched, period: float) -> float:
    first, match, power = matched.unbroken()
    cells = (np.arange(match.size) % (period / matched.cell_days)).astype(np.int64)
    snr = np.bincount(cells, match) / np.sqrt(np.bincount(cells, power) + 1e-30)
    return matched.centre_from(first + int(np.argmax(snr)))


def _measure(flat: Detrended, transits: Ephemeris, settings: SearchSettings) -> Candidate:
    view, transit = flat.bank.view, Transit(transits)
    template = transit.shape(view.time, view.exposure_days)
    events = measure_events(view, transits, template, flat.bank.nearest(transits.duration_days))
    if not events.power.size:
        raise InputError("no sample lies in the transits of this ephemeris, but for those of other alarms")
    if events.snr >= LEAST_FITTED_SNR:
        signal = measure_signal(
            flat.model, Transits.held_out(flat.left_out), fit_transit(view, transit), flat.own
        )
        if min(signal.events.snr, signal.fit.snr) >= LEAST_FITTED_SNR:
            usual = settings.snr_threshold or alarm_threshold(searched_days(flat.series))
            bar = usual if transits.period_days else settings.single_event_snr
            evidence = Evidence(signal, flat.photometry, Channels.of(flat.series, signal.window), bar)
            return measured_candidate(evidence, settings.vetting)
    failed = at_least("no_dip", min(events.snr, 0.99 * LEAST_FITTED_SNR), LEAST_FITTED_SNR)
    return replace(unfitted_candidate(transits, events, flat.start), tests=(failed,) * settings.vetting)
