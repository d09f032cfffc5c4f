"""Who gets a window: the one place where alarms become requests.

Each CCD's budget goes to its stars in the order of `ranking.py`: pinned, accepted, and then by probability.
A window is taken from the moment its switch is proposed until its release has been sent. So whatever the
order in which lists arrive or people approve, the instrument is never asked for more windows than it has.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.fields import lock_field
from trufas.db.logs import SERVICE
from trufas.db.models.fields import Field, Star
from trufas.db.models.requests import CLOSED_STATES, UNSENT_STATES, Request, RequestKind, RequestState
from trufas.db.models.reviews import StarMark
from trufas.db.requests.activation import note_fast_data
from trufas.db.requests.lists import post_requests
from trufas.db.requests.log import log, move
from trufas.db.requests.ranking import RankedStar, Ranking, rank_stars
from trufas.db.runs.weeks import is_search_new, unobserved_stars
from trufas.pipeline.instruments import whole_ccd
from trufas.settings.requests import RequestSettings


def allocate(
    session: Session,
    field_id: int,
    settings: RequestSettings,
    run_id: int | None = None,
    corrected: int | None = None,
) -> list[Request]:
    """Bring a field's requests in line with its alarms, decisions and pins. Returns the new requests.

    Calling it again, with nothing else changed, changes nothing. Hysteresis does not delay the star that a
    person has just `corrected`.
    """
    lock_field(session, field_id)
    week = session.get_one(Field, field_id).week
    by_ccd = open_switches(session, field_id)
    note_fast_data(session, [each for held in by_ccd.values() for each in held], week, settings)
    ranking = rank_stars(session, field_id, settings)
    allocation = _Allocation(
        session=session,
        field_id=field_id,
        run_id=run_id,
        corrected=corrected,
        week=week,
        settings=settings,
        ranking=ranking,
        releases=unsent_releases(session, field_id),
        resting=resting_stars(session, field_id, RequestKind.SWITCH, settings),
        spared=resting_stars(session, field_id, RequestKind.RELEASE, settings),
        unobserved=unobserved_stars(session, field_id),
        is_search_new=is_search_new(session, field_id, week),
        marked=set(session.scalars(select(StarMark.star_pk).join(Star).where(Star.field_id == field_id))),
    )
    for ccd in sorted({*by_ccd, *(star.ccd for star in ranking.by_star.values())}, key=lambda ccd: ccd or ""):
        allocation.settle(by_ccd.get(ccd, []), [each for each in ranking.by_star.values() if each.ccd == ccd])
    if settings.automatic and not ranking.closed:
        proposed = select(Request).where(Request.field_id == field_id, Request.state == RequestState.PROPOSED)
        post_requests(
            session, settings, session.scalars(proposed).all(), ranking, SERVICE, "requests are automatic"
        )
    session.flush()
    return allocation.made


def open_switches(session: Session, field_id: int) -> dict[str | None, list[Request]]:
    """By CCD, the switches that hold its windows, oldest first. Stars with no CCD share one."""
    query = select(Star.ccd, Request).join_from(Request, Star).order_by(Request.id)
    holding = (Request.kind == RequestKind.SWITCH, Request.state.not_in(CLOSED_STATES))
    by_ccd = defaultdict(list)
    for ccd, request in session.execute(query.where(Request.field_id == field_id, *holding)):
        by_ccd[whole_ccd(ccd)].append(request)
    return dict(by_ccd)


def unsent_releases(session: Session, field_id: int) -> dict[int | None, Request]:
    """By the id of its switch, each release that has yet to go out."""
    query = select(Request).where(
        Request.field_id == field_id, Request.kind == RequestKind.RELEASE, Request.state.in_(UNSENT_STATES)
    )
    return {each.switch_id: each for each in session.scalars(query)}


def resting_stars(
    session: Session, field_id: int, kind: RequestKind, settings: RequestSettings
) -> dict[int, int]:
    """The stars for which this kind of request is not to be made yet, and the week when it may be."""
    week = session.get_one(Field, field_id).week
    # The clock goes back when misdated data is withdrawn, and a rest counted from it is then void.
    resting = Request.rest_until_week.between(week + 1, week + settings.hysteresis_weeks)
    query = select(Request.star_pk, func.max(Request.rest_until_week)).where(
        Request.field_id == field_id, Request.kind == kind, resting
    )
    return {star_pk: until or 0 for star_pk, until in session.execute(query.group_by(Request.star_pk))}


@dataclass(kw_only=True)
class _Allocation:
    """One pass over a field. `resting` stars get no switch yet, and `spared` ones no release.

    A week counts against no star that is `unobserved` in it. `marked` stars have ever been pinned or vetoed.
    In the week that the search `is_search_new`, its findings take no window away.
    """

    session: Session
    field_id: int
    run_id: int | None
    corrected: int | None
    week: int
    settings: RequestSettings
    ranking: Ranking
    releases: dict[int | None, Request]
    resting: dict[int, int]
    spared: dict[int, int]
    unobserved: set[int]
    marked: set[int]
    is_search_new: bool
    made: list[Request] = field(default_factory=list)

    def settle(self, held: list[Request], ranked: list[RankedStar]) -> None:
        """Share out the windows of one CCD."""
        budget, holders = self.settings.windows_per_ccd, {each.star_pk for each in held}
        ready = [each for each in ranked if each.star_pk in holders or each.star_pk not in self.resting]
        earning = {each.star_pk: each for each in ready[:budget]}
        waiting = [each for each in earning.values() if each.star_pk not in holders]
        for switch in held:
            self._follow(switch, earned=switch.star_pk in earning)
        unearned = sorted((each for each in held if each.star_pk not in earning), key=self._worst_first)
        # Those that must go at once, to fit the budget and the stars that people chose.
        surplus = len(held) + sum(each.backed for each in waiting) - budget
        staying = []
        for switch in unearned:
            if cause := self._must_leave(switch):
                self._release(switch, *cause)
                surplus -= 1
            else:
                staying.append(switch)
        for switch in staying[: max(surplus, 0)]:
            self._release(switch, "its window is needed for a star that ranks higher", rest=True)
        # Once the budget has shrunk, a switch that has not left must wait for the releases before it.
        taken = sorted((each for each in held if each.state not in CLOSED_STATES), key=self._worst_first)
        unsent = [each for each in taken if each.state is RequestState.PROPOSED]
        for switch in unsent[: max(len(taken) - budget, 0)]:
            self._release(switch, "no window is free within the budget", rest=False)
        free = budget - sum(each.state not in CLOSED_STATES for each in held)
        self._switch(waiting[: max(free, 0)])

    def _follow(self, switch: Request, *, earned: bool) -> None:
        star = self.ranking.by_star.get(switch.star_pk)
        if star and star.alarm_id and switch.alarm_id not in star.alarm_ids:
            switch.alarm_id = star.alarm_id
            log(self.session, switch, SERVICE, f"now held for alarm {star.alarm_id}")
        if not earned:
            if switch.star_pk not in self.unobserved and not self.is_search_new:
                since = switch.unearned_week
                switch.unearned_week = self.week if since is None else min(since, self.week)
            return
        switch.unearned_week = None
        release = self.releases.get(switch.id)
        if release and release.state is RequestState.PROPOSED:
            switch.rest_until_week = None
            move(
                self.session,
                release,
                RequestState.FAILED,
                SERVICE,
                "withdrawn: the star earns its window again",
            )

    def _worst_first(self, switch: Request) -> tuple[bool, int, int]:
        star = self.ranking.by_star.get(switch.star_pk)
        return star is not None, -star.rank if star else 0, -switch.id

    def _must_leave(self, switch: Request) -> tuple[str, bool] | None:
        """Why a switch that has not earned its window goes now, and whether its star then rests."""
        asks = switch.star_pk in self.ranking.by_star
        if self.ranking.closed:
            return "the field is closed", False
        if switch.star_pk in self.ranking.vetoed:
            return "the star is vetoed", False
        if not asks and switch.alarm_id is None and switch.star_pk in self.marked:
            return "the star is no longer pinned", False
        if not asks and switch.alarm_id in self.ranking.dismissed_alarms:
            why, rest = self.ranking.dismissed_alarms[switch.alarm_id]
            # Only a finding of the search makes a star rest.
            if not (rest and self.is_search_new):
                return f"alarm {switch.alarm_id} {why}", rest
        if not asks and switch.star_pk == self.corrected:
            return "after a correction, no alarm asks for its window", False
        if self.is_search_new:
            return None
        if asks and switch.state is RequestState.PROPOSED and switch.made_week == self.week:
            return "outranked in the week that it was proposed", False
        weeks = 0 if switch.star_pk in self.unobserved else self.week - (switch.unearned_week or 0) + 1
        if weeks >= self.settings.hysteresis_weeks or switch.id in self.releases:
            why = "outranked" if asks else "no alarm has asked for its window"
            return f"{why} since week {switch.unearned_week}", True
        return None

    def _release(self, switch: Request, reason: str, rest: bool) -> None:
        # A switch on its way may or may not have arrived. A release made now could overtake it.
        if (
            switch.state is RequestState.APPROVED
            or switch.id in self.releases
            or (switch.star_pk in self.spared and switch.state is not RequestState.PROPOSED)
        ):
            return
        release = self._request(RequestKind.RELEASE, switch.star_pk, switch.alarm_id)
        release.switch_id = switch.id
        self.session.flush()
        log(self.session, release, SERVICE, reason)
        switch.rest_until_week = self.week + self.settings.hysteresis_weeks if rest else None
        if switch.state is RequestState.PROPOSED:
            move(self.session, switch, RequestState.RELEASED, SERVICE, f"by request {release.id}: {reason}")
            move(
                self.session,
                release,
                RequestState.RELEASED,
                SERVICE,
                "nothing to send: the switch never left",
            )

    def _switch(self, stars: list[RankedStar]) -> None:
        opened = [self._request(RequestKind.SWITCH, each.star_pk, each.alarm_id) for each in stars]
        self.session.flush()
        for request, star in zip(opened, stars, strict=True):
            why = "the star is pinned" if star.pinned else f"alarm {star.alarm_id} asks for the fast cadence"
            log(self.session, request, SERVICE, why)

    def _request(self, kind: RequestKind, star_pk: int, alarm_id: int | None) -> Request:
        request = Request(
            field_id=self.field_id,
            star_pk=star_pk,
            alarm_id=alarm_id,
            run_id=self.run_id,
            kind=kind,
            state=RequestState.PROPOSED,
            made_week=self.week,
            overdue=False,
        )
        self.session.add(request)
        self.made.append(request)
        return request


def end_rest(session: Session, star_pk: int) -> None:
    """Let a star be switched or released at once, as a person's word on it asks."""
    for request in session.scalars(select(Request).where(Request.star_pk == star_pk)):
        request.rest_until_week = None
