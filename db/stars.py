"""One star, alarm or not: what is known of it, what has happened to it, and what lies around it."""

import math
from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.alarms.known import known_objects
from trufas.db.alarms.listing import RANKING, AlarmRow, list_alarms
from trufas.db.deliveries.listing import DeliveryRow, list_deliveries
from trufas.db.engine.rows import Listed
from trufas.db.fields import find_field, find_star, named_like, star_properties
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.fields import Field, Star
from trufas.db.models.reviews import Mark
from trufas.db.models.runs import Outcome, Search
from trufas.db.requests.listing import RequestRow, list_requests
from trufas.db.review.correction_log import CorrectionRow, list_corrections
from trufas.db.review.marks import list_marks
from trufas.db.runs.lifecycle import latest_completed
from trufas.db.runs.missing import weeks_missing
from trufas.pipeline.known import KnownObject
from trufas.pipeline.results import Variability, VariableKind, Verdict
from trufas.pipeline.star import UNKNOWN_STAR
from trufas.pipeline.vetting.field import NEIGHBOUR_DEG

MOST_NEIGHBOURS, MOST_MAPPED = 8, 2000


@dataclass(frozen=True)
class Neighbour:
    """A star of the field whose light may reach this one, with its best active alarm."""

    star_id: str
    separation_arcsec: float
    magnitude: float | None
    alarm_id: int | None
    verdict: Verdict | None
    period_days: float | None
    depth_ppm: float | None


@dataclass(frozen=True, kw_only=True)
class StarRow(Listed):
    """A star. `search`, its `notes`, `samples` and `variability` are those of the field's last run."""

    field: str
    star_id: str
    ccd: str | None
    ra_deg: float | None
    dec_deg: float | None
    magnitude: float | None
    radius_rsun: float | None
    mass_msun: float | None
    teff_k: float | None
    dilution: float | None
    mark: Mark | None
    search: Outcome | None
    notes: list[str]
    samples: int
    variability: Variability | None
    known: list[KnownObject]
    neighbours: list[Neighbour]
    deliveries: list[DeliveryRow]
    alarms: list[AlarmRow]
    requests: list[RequestRow]
    corrections: list[CorrectionRow]
    weeks_missing: list[int]

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON. Its alarms are as `trufas alarms` has them."""
        return super().to_dict() | {"alarms": [each.to_dict() for each in self.alarms]}


def get_star(session: Session, field: str, star_id: str) -> StarRow:
    """One star of a field."""
    field_id = find_field(session, field)
    star, run = (
        session.get_one(Star, find_star(session, field_id, star_id)),
        latest_completed(session, field_id),
    )
    star_id = star.name
    search = session.get(Search, (run.id, star.id)) if run else None
    own = search and search.variability
    return StarRow(
        field=field,
        star_id=star_id,
        ccd=star.ccd,
        ra_deg=star.ra_deg,
        dec_deg=star.dec_deg,
        magnitude=star.magnitude,
        **vars(star_properties(session, [star.id]).get(star.id, UNKNOWN_STAR)),
        mark=next((each.mark for each in list_marks(session, field, star_id=star_id)), None),
        search=search.outcome if search else None,
        notes=search.note.splitlines() if search else [],
        samples=search.samples if search else 0,
        variability=Variability(VariableKind(own["kind"]), own["period_days"], own["amplitude_ppm"])
        if own
        else None,
        known=known_objects(session, star),
        neighbours=_neighbours(session, star),
        deliveries=list_deliveries(session, field, star_id=star_id),
        alarms=list_alarms(session, field, star_id=star_id),
        requests=list_requests(session, field, star_id=star_id),
        corrections=list_corrections(session, field, star_id=star_id),
        weeks_missing=weeks_missing(session, field_id, star.id),
    )


def _neighbours(session: Session, star: Star) -> list[Neighbour]:
    if star.ra_deg is None or star.dec_deg is None:
        return []
    east = 2 * func.sin(func.radians(Star.ra_deg - star.ra_deg) / 2) * math.cos(math.radians(star.dec_deg))
    apart = func.sqrt(func.power(func.degrees(east), 2) + func.power(Star.dec_deg - star.dec_deg, 2))
    near = select(Star.id, Star.name, apart * 3600, Star.magnitude).where(
        Star.field_id == star.field_id, Star.id != star.id, apart < NEIGHBOUR_DEG
    )
    stars = session.execute(near.order_by(apart, Star.name)).all()
    alarms = select(Alarm.star_pk, Alarm.id, Alarm.verdict, Alarm.period_days, Alarm.candidate["depth_ppm"])
    alarms = alarms.where(
        Alarm.star_pk.in_(near.with_only_columns(Star.id)), Alarm.state == AlarmState.ACTIVE
    )
    best = {star_pk: rest for star_pk, *rest in reversed(session.execute(alarms.order_by(*RANKING)).all())}
    # In a crowded field, one with an alarm matters more than a nearer one without.
    chosen = sorted(sorted(stars, key=lambda each: each.id not in best)[:MOST_NEIGHBOURS], key=stars.index)
    rows: list[list[Any]] = [[*own, *best.get(star_pk, [None] * 4)] for star_pk, *own in chosen]
    return [Neighbour(*row) for row in rows]


def find_stars(session: Session, field: str | None, part: str) -> list[tuple[str, str]]:
    """The field and id of each star that is `named_like` this."""
    query = select(Field.name, Star.name).join_from(Star, Field).where(named_like(part))
    if field is not None:
        query = query.where(Star.field_id == find_field(session, field))
    return [(name, star_id) for name, star_id in session.execute(query.order_by(Field.name, Star.name))]


def sky_map(session: Session, field: str) -> dict[str, list[list[Any]]]:
    """RA and Dec of some `stars`, and of the active `alarms` with their ids, stars and verdicts."""
    placed = (
        Star.field_id == find_field(session, field),
        Star.ra_deg.is_not(None),
        Star.dec_deg.is_not(None),
    )
    step = session.execute(select(func.count()).where(*placed)).scalar_one() // MOST_MAPPED + 1
    stars = select(Star.ra_deg, Star.dec_deg).where(*placed)
    alarms = stars.add_columns(Alarm.id, Star.name, Alarm.verdict).join_from(Star, Alarm)
    chosen = {
        "stars": stars.where(Star.id % step == 0),
        "alarms": alarms.where(Alarm.state == AlarmState.ACTIVE),
    }
    return {name: [list(row) for row in session.execute(query)] for name, query in chosen.items()}
