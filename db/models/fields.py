"""Fields and their stars."""

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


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


class Star(Base):
    """A target. Its position, magnitude and CCD come from a catalogue, or else from a file's header."""

    __tablename__ = "stars"
    __table_args__ = (UniqueConstraint("field_id", "name"),)

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"))
    name: Mapped[str]
    ra_deg: Mapped[float | None]
    dec_deg: Mapped[float | None]
    magnitude: Mapped[float | None]
    ccd: Mapped[str | None]
