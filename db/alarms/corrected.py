"""An alarm's figures under people's corrections. They follow from the log and the history alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.alarms.reports import Report, standing_reports
from trufas.db.deliveries.histories import load_history, star_masks, unmasked
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.corrections import Correction, CorrectionKind, in_force
from trufas.db.models.fields import Star
from trufas.db.models.runs import Run
from trufas.db.runs.lifecycle import latest_completed, pin_of
from trufas.pipeline.detection.detrended import Detrended
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.planning.masks import Stretch, hidden_transits, with_unmasked_epoch
from trufas.pipeline.planning.outcomes import standing_outcome, with_outcomes, with_transit_times
from trufas.pipeline.refit import Guess, refit, without_data
from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.settings import SearchSettings

EPHEMERIS_KINDS = (CorrectionKind.REFIT, CorrectionKind.JOIN, CorrectionKind.RAISE)


@dataclass(frozen=True)
class Fit:
    """An alarm measured anew, and the span of the data that it rests on; None if its transits have none."""

    signal: Candidate
    span: Stretch | None


@dataclass(frozen=True)
class Fits:
    """Fits that were made ahead, by alarm, and the corrections that were in force for them."""

    correction_ids: list[int]
    by_alarm: dict[int, Fit]


class CorrectedStar:
    """One star's alarms, and the corrections in force on them. `run` is the field's latest unless given."""

    def __init__(self, session: Session, star_pk: int, run: Run | None = None) -> None:
        self.session, self.star = session, session.get_one(Star, star_pk)
        self.run = run or latest_completed(session, self.star.field_id)
        alarms = session.scalars(select(Alarm).where(Alarm.star_pk == star_pk).order_by(Alarm.id))
        self.alarms = {each.id: each for each in alarms}
        standing = select(Correction).where(Correction.star_pk == star_pk, in_force())
        self.corrections = session.scalars(standing.order_by(Correction.id)).all()
        self.masks = [each for each in self.corrections if each.kind is CorrectionKind.MASK]

    @property
    def settings(self) -> SearchSettings:
        """Those that it was last searched with."""
        return SearchSettings.model_validate(self.run.settings["search"] if self.run else {})

    @cached_property
    def history(self) -> LightCurve:
        """The data of the last run, less today's masks. Fits and plots must not run ahead of the search."""
        searched = load_history(
            self.session, self.star.id, pin_of(self.run) if self.run else None, whole=True
        )
        return unmasked(searched, self.masks) if len(searched) else load_history(self.session, self.star.id)

    def heir(self, alarm_id: int) -> Alarm:
        """The alarm that carries this one on, or itself."""
        alarm = self.alarms[alarm_id]
        return self.heir(alarm.merged_into_id) if alarm.merged_into_id else alarm

    def joined(self, alarm: Alarm) -> list[Alarm]:
        """Those that people have joined to it."""
        ids = (each.joined_alarm_id for each in self.corrections if each.joined_alarm_id)
        return [self.alarms[each] for each in ids if self.heir(each) is alarm]

    def transit_times(self, alarm: Alarm) -> list[tuple[float, float]]:
        """The time and its error that each of its follow-ups has measured."""
        return [each.time for each in self._reports(alarm) if each.time]

    def untimed(self, alarm: Alarm) -> Candidate:
        """Its signal before any follow-up."""
        refitted = self.session.get_one(AlarmUpdate, (alarm.id, alarm.updated_run_id)).refitted
        return Candidate.from_dict(refitted) if refitted else alarm.found_signal

    def signals(self, without: Sequence[Alarm] = ()) -> list[Candidate]:
        """Those of the star's active alarms but these."""
        active = (each for each in self.alarms.values() if each.state is AlarmState.ACTIVE)
        return [
            each.signal for each in active if each.verdict is not Verdict.ARTEFACT and each not in without
        ]

    def fit(
        self, guess: Guess, earlier: Sequence[Candidate] = (), without: Sequence[Alarm] = ()
    ) -> tuple[Candidate, Detrended]:
        """`refit`, beside the star's `signals`."""
        return refit(self.history, self.settings, guess, earlier, self.signals(without))

    def fit_ahead(self, alarming: Mapping[int, Candidate], raised: Sequence[Candidate]) -> Fits:
        """The fits that `apply` will need, once the run has these alarms `alarming` and has `raised` more."""
        unmerged = [each for each in self.alarms.values() if not each.merged_into_id]
        coming = {
            each.id: each.signal if each.found and each.state is AlarmState.ACTIVE else alarming.get(each.id)
            for each in unmerged
        }
        fits = {}
        for alarm in unmerged:
            if self._held(alarm) or self._is_stale(
                self.run, self.run if alarm.id in alarming else self._finder(alarm)
            ):
                others = [*(signal for key, signal in coming.items() if signal and key != alarm.id), *raised]
                others = [each for each in others if each.verdict is not Verdict.ARTEFACT]
                fits[alarm.id] = self._fit(alarm, alarming.get(alarm.id, alarm.found_signal), others)
        return Fits([each.id for each in self.corrections], fits)

    def apply(self, ahead: Fits | None = None) -> None:
        """Bring each alarm's figures and state in line with the corrections."""
        is_current = ahead and ahead.correction_ids == [each.id for each in self.corrections]
        for alarm in self.alarms.values():
            if not alarm.merged_into_id:
                self._apply(alarm, ahead.by_alarm.get(alarm.id) if ahead and is_current else None)

    def _reports(self, alarm: Alarm) -> list[Report]:
        own = (
            each for each in self.corrections if each.request_id and self.heir(each.alarm_id or 0) is alarm
        )
        return list(standing_reports(own).values())

    def _held(self, alarm: Alarm) -> list[Correction]:
        """Those that hold it to a person's ephemeris."""
        return [
            each for each in self.corrections if each.alarm_id == alarm.id and each.kind in EPHEMERIS_KINDS
        ]

    def _finder(self, alarm: Alarm) -> Run:
        """The run whose figures `found_signal` has."""
        stood = (AlarmUpdate.alarm_id == alarm.id, AlarmUpdate.state == AlarmState.ACTIVE)
        run_id = self.session.scalar(select(func.max(AlarmUpdate.run_id)).where(*stood))
        return self.session.get_one(Run, run_id or alarm.raised_run_id)

    def _is_stale(self, *runs: Run | None) -> bool:
        """Whether any of these searched under other masks than today's, so that its word no longer holds."""
        then = (star_masks(self.session, [self.star.id], pin_of(run)) for run in runs if run)
        return any(_stretches(masks) != _stretches(self.masks) for masks in then)

    def _fit(self, alarm: Alarm, found: Candidate, others: Sequence[Candidate]) -> Fit:
        last = next(reversed(self._held(alarm)), None)
        guess = Guess(last.period_days, last.epoch_bjd, last.duration_hours) if last else Guess.of(found)
        earlier = [found, *(each.found_signal for each in self.joined(alarm))]
        try:
            signal, _ = refit(self.history, self.settings, guess, earlier, others)
        except InputError:
            return Fit(without_data(guess, self.settings), None)
        return Fit(signal, (float(self.history.time[0]), float(self.history.time[-1])))

    def _apply(self, alarm: Alarm, fit: Fit | None) -> None:
        update = self.session.get_one(AlarmUpdate, (alarm.id, alarm.updated_run_id))
        signal = found = alarm.found_signal
        held, is_stale = self._held(alarm), self._is_stale(self.run, self._finder(alarm))
        active = update.state is AlarmState.ACTIVE
        if held or is_stale:
            fit = fit or self._fit(alarm, found, self.signals([alarm]))
            signal, (alarm.first_bjd, alarm.last_bjd) = (
                fit.signal,
                fit.span or (alarm.first_bjd, alarm.last_bjd),
            )
            by_hand = any(each.kind is CorrectionKind.RAISE for each in held)
            # A fit does not bring back what a search under the same masks has let fade.
            counts = bool(held) or active or self._is_stale(self.run)
            active = bool(fit.span) and (by_hand or (signal.alarm and counts) or (active and not is_stale))
        update.refitted = signal.to_dict() if held else None
        span, outcomes = (
            (alarm.first_bjd, alarm.last_bjd),
            [each.outcome for each in self._reports(alarm) if each.outcome],
        )
        signal = with_outcomes(with_transit_times(signal, span, self.transit_times(alarm)), outcomes)
        signal = with_unmasked_epoch(signal, _stretches(self.masks), span)
        alarm.found = found.to_dict() if held or signal != found else None
        alarm.state = AlarmState.ACTIVE if active else AlarmState.FADED
        alarm.outcome, alarm.masked = standing_outcome(outcomes), self._masked(signal)
        alarm.show(signal)

    def _masked(self, signal: Candidate) -> str | None:
        said = []
        for mask in self.masks:
            first, last = _stretch(mask)
            if what := hidden_transits(signal, (first, last)):
                said.append(f"mask {mask.id}, from {first:.3f} to {last:.3f}, covers {what}")
        return "; ".join(said) or None


def _stretch(mask: Correction) -> Stretch:
    return mask.first_bjd or 0.0, mask.last_bjd or 0.0


def _stretches(masks: Sequence[Correction]) -> set[Stretch]:
    return set(map(_stretch, masks))


def corrected_stars(session: Session, run: Run) -> dict[int, CorrectedStar]:
    """The stars of a run's field on which a person has ever corrected something."""
    stars = select(Correction.star_pk).join(Star).where(Star.field_id == run.field_id).distinct()
    return {star_pk: CorrectedStar(session, star_pk, run) for star_pk in session.scalars(stars).all()}
