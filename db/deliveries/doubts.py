"""Why a file is quarantined: its dates, its star, its cadence or its flux level are unlike its field's.

A rule counts only where the field itself keeps it, so a collection of unrelated curves has nothing to doubt.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from statistics import median

from sqlalchemy import Row, Select, case, func, or_, select, true
from sqlalchemy.orm import Session, aliased

from trufas.db.deliveries.packing import unpack
from trufas.db.deliveries.reading import flux_figures
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Star
from trufas.pipeline.arrays import SECONDS_PER_DAY
from trufas.pipeline.instruments import COROT, GENERIC

WAITING = Delivery.admitted_at.is_(None) & Delivery.withdrawn_at.is_(None)
# A field keeps a rule that more than this share of it follows.
RULE_SHARE = 0.8
# Data further apart than this are of two stretches. One late week leaves a smaller gap.
GAP_DAYS = 10.0
# A star whose data begin this near to the field's came with its first delivery.
START_DAYS = 3.5
CADENCE_FACTOR = 1.25
# Apertures and hot pixels change a level by far less. It must also move by this many of the star's sigmas.
LEVEL_FACTOR, LEVEL_SCATTERS = 1.5, 20.0
# Fewer samples tell neither a cadence nor a level.
FEWEST_SAMPLES = 30
_ADMITTED = Delivery.admitted_at.is_not(None)
# The other missions' files state a cadence of their own, and nights on the ground keep none.
_STEADY = ("auto", COROT.name, GENERIC.name)
_JD_OF_ORDINAL_ZERO = 1721424.5


def find_doubts(session: Session, field_id: int) -> dict[int, str]:
    """By delivery, the reason to doubt each waiting file that has one."""
    field = _Field(session, field_id)
    reasons: dict[int, list[str]] = defaultdict(list)
    stars, doubts = Counter[int](), dict[int, str]()
    for segment in session.execute(field.waiting_segments().execution_options(yield_per=5000)):
        stars[segment.delivery_id] += 1
        # One misdated star would move the whole field's clock. Any other doubt must hold for most of a file.
        if reason := field.dates(segment):
            doubts.setdefault(segment.delivery_id, reason)
        elif reason := field.star(segment) or field.cadence(segment) or field.level(segment):
            reasons[segment.delivery_id].append(reason)
    return {each: found[0] for each, found in reasons.items() if 2 * len(found) > stars[each]} | doubts


@dataclass
class _Stretch:
    """Days that the field's files cover with no long gap."""

    first: float
    last: float
    admitted: bool


