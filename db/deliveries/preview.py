"""What a person needs in order to judge a file: its samples beside the history, and what it would change."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.admission import among
from trufas.db.deliveries.histories import delivered_curves, held, week_of
from trufas.db.deliveries.packing import unpack
from trufas.db.engine.store import NotFound
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.fields import Star
from trufas.pipeline.lightcurve import LightCurve
from trufas.words import count

_MOST_DOTS = 3000


@dataclass(frozen=True)
class Effect:
    """What letting some files of a field into its histories would change.

    Attributes:
        new_stars: Those of the `stars` that have no history yet.
        overlapping: Those whose history has samples within the same days.
        weeks: The length of the field's data in weeks, before and after.
    """

    samples: int
    stars: int
    new_stars: int
    overlapping: int
    weeks: tuple[int, int]

    @property
    def doubt(self) -> str | None:
        """Set if the field's clock would jump."""
        before, after = self.weeks
        if before and after > before + 1:
            return f"the field would jump from week {before} to week {after}, and windows go by that count"
        return None

    def sentences(self) -> list[str]:
        """For people."""
        before, after = self.weeks
        said = [f"{count(self.samples, 'sample')} would be added, on {count(self.stars, 'star')}."]
        if self.new_stars:
            said.append(f"A new history would begin for {count(self.new_stars, 'star')}.")
        if self.overlapping:
            said.append(
                f"The same days are stored already for {count(self.overlapping, 'star')}. "
                "Where two samples differ, the earlier delivery counts."
            )
        stays = f"The field would stay in week {before}."
        return [
            *said,
            stays if before == after else f"The field would go from week {before} to week {after}.",
        ]


def effect_of(session: Session, field_id: int, delivery_ids: Collection[int]) -> Effect:
    """That of accepting these files of a field."""
    of_field = select().select_from(Segment).join(Delivery).where(Delivery.field_id == field_id)
    spans = of_field.add_columns(Segment.star_pk, Segment.first_bjd, Segment.last_bjd, Segment.samples)
    new = session.execute(spans.where(among(delivery_ids))).all()
    stars = {each.star_pk for each in new}
    own: dict[int, list[tuple[float, float]]] = {}
    for each in session.execute(spans.where(held(None), Segment.star_pk == func.any([*stars, 0]))):
        own.setdefault(each.star_pk, []).append((each.first_bjd, each.last_bjd))
    overlapping = {
        each.star_pk
        for each in new
        if any(first < each.last_bjd and each.first_bjd < last for first, last in own.get(each.star_pk, ()))
    }
    ends = of_field.add_columns(func.min(Segment.first_bjd), func.max(Segment.last_bjd))
    before, after = (
        week_of(*session.execute(ends.where(chosen)).one())
        for chosen in (held(None), held(None) | among(delivery_ids))
    )
    samples = sum(each.samples for each in new)
    return Effect(samples, len(stars), len(stars - own.keys()), len(overlapping), (before, after))


def delivered_stars(session: Session, delivery_id: int) -> dict[str, int]:
    """The keys of a file's stars, by name."""
    named = select(Star.name, Star.id).join(Segment).where(Segment.delivery_id == delivery_id)
    return dict(session.execute(named.order_by(Star.name)).all())


def delivery_plots(session: Session, delivery_id: int, star_id: str) -> dict[str, Any]:
    """One star's samples in a `file` and in the rest of its `history`, with the fluxes as delivered."""
    if (star_pk := delivered_stars(session, delivery_id).get(star_id)) is None:
        raise NotFound(f"delivery {delivery_id} holds no star {star_id!r}")
    own = unpack(session.get_one(Segment, (star_pk, delivery_id)).packed)
    others = [
        each for each in delivered_curves(session, [star_pk])[star_pk] if each.delivery_id != delivery_id
    ]
    curves = [each.stored for each in others]
    origin = float(np.floor(min(each.time.min() for each in (own, *curves))))
    return {"origin_bjd": origin, "file": _dots([own], origin), "history": _dots(curves, origin)}


def _dots(curves: list[LightCurve], origin: float) -> dict[str, list[float]]:
    time, flux = (
        np.concatenate([[], *(getattr(each, name) for each in curves)]) for name in ("time", "flux")
    )
    step = time.size // _MOST_DOTS + 1
    return {"days": (time[::step] - origin).round(4).tolist(), "flux": flux[::step].tolist()}
