"""What arrived: deliveries, their samples, and what was wrong with them."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class Delivery(Base):
    """One file, as it arrived. Nothing of it ever changes, but for its stamp and the mark that withdraws it.

    Within a field, ids grow in the order of arrival.
    """

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "field_id", "digest"),
        # A withdrawn file can be stored again, as when it was read with the wrong options.
        Index(
            "uq_deliveries_held", "field_id", "digest", unique=True, postgresql_where="withdrawn_at IS NULL"
        ),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"))
    path: Mapped[str]
    # SHA-256 of the file's name and bytes: the name can be the star's.
    digest: Mapped[bytes]
    # A hash of the path, size and change times, by which a file left in the inbox is skipped unread.
    stamp: Mapped[int]
    arrived_at: Mapped[Now]
    withdrawn_at: Mapped[datetime | None]
    withdrawn_by: Mapped[str | None]
    withdrawn_reason: Mapped[str | None]


class Segment(Base):
    """All samples of one star in one delivery, packed by `trufas.db.deliveries.packing`."""

    __tablename__ = "segments"

    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), primary_key=True)
    delivery_id: Mapped[int] = mapped_column(ForeignKey("deliveries.id"), primary_key=True, index=True)
    first_bjd: Mapped[float]
    last_bjd: Mapped[float]
    samples: Mapped[int]
    # The median step between samples, which tells a star's fast-cadence data from its standard data.
    cadence_s: Mapped[float]
    instrument: Mapped[str]
    packed: Mapped[bytes] = mapped_column(deferred=True)


class Conflict(Base):
    """Samples of a delivery that contradict what was stored before it. Both versions are kept."""

    __tablename__ = "conflicts"

    delivery_id: Mapped[int] = mapped_column(ForeignKey("deliveries.id"), primary_key=True)
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), primary_key=True)
    samples: Mapped[int]
    first_bjd: Mapped[float]
    last_bjd: Mapped[float]


class Refusal(Base):
    """A file of which nothing was stored, and why."""

    __tablename__ = "refusals"

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"), index=True)
    path: Mapped[str]
    cause: Mapped[str]
    refused_at: Mapped[Now]
