"""Fields and their stars."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now
from trufas.pipeline.known import KnownKind


class Field(Base):
    """Stars that are observed, searched and given windows together."""

    __tablename__ = "fields"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[Now]
    # Weeks begun between its first and last searched samples: the clock by which windows change hands.
    week: Mapped[int] = mapped_column(server_default="0")
    # Its stars do not exist, so nothing about them may reach a real mission centre by accident.
    simulated: Mapped[bool] = mapped_column(server_default="false")
    # A closed field takes no deliveries, is not run, and asks for no window.
    closed_at: Mapped[datetime | None]
    # Where settings last said that its lists go, as `trufas.db.requests.destinations` spells it.
    destination: Mapped[str | None]
    # The folder that a run was last told to read, unless that was its usual one in the home.
    inbox: Mapped[str | None]


class FieldEvent(Base):
    """The append-only log of what has been done to a field as a whole, and by whom."""

    __tablename__ = "field_events"

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    actor: Mapped[str]
    reason: Mapped[str]
    recorded_at: Mapped[Now]


class Change(Base):
    """One change to what a field's searches see: files admitted or withdrawn, stars described, or a mask.

    Within a field, ids grow in the order of the changes, whatever the clock said.
    """

    __tablename__ = "changes"

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    recorded_at: Mapped[Now]


class Star(Base):
    """A target. Its position, magnitude and CCD come from a catalogue, or else from a file's header."""

    __tablename__ = "stars"
    __table_args__ = (UniqueConstraint("field_id", "name"), Index(None, "field_id", "number"))

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"))
    name: Mapped[str]
    ra_deg: Mapped[float | None]
    dec_deg: Mapped[float | None]
    magnitude: Mapped[float | None]
    ccd: Mapped[str | None]
    catalogued: Mapped[bool] = mapped_column(server_default="false")
    # Its `star_key`, with the catalogue that any of its ids has named. The number is null for a twin that
    # an upgrade joined to another star, and that remains only for the results of past runs.
    catalogue: Mapped[str] = mapped_column(server_default="")
    number: Mapped[str | None]


class Position(Base):
    """Each position that a star has had. It can move the star's times, so a repeat needs the old one."""

    __tablename__ = "positions"

    id: Mapped[Key]
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    ra_deg: Mapped[float]
    dec_deg: Mapped[float]
    change_id: Mapped[int] = mapped_column(ForeignKey("changes.id"))
    recorded_at: Mapped[Now]


class Properties(Base):
    """Each `StarProperties` that a star has had. They change its search, so a repeat needs the old ones."""

    __tablename__ = "properties"

    id: Mapped[Key]
    star_pk: Mapped[int] = mapped_column(ForeignKey("stars.id"), index=True)
    radius_rsun: Mapped[float | None]
    mass_msun: Mapped[float | None]
    teff_k: Mapped[float | None]
    dilution: Mapped[float | None]
    change_id: Mapped[int] = mapped_column(ForeignKey("changes.id"))
    recorded_at: Mapped[Now]


class Known(Base):
    """A `KnownObject`. Its star need not be in the field, for the archives' lists cover the sky."""

    __tablename__ = "known"

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    star_id: Mapped[str]
    kind: Mapped[KnownKind]
    name: Mapped[str | None]
    period_days: Mapped[float | None]
    epoch_bjd: Mapped[float | None]
    source: Mapped[str] = mapped_column(server_default="")
    table: Mapped[str] = mapped_column("archive_table", server_default="")
    ra_deg: Mapped[float | None]
    dec_deg: Mapped[float | None]
