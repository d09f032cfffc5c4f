"""Every act of a person on the store. The command line, the HTTP API and the pages all go through here.

Each act is one transaction, all or none. A door only reads its input and shows the result.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from sqlalchemy.orm import Session

from trufas.db import survey
from trufas.db.alarms.known import store_known
from trufas.db.alarms.listing import AlarmRow, get_alarm
from trufas.db.deliveries import admission, undoing, withdrawal
from trufas.db.deliveries.listing import DeliveryRow, list_deliveries
from trufas.db.deliveries.report import IngestReport
from trufas.db.engine.store import Clash, Store
from trufas.db.fields import find_field, locked
from trufas.db.logs import check_actor, check_comment
from trufas.db.models.follow_ups import FollowUpState, Priority, Technique
from trufas.db.models.requests import Request
from trufas.db.models.reviews import Decision, Mark, Reason
from trufas.db.outbox import reconcile, tending
from trufas.db.outbox.listing import MessageRow
from trufas.db.requests import approval, centre
from trufas.db.requests.allocator import allocate
from trufas.db.requests.centre import GivingUp
from trufas.db.requests.listing import RequestRow
from trufas.db.review import corrections, decisions, follow_ups, marks
from trufas.db.review.correction_log import CorrectionRow
from trufas.db.review.corrections import Join
from trufas.db.review.decisions import ReviewRow, Seen
from trufas.db.review.follow_ups import FollowUpRow
from trufas.db.review.marks import MarkRow
from trufas.db.runs import schedules
from trufas.pipeline.errors import InputError
from trufas.pipeline.known import KnownObject
from trufas.pipeline.refit import Guess
from trufas.pipeline.results import FollowUpOutcome
from trufas.settings.load import Settings
from trufas.settings.requests import RequestSettings

__all__ = ["GivingUp", "Join", "Operations", "Seen", "Unconfirmed"]

_KEPT_UNTIL_RELEASED = "Each such window stays taken until its release is sent, and `trufas status` names it"


class Unconfirmed(Clash):
    """An act is in doubt, and the person has not said that they mean it. Nothing changed."""


class _Signature(TypedDict):
    actor: str
    comment: str


@dataclass(frozen=True)
class Operations:
    """What one person can do, under the settings in force. Each act's `comment` goes into the log.

    Attributes:
        asks: Whether an act in doubt raises `Unconfirmed`, so that a page can ask. Otherwise it is done in
            the safest way, for a script cannot be asked, and leaves one of the `warnings`.
        on_change: Called after each act is committed, to have the outbox sent.
    """

    store: Store
    settings: Settings
    actor: str
    asks: bool = False
    on_change: Callable[[], None] = lambda: None
    warnings: list[str] = field(default_factory=list)

    def decide(
        self, chosen: Mapping[int, Seen], decision: Decision, reason: Reason | None = None, comment: str = ""
    ) -> list[ReviewRow]:
        """One decision on these alarms, each as the person has seen it."""
        with self._act() as session:
            return decisions.decide_all(
                session, self._rules, chosen, decision, reason=reason, **self._signed(comment)
            )

    def refit(self, alarm_id: int, guess: Guess, comment: str = "") -> AlarmRow:
        """Hold an alarm to a person's ephemeris."""
        with self._act() as session:
            return corrections.refit_alarm(session, self._rules, alarm_id, guess, **self._signed(comment))

    def undo_refit(self, alarm_id: int, comment: str = "") -> AlarmRow:
        """Take an alarm's last refit back."""
        with self._act() as session:
            refit = corrections.last_refit(session, alarm_id)
            corrections.undo_correction(session, self._rules, refit.id, **self._signed(comment))
            return get_alarm(session, alarm_id)

    def preview_join(self, alarm_id: int, other_id: int, period_days: float | None = None) -> Join:
        """What `join` would give."""
        with self.store.session() as session:
            join = corrections.preview_join(session, alarm_id, other_id, period_days)
        self.warnings.extend(filter(None, [join.doubt]))
        return join

    def join(
        self,
        alarm_id: int,
        other_id: int,
        period_days: float | None = None,
        comment: str = "",
        *,
        unrelated: bool = False,
    ) -> AlarmRow:
        """Make another alarm part of this one. `unrelated` says that this is meant whatever their periods."""
        with self._act() as session:
            join = corrections.preview_join(session, alarm_id, other_id, period_days)
            if not unrelated:
                self._weigh(join.doubt, "They are joined, and `trufas status` says so until that is reviewed")
            return corrections.join_alarms(
                session, self._rules, join, sure=unrelated, **self._signed(comment)
            )

    def raise_alarm(self, field: str, star_id: str, guess: Guess, comment: str = "") -> AlarmRow:
        """Raise an alarm that the search did not."""
        with self._act() as session:
            return corrections.raise_alarm(
                session, self._rules, field, star_id, guess, **self._signed(comment)
            )

    def mask(
        self, field: str, star_id: str, first_bjd: float, last_bjd: float, comment: str = ""
    ) -> CorrectionRow:
        """Keep a stretch of a star's history out of its fits and searches."""
        with self._act() as session:
            return corrections.mask_stretch(
                session, self._rules, field, star_id, first_bjd, last_bjd, **self._signed(comment)
            )

    def undo(self, correction_id: int, comment: str = "") -> CorrectionRow:
        """Take a correction back."""
        with self._act() as session:
            return corrections.undo_correction(session, self._rules, correction_id, **self._signed(comment))

    def request_follow_up(
        self, alarm_id: int, technique: Technique, priority: Priority, comment: str = ""
    ) -> FollowUpRow:
        """Ask for an observation from the ground."""
        with self._act() as session:
            return follow_ups.request_follow_up(
                session, alarm_id, technique, priority, **self._signed(comment)
            )

    def update_follow_up(
        self, request_id: int, state: FollowUpState | None, priority: Priority | None, comment: str = ""
    ) -> FollowUpRow:
        """Change a follow-up's state or priority, or comment on it."""
        with self._act() as session:
            return follow_ups.update_follow_up(
                session, request_id, state=state, priority=priority, **self._signed(comment)
            )

    def report_follow_up(
        self,
        request_id: int,
        outcome: FollowUpOutcome | None,
        transit_bjd: float | None,
        transit_err_minutes: float | None,
        comment: str = "",
    ) -> FollowUpRow:
        """Record what a follow-up found or measured."""
        with self._act() as session:
            return corrections.report_follow_up(
                session,
                self._rules,
                request_id,
                outcome,
                transit_bjd,
                transit_err_minutes,
                **self._signed(comment),
            )

    def mark(
        self, field: str, star_id: str, mark: Mark, comment: str = "", *, clears: Mark | None = None
    ) -> MarkRow:
        """Pin or veto a star, or clear either. `clears` is the mark that the person means to clear."""
        with self._act() as session:
            in_force = marks.mark_in_force(session, field, star_id)
            if clears and mark is not Mark.CLEAR:
                raise InputError(f"expected no mark to clear beside a {mark}")
            if clears and in_force is not clears:
                raise Clash(f"star {star_id!r} has no {clears} to clear")
            if mark is Mark.CLEAR and in_force is None:
                self.warnings.append(
                    f"star {star_id!r} has no pin or veto to clear. Only the log has changed."
                )
            return marks.mark_star(session, self._rules, field, star_id, mark, **self._signed(comment))

    def approve(self, request_ids: Collection[int], comment: str = "") -> list[RequestRow]:
        """Approve proposed requests, as one ranked list a field."""
        with self._act() as session:
            return approval.approve(session, self._rules, request_ids, **self._signed(comment))

    def approve_all(self, field: str, comment: str = "") -> list[RequestRow]:
        """Approve whatever is proposed in a field."""
        with self._act() as session:
            return approval.approve_all(session, self._rules, field, **self._signed(comment))

    def acknowledge(self, request_ids: Sequence[int], comment: str = "") -> list[RequestRow]:
        """Record that the mission centre has these requests, or that their refusals are dealt with."""
        with self._act() as session:
            return [
                centre.acknowledge(session, self._rules, each, **self._signed(comment))
                for each in request_ids
            ]

    def cancel_doubt(self, request_id: int) -> str | None:
        """Why `cancel` needs to be told what becomes of the window, if it does."""
        with self.store.session() as session:
            return centre.cancel_doubt(session, request_id)

    def cancel(
        self, request_ids: Sequence[int], window: GivingUp | None = None, comment: str = ""
    ) -> list[RequestRow]:
        """Decline proposed requests, or give up sent switches and say what becomes of each `window`."""
        rows = []
        with self._act() as session:
            for each in request_ids:
                locked(session, Request, each)
                doubt = centre.cancel_doubt(session, each)
                rows.append(centre.cancel(session, self._rules, each, window, **self._signed(comment)))
                self._weigh(None if window else doubt, _KEPT_UNTIL_RELEASED)
        return rows

    def acknowledge_list(self, message_id: int, comment: str = "") -> MessageRow:
        """Record that the mission centre has a whole list."""
        with self._act() as session:
            return tending.acknowledge_list(session, self._rules, message_id, **self._signed(comment))

    def retry(self, message_id: int, comment: str = "") -> MessageRow:
        """Try a dead or pending message now."""
        with self._act() as session:
            return tending.retry(session, message_id, **self._signed(comment))

    def arrival_doubt(self, message_id: int) -> str | None:
        """Why the mission centre may have applied a message that counts as unsent, if it may."""
        with self.store.session() as session:
            return tending.arrival_doubt(session, message_id)

    def new_destination(self, message_id: int) -> str:
        """Where `redirect` would send a message."""
        with self.store.session() as session:
            return tending.new_destination(session, self.settings, message_id)

    def redirect(self, message_id: int, comment: str = "", *, sure: bool = False) -> MessageRow:
        """Send a message where the settings now say. Whoever is `sure` knows that it may have arrived."""
        with self._act() as session:
            doubt = tending.arrival_doubt(session, message_id)
            row = tending.redirect(session, self.settings, message_id, **self._signed(comment))
            self._weigh(None if sure else doubt, "It goes again under the same keys, which tell a repeat")
            return row

    def discard(self, message_id: int, window: GivingUp | None = None, comment: str = "") -> MessageRow:
        """Give up a message. If it may have arrived, `window` says what becomes of each that it names."""
        with self._act() as session:
            doubt = tending.arrival_doubt(session, message_id)
            row = tending.discard(session, self._rules, message_id, window, **self._signed(comment))
            self._weigh(None if window else doubt, _KEPT_UNTIL_RELEASED)
            return row

    def accept_deliveries(self, delivery_ids: Collection[int]) -> tuple[list[DeliveryRow], IngestReport]:
        """Let quarantined files into the histories."""
        with self._act() as session:
            report = admission.accept(session, delivery_ids, self.actor)
            return list_deliveries(session, ids=delivery_ids), report

    def withdraw(self, field: str, targets: Sequence[str], comment: str = "") -> list[DeliveryRow]:
        """Take deliveries, named by id or by path, out of the histories."""
        with self._act() as session:
            actor, reason = check_actor(self.actor), check_comment(comment)
            return withdrawal.withdraw(session, field, targets, actor, reason, self.settings.home)

    def undo_delivery(self, delivery_id: int, comment: str = "") -> DeliveryRow:
        """Take back a file's acceptance or withdrawal. It is then stored under a new id."""
        with self._act() as session:
            return undoing.undo_delivery(session, delivery_id, **self._signed(comment))

    def ask_for_run(self, field: str, comment: str = "") -> None:
        """Have the service run a field now."""
        with self._act() as session:
            schedules.ask_for_run(session, field, **self._signed(comment))

    def add_known(self, field: str, objects: Sequence[KnownObject]) -> int:
        """Add a list of known objects. Returns how many are on stars of the field."""
        with self._act() as session:
            here = store_known(session, field_id := find_field(session, field), objects)
            allocate(session, field_id, self._rules)
            return here

    def close_field(self, name: str, comment: str = "") -> None:
        """End a field's runs, and propose to release its windows."""
        with self._act() as session:
            survey.close_field(session, self._rules, name, **self._signed(comment))

    def reopen_field(self, name: str, comment: str = "") -> None:
        """Open a closed field again."""
        with self._act() as session:
            survey.reopen_field(session, self._rules, name, **self._signed(comment))

    def rename_field(self, old: str, new: str, comment: str = "") -> Path | None:
        """Rename a field and its inbox, which would otherwise make the old field anew. Returns the inbox."""
        with self._act() as session:
            survey.rename_field(session, old, new, **self._signed(comment))
            before, after = self.settings.inbox(old), self.settings.inbox(new)
            if not before.exists():
                return None
            if after.exists() and any(after.iterdir()):
                raise InputError(
                    f"{after}: it holds files already. Move those of {before} there, and remove that folder"
                )
            return before.replace(after)

    def reconcile(self, holding: Mapping[str, Collection[str]] | None) -> None:
        """After a restore, take the mission centre's word on the stars that it is `holding`, by field."""
        with self._act() as session:
            reconcile.reconcile(session, self._rules, holding, actor=self.actor)

    @property
    def _rules(self) -> RequestSettings:
        return self.settings.requests

    def _signed(self, comment: str) -> _Signature:
        return {"actor": self.actor, "comment": comment}

    def _weigh(self, doubt: str | None, outcome: str) -> None:
        if doubt and self.asks:
            raise Unconfirmed(doubt)
        if doubt:
            self.warnings.append(f"{doubt}. {outcome}.")

    @contextmanager
    def _act(self) -> Iterator[Session]:
        with self.store.session() as session:
            yield session
        self.on_change()
