"""Who may use the console."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from trufas.db.models.base import Base, Key, Now


class Role(StrEnum):
    """A viewer reads everything and changes nothing."""

    VIEWER = "viewer"
    OPERATOR = "operator"


class CredentialKind(StrEnum):
    """What a secret opens. None is accepted in the place of another."""

    # A signed-in browser.
    SESSION = "session"
    # A script that uses the HTTP API.
    TOKEN = "token"
    # One visit to the page that sets a password.
    LINK = "link"


class Account(Base):
    """A person or a script. Accounts are disabled and never deleted, so a name in a log has one meaning."""

    __tablename__ = "accounts"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    role: Mapped[Role]
    # Argon2id, with its salt and parameters; null until a password is chosen.
    password_hash: Mapped[str | None]
    created_at: Mapped[Now]
    disabled_at: Mapped[datetime | None]


class Credential(Base):
    """A random secret, of which only the SHA-256 is kept."""

    __tablename__ = "credentials"

    id: Mapped[Key]
    # Null for the link that makes the first account.
    account_id: Mapped[int | None] = mapped_column(ForeignKey("accounts.id"), index=True)
    kind: Mapped[CredentialKind]
    digest: Mapped[bytes] = mapped_column(unique=True)
    label: Mapped[str]
    created_at: Mapped[Now]
    expires_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]


class SignInAttempt(Base):
    """A recent attempt to sign in that has not succeeded."""

    __tablename__ = "sign_in_attempts"

    id: Mapped[Key]
    client: Mapped[str]
    name: Mapped[str]
    made_at: Mapped[Now]