class _Field:
    """What is usual in a field. Its `own` stars are those with a history or, in its first ingest, all."""

    def __init__(self, session: Session, field_id: int) -> None:
        self.session = session
        stored = (Delivery.field_id == field_id, Delivery.withdrawn_at.is_(None))
        self.segments = select().select_from(Segment).join(Delivery).where(*stored)
        figures = (func.count().label("files"), func.min(Segment.first_bjd).label("start"))
        by_star = self.segments.join(Star, Star.id == Segment.star_pk).group_by(Star.id)
        by_star = by_star.add_columns(
            Star.id, Star.name, Star.catalogued, *figures, func.bool_or(_ADMITTED).label("known")
        )
        self.stars = {row.id: row for row in session.execute(by_star)}
        known = [each for each in self.stars.values() if each.known]
        self.is_new, self.own = not known, known or list(self.stars.values())
        self.weekly = 2 * sum(each.files > 1 for each in self.own) > len(self.own)
        self.catalogued = self._most(sum(each.catalogued for each in self.own))
        self.start = median(each.start for each in self.own)
        self.began_together = self._most(sum(abs(each.start - self.start) < START_DAYS for each in self.own))

    def waiting_segments(self) -> Select:
        """Each with the `near` one: that of its star's history which is closest in time."""
        old, its = aliased(Segment), aliased(Delivery)
        in_history = select(its.admitted_at.is_not(None) & its.withdrawn_at.is_(None)).where(
            its.id == old.delivery_id
        )
        names = ("delivery_id", "first_bjd", "cadence_s", "level", "scatter")
        near = (
            select(*(getattr(old, name).label(f"near_{name}") for name in names))
            .where(
                old.star_pk == Segment.star_pk, old.samples >= FEWEST_SAMPLES, in_history.scalar_subquery()
            )
            .order_by(func.abs(old.first_bjd - Segment.first_bjd), old.delivery_id)
            .limit(1)
            .lateral()
        )
        columns = (
            getattr(Segment, name) for name in (*names, "star_pk", "last_bjd", "samples", "instrument")
        )
        waiting = self.segments.outerjoin(near, true()).add_columns(*columns, near).where(WAITING)
        return waiting.order_by(Segment.delivery_id, Segment.star_pk)

    def dates(self, segment: Row) -> str | None:
        """A stretch is the field's if it has been admitted before, or most stars have data in it."""
        if len(self._stretches) == 1 or not (self.weekly or self.stars[segment.star_pk].known):
            return None
        fullest = max(range(len(self._stretches)), key=self._stars_in.__getitem__)
        for day in (segment.first_bjd, segment.last_bjd):
            index = self._stretch_of(day)
            alone = not self._stretches[index].admitted and 2 * self._stars_in[index] <= len(self.own)
            if alone and self._most(self._stars_in[fullest]):
                usual = self._stretches[fullest]
                return (
                    f"it has dates of {_date(day)}, which most stars lack; "
                    f"the field's run from {_date(usual.first)} to {_date(usual.last)}"
                )
        return None

    def star(self, segment: Row) -> str | None:
        """A field's stars are those of its catalogue, or else those that it began with."""
        star = self.stars[segment.star_pk]
        if self.is_new or star.known or star.catalogued:
            return None
        if self.catalogued:
            return f"its star {star.name} is unknown: the field's catalogue does not list it"
        if self.weekly and self.began_together and abs(star.start - self.start) >= START_DAYS:
            return f"its star {star.name} is unknown: it was not among those that the field began with"
        return None

    def cadence(self, segment: Row) -> str | None:
        """A star may change to the fast cadence and back."""
        if not self._comparable(segment) or segment.instrument not in _STEADY:
            return None
        usual_s = self._usual_cadence_s
        if (
            usual_s is None
            or _fits(segment.cadence_s, usual_s)
            or _same_cadence(segment.cadence_s, segment.near_cadence_s)
        ):
            return None
        return f"its cadence is {segment.cadence_s:.4g} s, and the field's is {usual_s:.4g} s"

    def level(self, segment: Row) -> str | None:
        """A flux in another unit, or with another gain."""
        if not self._comparable(segment):
            return None
        level, scatter = segment.near_level, segment.near_scatter
        if level is None:
            # Release 99c20e6 stored neither.
            near = self.session.get_one(Segment, (segment.star_pk, segment.near_delivery_id))
            level, scatter, _ = flux_figures(unpack(near.packed).flux)
        change, smaller = abs(segment.level - level), min(abs(segment.level), abs(level))
        if change <= max((LEVEL_FACTOR - 1) * smaller, LEVEL_SCATTERS * min(segment.scatter, scatter)):
            return None
        name, near_id = self.stars[segment.star_pk].name, segment.near_delivery_id
        return f"the flux level of {name} is {segment.level:.4g}, and {level:.4g} in delivery {near_id}"

    def _most(self, stars: int) -> bool:
        return stars > RULE_SHARE * len(self.own)

    def _comparable(self, segment: Row) -> bool:
        """A new season may have another cadence and aperture."""
        if segment.near_delivery_id is None or segment.samples < FEWEST_SAMPLES:
            return False
        return self._stretch_of(segment.first_bjd) == self._stretch_of(segment.near_first_bjd)

    def _stretch_of(self, day: float) -> int:
        return bisect_right(self._stretches, day, key=lambda each: each.first) - 1

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        # A file with one stray date spans all the days between, and covers only its two ends.
        sampled_days = Segment.samples * Segment.cadence_s / SECONDS_PER_DAY
        dense = case((Segment.last_bjd - Segment.first_bjd < GAP_DAYS + 4 * sampled_days, True), else_=False)
        days = self.segments.add_columns(
            func.floor(Segment.first_bjd), func.ceil(Segment.last_bjd), dense, _ADMITTED
        )
        covered = []
        for first, last, whole, admitted in self.session.execute(days.distinct()):
            spans = [(first, last)] if whole else [(first, first + 1), (last - 1, last)]
            covered += [(*span, admitted) for span in spans]
        stretches: list[_Stretch] = []
        for first, last, admitted in sorted(covered):
            if stretches and first - stretches[-1].last < GAP_DAYS:
                stretches[-1].last = max(stretches[-1].last, last)
                stretches[-1].admitted |= admitted
            else:
                stretches.append(_Stretch(first, last, admitted))
        return stretches

    @cached_property
    def _stars_in(self) -> list[int]:
        """For each stretch, how many of the field's own stars have data in it."""
        own = {each.id for each in self.own}
        stars = self.segments.add_columns(Segment.star_pk).distinct()
        ends = (Segment.first_bjd, Segment.last_bjd)
        return [
            len(
                own.intersection(
                    self.session.scalars(
                        stars.where(or_(*(end.between(each.first, each.last) for end in ends)))
                    )
                )
            )
            for each in self._stretches
        ]

    @cached_property
    def _usual_cadence_s(self) -> float | None:
        steps = self.segments.add_columns(func.round(Segment.cadence_s).label("step"), func.count()).group_by(
            "step"
        )
        counts = Counter[float](
            dict(self.session.execute(steps.where(_ADMITTED, Segment.samples >= FEWEST_SAMPLES)).all())
        )
        usual_s = max(counts, key=lambda each: (counts[each], each))
        fitting = sum(number for each, number in counts.items() if _fits(each, usual_s))
        return usual_s if fitting > RULE_SHARE * counts.total() else None


def _same_cadence(first_s: float, second_s: float | None) -> bool:
    return second_s is not None and max(first_s, second_s) <= CADENCE_FACTOR * min(first_s, second_s)


def _fits(cadence_s: float, usual_s: float) -> bool:
    standard_s = COROT.cadence_s if _same_cadence(usual_s, COROT.fast_cadence_s) else usual_s
    return any(_same_cadence(cadence_s, each) for each in (standard_s, COROT.fast_cadence_s))


def _date(day: float) -> str:
    ordinal = int(day - _JD_OF_ORDINAL_ZERO)
    return date.fromordinal(ordinal).isoformat() if 0 < ordinal <= date.max.toordinal() else f"day {day:.0f}"
