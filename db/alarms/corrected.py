"""An alarm's figures under people's corrections. They follow from the log and the history alone."""

from collections.abc import Sequence
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import load_history, star_masks
from trufas.db.models.alarms import Alarm, AlarmState, AlarmUpdate
from trufas.db.models.corrections import Correction, CorrectionKind, in_force
from trufas.db.models.fields import Star
from trufas.db.models.runs import Run
from trufas.db.runs.lifecycle import latest_completed
from trufas.pipeline.detection.detrended import Detrended
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.planning.outcomes import standing_outcome, with_outcomes, with_transit_times
from trufas.pipeline.refit import Guess, refit
from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.settings import SearchSettings

EPHEMERIS_KINDS = (CorrectionKind.REFIT, CorrectionKind.JOIN, CorrectionKind.RAISE)


class CorrectedStar:
    """One star's alarms, and the corrections in force on them."""

    def __init__(self, session: Session, star_pk: int) -> None:
        self.session, self.star = session, session.get_one(Star, star_pk)
        alarms = session.scalars(select(Alarm).where(Alarm.star_pk == star_pk).order_by(Alarm.id))
        self.alarms = {each.id: each for each in alarms}
        standing = select(Correction).where(Correction.star_pk == star_pk, in_force())
        self.corrections = session.scalars(standing.order_by(Correction.id)).all()

    @cached_property
    def run(self) -> Run | None:
        """The field's latest."""
        return latest_completed(self.session, self.star.field_id)

    @property
    def settings(self) -> SearchSettings:
        """Those that it was last searched with."""
        return SearchSettings.model_validate(self.run.settings["search"] if self.run else {})

    @cached_property
    def history(self) -> LightCurve:
        """As it is now."""
        return load_history(self.session, self.star.id)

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
        timed = {
            each.request_id: (each.epoch_bjd, each.epoch_err_days)
            for each in self._follow_ups(alarm)
            if each.epoch_bjd and each.epoch_err_days
        }
        return list(timed.values())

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

    def apply(self) -> None:
        """Bring each alarm's figures and state in line with the corrections."""
        pinned_at = self.run.pinned_at if self.run else None
        now, searched = (star_masks(self.session, [self.star.id], at) for at in (None, pinned_at))
        for alarm in self.alarms.values():
            if not alarm.merged_into_id:
                self._apply(alarm, now != searched)

    def _follow_ups(self, alarm: Alarm) -> list[Correction]:
        return [
            each for each in self.corrections if each.request_id and self.heir(each.alarm_id or 0) is alarm
        ]

    def _apply(self, alarm: Alarm, unsearched: bool) -> None:
        """`unsearched` masks have changed since the last run, so what it found must be measured anew."""
        update = self.session.get_one(AlarmUpdate, (alarm.id, alarm.updated_run_id))
        signal = found = alarm.found_signal
        held = [
            each for each in self.corrections if each.alarm_id == alarm.id and each.kind in EPHEMERIS_KINDS
        ]
        active = update.state is AlarmState.ACTIVE
        if held or unsearched:
            last = held[-1] if held else None
            guess = Guess(last.period_days, last.epoch_bjd, last.duration_hours) if last else Guess.of(found)
            earlier = [found, *(each.found_signal for each in self.joined(alarm))]
            try:
                signal, _ = self.fit(guess, earlier, [alarm])
            except InputError:
                active = False
            else:
                alarm.first_bjd, alarm.last_bjd = self.history.time[[0, -1]].tolist()
                by_hand = any(each.kind is CorrectionKind.RAISE for each in held)
                active = by_hand or signal.alarm or (active and not unsearched)
        update.refitted = signal.to_dict() if held else None
        outcomes = list(
            {each.request_id: each.outcome for each in self._follow_ups(alarm) if each.outcome}.values()
        )
        timed = with_transit_times(signal, (alarm.first_bjd, alarm.last_bjd), self.transit_times(alarm))
        signal = with_outcomes(timed, outcomes)
        alarm.found = found.to_dict() if held or signal != found else None
        alarm.outcome, alarm.state = (
            standing_outcome(outcomes),
            AlarmState.ACTIVE if active else AlarmState.FADED,
        )
        alarm.show(signal)


def corrected_stars(session: Session, field_id: int) -> dict[int, CorrectedStar]:
    """A field's stars on which a person has ever corrected something."""
    stars = select(Correction.star_pk).join(Star).where(Star.field_id == field_id).distinct()
    return {star_pk: CorrectedStar(session, star_pk) for star_pk in session.scalars(stars).all()}
