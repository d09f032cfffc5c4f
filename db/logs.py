"""What every log holds: who did it, and why."""

from trufas.db.engine.bulk import storable
from trufas.pipeline.errors import InputError

# The actor of whatever the service does by itself.
SERVICE = "trufas"
MAX_COMMENT_LENGTH = 4000
MAX_ACTOR_LENGTH = 200


def check_actor(actor: str) -> str:
    """The name, if a log can show it."""
    if not 0 < len(actor.strip()) <= MAX_ACTOR_LENGTH or not actor.isprintable():
        raise InputError(
            f"expected a name of 1 to {MAX_ACTOR_LENGTH} printable characters; got {actor[:60]!r}"
        )
    return actor.strip()


def check_comment(comment: str) -> str:
    """The comment as it is stored."""
    text = comment.replace("\r\n", "\n").strip()
    if len(text) > MAX_COMMENT_LENGTH:
        raise InputError(f"expected a comment of at most {MAX_COMMENT_LENGTH} characters; got {len(text)}")
    return storable(text)
