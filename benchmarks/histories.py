"""Reading a whole field back, for the benchmarks that check it."""

from collections.abc import Iterator

from sqlalchemy.orm import Session

from trufas.db.deliveries.histories import Pin, load_histories, observed_stars
from trufas.pipeline.lightcurve import LightCurve


def field_histories(session: Session, field_id: int, pin: Pin | None = None) -> Iterator[LightCurve]:
    """Every history of a field, with memory flat in the number of stars."""
    for _, history in load_histories(session, observed_stars(session, field_id, pin), pin):
        if len(history):
            yield history
