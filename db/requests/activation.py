"""Telling from the data whether the instrument obeyed a switch."""

from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import held
from trufas.db.logs import SERVICE
from trufas.db.models.deliveries import Delivery, Segment
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.requests.log import log, move
from trufas.pipeline.instruments import COROT, INSTRUMENTS
from trufas.settings.requests import RequestSettings

# A delivery's median step may exceed the nominal one by this factor.
_CADENCE_SLACK = 1.5


def note_fast_data(
    session: Session, switches: Sequence[Request], week: int, settings: RequestSettings
) -> None:
    """Make a switch active once its star's newest samples are fast, and flag one that is overdue."""
    expecting = {each.star_pk: each for each in switches if each.state is not RequestState.ACTIVE}
    place = func.row_number().over(
        partition_by=Segment.star_pk, order_by=(Segment.last_bjd.desc(), Segment.cadence_s)
    )
    segments = (
        select(Segment.star_pk, Segment.delivery_id, Segment.cadence_s, Segment.instrument)
        .add_columns(place.label("place"))
        .join(Delivery)
        .where(Segment.star_pk.in_(expecting), Segment.cadence_s > 0, held(None))
        .subquery()
    )
    released = select(Request.star_pk).where(
        Request.star_pk.in_(expecting), Request.kind == RequestKind.RELEASE, Request.sent_week.is_not(None)
    )
    released_before = set(session.scalars(released))
    for newest in session.execute(select(segments).where(segments.c.place == 1)).all():
        switch = expecting[newest.star_pk]
        fast_s = INSTRUMENTS.get(newest.instrument, COROT).fast_cadence_s or COROT.fast_cadence_s or 0
        if newest.cadence_s > _CADENCE_SLACK * fast_s or newest.delivery_id <= switch.last_delivery_id:
            continue
        # Fast data goes on coming for a while after a release, and a list on its way has yet to be settled.
        if switch.state is RequestState.APPROVED or (
            switch.sent_week is None and switch.star_pk in released_before
        ):
            continue
        reason = f"delivery {newest.delivery_id} brought samples every {newest.cadence_s:.0f} s"
        move(session, switch, RequestState.ACTIVE, SERVICE, reason)
    for switch in expecting.values():
        if switch.state is RequestState.ACTIVE or switch.sent_week is None or switch.overdue:
            continue
        if week - switch.sent_week >= settings.overdue_weeks:
            switch.overdue = True
            log(
                session,
                switch,
                SERVICE,
                f"overdue: sent in week {switch.sent_week}, and no fast data by week {week}",
            )
