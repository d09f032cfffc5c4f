"""What arrived: deliveries, their samples, and what was wrong with them."""

from datetime import datetime
from typing import Any

from sqlalchemy import CheckConstraint, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class Delivery(Base):
    """One file, as it arrived. Only its stamp changes, and whether it is part of the histories.

    Within a field, ids grow in the order of arrival.
    """

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "field_id", "digest"),
        # A withdrawn file can be stored again, as when it was read with the wrong options.
        Index(
            "uq_deliveries_held", "field_id", "digest", unique=True, postgresql_where="withdrawn_at IS NULL"
        ),
        CheckConstraint("(admitted_at IS NULL) = (admitted_in IS NULL)", "admitted"),
        CheckConstraint("(withdrawn_at IS NULL) = (withdrawn_in IS NULL)", "withdrawn"),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"))
    path: Mapped[str]
    # SHA-256 of the file's name and bytes: the name can be the star's.
    digest: Mapped[bytes]
    # A hash of the path, size and change times, by which a file left in the inbox is skipped unread.
    stamp: Mapped[int]
    arrived_at: Mapped[Now]
    # How it was understood: the keys of `trufas.db.deliveries.reading.describe`.
    reading: Mapped[dict[str, Any] | None]
    # When it joined the histories. Until then it is unchecked or, with a reason, quarantined.
    admitted_at: Mapped[datetime | None]
    quarantine_reason: Mapped[str | None]
    accepted_by: Mapped[str | None]
    # It brought only times, or only fluxes, that were stored before.
    repeats: Mapped[bool] = mapped_column(server_default="false")
    withdrawn_at: Mapped[datetime | None]
    withdrawn_by: Mapped[str | None]
    withdrawn_reason: Mapped[str | None]
    # The changes by which it joined the histories and left them. Runs go by these, and never by the times.
    admitted_in: Mapped[int | None] = mapped_column(ForeignKey("changes.id"))
    withdrawn_in: Mapped[int | None] = mapped_column(ForeignKey("changes.id"))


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
    # The fluxes' median, robust sigma and CRC-32, by which the next delivery is checked.
    level: Mapped[float | None]
    scatter: Mapped[float | None]
    flux_crc: Mapped[int | None]
    # For times that wait for the star's position to become BJD(TDB): their place and scale, as "JD utc".
    clock: Mapped[str | None]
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
