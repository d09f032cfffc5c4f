"""Messages on their way out. Each is written in the transaction that gives rise to it."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class MessageKind(StrEnum):
    """What a message carries."""

    REQUESTS = "requests"
    WEBHOOK_NOTICE = "webhook_notice"
    EMAIL_NOTICE = "email_notice"


class MessageState(StrEnum):
    """A dead letter waits for a person to retry or discard it."""

    PENDING = "pending"
    SENT = "sent"
    DEAD = "dead"
    DISCARDED = "discarded"


class Message(Base):
    """A list of requests, or a notice. Its key and payload never change, so a repeat can be told for one."""

    __tablename__ = "messages"
    __table_args__ = (
        UniqueConstraint("run_id", "kind"),
        CheckConstraint("(kind = 'requests') = (run_id IS NULL)", "notice"),
        CheckConstraint("(state = 'sent') = (sent_at IS NOT NULL)", "sent"),
    )

    id: Mapped[Key]
    field_id: Mapped[int] = mapped_column(ForeignKey("fields.id"), index=True)
    # For a notice, the run that it sums up.
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"))
    kind: Mapped[MessageKind]
    state: Mapped[MessageState] = mapped_column(index=True)
    key: Mapped[str] = mapped_column(unique=True)
    payload: Mapped[dict[str, Any]]
    created_at: Mapped[Now]
    # The only place that it may go, until a person redirects it. Release 99c20e6 left this to the sender.
    bound_to: Mapped[str | None]
    # Its last sender could not try it: the folder was away, or its settings lacked the destination.
    waiting: Mapped[bool] = mapped_column(server_default="false")
    # Its receiver asked to be left alone until then, which holds for its other messages too.
    quiet_until: Mapped[datetime | None]
    next_attempt_at: Mapped[Now]
    # Failures since it was made, or last retried by a person.
    failures: Mapped[int] = mapped_column(default=0)
    last_error: Mapped[str | None]
    # The file that a complete hidden draft is to become. With the draft gone, the file was delivered.
    staged_path: Mapped[str | None]
    sent_at: Mapped[datetime | None]
    # A path, a host or addresses: never a whole URL.
    destination: Mapped[str | None]


class MessageEvent(Base):
    """The append-only log of a message: each attempt's outcome, and what people did about it."""

    __tablename__ = "message_events"

    id: Mapped[Key]
    message_id: Mapped[int] = mapped_column(ForeignKey("messages.id"), index=True)
    state: Mapped[MessageState]
    actor: Mapped[str]
    reason: Mapped[str]
    recorded_at: Mapped[Now]


class Folder(Base):
    """A folder that lists have gone to. The same `marker` is in a hidden file there; null takes any."""

    __tablename__ = "folders"

    name: Mapped[str] = mapped_column(primary_key=True)
    marker: Mapped[str | None]


class Restore(Base):
    """The store came from a backup. Nothing is sent until it has been reconciled with the mission centre."""

    __tablename__ = "restores"

    id: Mapped[Key]
    backup_made_at: Mapped[datetime]
    restored_at: Mapped[Now]
    reconciled_at: Mapped[datetime | None]
    reconciled_by: Mapped[str | None]
