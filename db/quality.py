"""A field's duty cycle and noise, by week and CCD."""

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from statistics import median
from typing import Any

from sqlalchemy import Integer, func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import WEEK_SLACK_DAYS, Pin, held, load_history
from trufas.db.engine.rows import Listed
from trufas.db.fields import find_field
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Star
from trufas.db.models.runs import Run
from trufas.db.runs.lifecycle import latest_completed, pin_of
from trufas.pipeline.instruments import whole_ccd
from trufas.pipeline.quality import weekly_quality

# Reading a history takes some milliseconds, so the medians are of this many stars a field, and a CCD.
MOST_STARS, FEWEST_A_CCD = 200, 20


@dataclass(frozen=True)
class QualityRow(Listed):
    """One week of one CCD: its `stars` with data, and the medians of their `weekly_quality`."""

    field: str
    week: int
    ccd: str | None
    stars: int
    duty_cycle: float | None
    noise_ppm: float | None


def field_quality(session: Session, field: str) -> list[QualityRow]:
    """By week and CCD. It is what the last run measured, unless the deliveries have changed since."""
    field_id = find_field(session, field)
    return [QualityRow(field, *row) for row in _quality(session, field_id, None)["rows"]]


def run_quality(session: Session, run: Run) -> dict[str, Any]:
    """The quality of a run's data, as `Run.quality` keeps it."""
    return _quality(session, run.field_id, pin_of(run))


def _quality(session: Session, field_id: int, pin: Pin | None) -> dict[str, Any]:
    chosen = (Delivery.field_id == field_id, held(pin))
    files = select(func.count(), func.sum(Delivery.id)).where(*chosen)
    placed = select(func.sum(func.hashtext(func.concat(Star.id, Star.ccd)))).where(Star.field_id == field_id)
    key = [int(each or 0) for each in (*session.execute(files).one(), session.scalar(placed))]
    last = latest_completed(session, field_id, Run.quality.is_not(None))
    if last and last.quality and last.quality["key"] == key:
        return last.quality
    return {"key": key, "rows": _measure(session, field_id, pin)}


def _measure(session: Session, field_id: int, pin: Pin | None) -> list[list[Any]]:
    segments = select(Segment).join(Delivery).where(Delivery.field_id == field_id, held(pin)).subquery().c
    start, end = session.execute(select(func.min(segments.first_bjd), func.max(segments.last_bjd))).one()
    if start is None:
        return []
    first = func.floor((segments.first_bjd - start + WEEK_SLACK_DAYS) / 7).cast(Integer) + 1
    last = func.ceil((segments.last_bjd - start - WEEK_SLACK_DAYS) / 7).cast(Integer)
    spans = (
        select(segments.star_pk, func.generate_series(first, func.greatest(first, last)).label("week"))
        .subquery()
        .c
    )
    seen = select(Star.id, Star.ccd, func.array_agg(spans.week.distinct())).where(Star.id == spans.star_pk)
    by_ccd: dict[str | None, dict[int, Sequence[int]]] = defaultdict(dict)
    for star_pk, ccd, weeks in session.execute(seen.group_by(Star.id).order_by(Star.name)):
        by_ccd[whole_ccd(ccd)][star_pk] = weeks
    rows = []
    for ccd, stars in by_ccd.items():
        step = -(-len(stars) // max(MOST_STARS // len(by_ccd), FEWEST_A_CCD))
        figures = defaultdict(list)
        for star_pk in list(stars)[::step]:
            # A star whose samples are damaged has failed its search, and must not fail the run too.
            with suppress(zlib.error, ValueError, struct.error):
                history = load_history(session, star_pk, pin, whole=True)
                for week, pair in weekly_quality(history, start, end, stars[star_pk]).items():
                    figures[week].append(pair)
        for week, count in Counter(chain(*stars.values())).items():
            duty, noise = ([each[n] for each in figures[week]] for n in range(2))
            rows.append([week, ccd, count, _median(duty, 4), _median(noise, 1)])
    return sorted(rows, key=lambda row: (row[0], row[1] or ""))


def _median(values: Sequence[float | None], digits: int) -> float | None:
    known = [each for each in values if each is not None]
    return round(median(known), digits) if known else None
