"""Where a message goes, as one name that is safe to store.

A folder is its path, from the home unless absolute. A webhook is its host and a fingerprint of its URL, which
may hold a token. E-mail is `mailto:` and the addresses.
"""

import hashlib
from functools import lru_cache
from urllib.parse import urlsplit

from pydantic import SecretStr
from sqlalchemy.orm import Session

from trufas.db.engine.bulk import storable
from trufas.db.models.fields import Field, FieldEvent
from trufas.settings.requests import RequestSettings

HOME_FOLDER = "outbox"
# Slow on purpose, so that a short token cannot be guessed from a backup.
_FINGERPRINT_ROUNDS = 50_000


@lru_cache(maxsize=8)
def webhook_name(url: SecretStr) -> str:
    """A webhook's name."""
    text = url.get_secret_value()
    parts = urlsplit(text)
    fingerprint = hashlib.pbkdf2_hmac("sha256", text.encode(), b"trufas webhook", _FINGERPRINT_ROUNDS)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}#{fingerprint.hex()[:12]}"


def is_webhook(name: str) -> bool:
    """Whether this is a webhook's name. No path holds two slashes in a row."""
    return "://" in name


def named_destination(settings: RequestSettings) -> str | None:
    """Where the settings send lists; None if they do not say."""
    if settings.webhook_url:
        return webhook_name(settings.webhook_url)
    return storable(settings.folder.expanduser()) if settings.folder else None


def destination_of(session: Session, field: Field, settings: RequestSettings, actor: str) -> str:
    """Where a field's lists go from now on.

    Settings that name no destination leave it as it was: a shell that lacks the service's variables must not
    turn a command for the mission centre into a local file.
    """
    if field.simulated and not settings.send_simulated:
        return HOME_FOLDER
    if (named := named_destination(settings)) and named != field.destination:
        field.destination = named
        session.add(FieldEvent(field_id=field.id, actor=actor, reason=f"its lists now go to {named}"))
    return field.destination or HOME_FOLDER
