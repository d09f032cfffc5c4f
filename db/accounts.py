"""Accounts, and the secrets by which they are known: passwords, sessions, API tokens and one-time links."""

import hashlib
import re
import secrets
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import ColumnElement, delete, func, or_, select, text, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from trufas.db.engine.rows import Listed
from trufas.db.engine.store import NotFound, database_time
from trufas.db.logs import SERVICE
from trufas.db.models.accounts import Account, Credential, CredentialKind, Role
from trufas.pipeline.errors import InputError

MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH = 10, 1000
MAX_LABEL_LENGTH = 100
# Lets a person, or a scanner of leaked secrets, tell what a token is.
TOKEN_PREFIX = "trufas_"
# A token's last use is written this seldom, so that reading stays reading.
_LAST_USE_STEP = timedelta(minutes=1)
_NAME = re.compile(r"[^\W_][\w.@+-]{0,59}")
_HASHER = PasswordHasher()
_LIVE = Credential.revoked_at.is_(None) & or_(
    Credential.expires_at.is_(None), Credential.expires_at > func.clock_timestamp()
)


@dataclass(frozen=True)
class User:
    """Who is asking."""

    name: str
    role: Role

    @property
    def is_operator(self) -> bool:
        """Whether they may change anything."""
        return self.role is Role.OPERATOR


@dataclass(frozen=True, kw_only=True)
class AccountRow(Listed):
    """An account as lists show it."""

    name: str
    role: Role
    has_password: bool
    created_at: datetime
    disabled_at: datetime | None


@dataclass(frozen=True, kw_only=True)
class TokenRow(Listed):
    """An API token as lists show it, without its secret. It is `active` until it expires or is revoked."""

    id: int
    user: str
    label: str
    active: bool
    created_at: datetime
    expires_at: datetime | None
    last_used_at: datetime | None
    revoked_at: datetime | None


@dataclass(frozen=True)
class Invitation:
    """What a one-time link offers: a new password for `name`, or with no name the first account."""

    name: str | None


def folded(name: str) -> str:
    """The one spelling of a name: `Ana` and `ana` must not be two people in a log."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def has_accounts(session: Session) -> bool:
    """Whether the first account has been made."""
    return session.scalar(select(Account.id).limit(1)) is not None


def list_accounts(session: Session) -> list[AccountRow]:
    """Every account, by name."""
    return [
        AccountRow(
            name=each.name,
            role=each.role,
            has_password=each.password_hash is not None,
            created_at=each.created_at,
            disabled_at=each.disabled_at,
        )
        for each in session.scalars(select(Account).order_by(Account.name))
    ]


def add_account(session: Session, name: str, role: Role, password: str | None = None) -> User:
    """Make an account. Without a password it can use tokens, or choose one through a link."""
    if not _NAME.fullmatch(folded(name)):
        raise InputError(
            "expected a name of up to 60 letters, digits and . @ + - _ that starts with a letter or a digit; "
            f"got {name[:80]!r}"
        )
    if folded(name) == SERVICE:
        raise InputError(f"{SERVICE!r} is the service's own name in the logs; choose another")
    hashed = None if password is None else _hashed(password)
    adding = insert(Account).values(name=folded(name), role=role, password_hash=hashed)
    if session.scalar(adding.on_conflict_do_nothing().returning(Account.id)) is None:
        raise InputError(f"there is an account {folded(name)!r} already")
    return User(folded(name), role)


def set_role(session: Session, name: str, role: Role) -> None:
    """Change a role. Open sessions and tokens have the new one from their next request."""
    _find(session, name).role = role


def set_password(session: Session, name: str, password: str) -> None:
    """Change a password, which ends the account's sessions and links. Its tokens go on."""
    account = _find(session, name)
    account.password_hash = _hashed(password)
    _revoke_all(session, account, CredentialKind.SESSION, CredentialKind.LINK)


def disable_account(session: Session, name: str) -> None:
    """Shut an account out, and revoke its sessions, links and tokens for good."""
    account = _find(session, name)
    account.disabled_at = account.disabled_at or database_time(session)
    _revoke_all(session, account, *CredentialKind)


def enable_account(session: Session, name: str) -> None:
    """Let a disabled account sign in again."""
    _find(session, name).disabled_at = None


def check_password(session: Session, name: str, password: str) -> User | None:
    """The user, if this is their password. It takes as long whether or not the name exists."""
    account = _named(session, name)
    stored = account.password_hash if account and account.disabled_at is None else None
    try:
        _HASHER.verify(stored or _decoy_hash(), _encoded(password))
    except VerificationError:
        return None
    assert account is not None
    if stored and _HASHER.check_needs_rehash(stored):
        account.password_hash = _HASHER.hash(_encoded(password))
    return User(account.name, account.role)


def open_session(session: Session, name: str, hours: float) -> str:
    """The secret of a new browser session."""
    session.execute(delete(Credential).where(Credential.kind != CredentialKind.TOKEN, ~_LIVE))
    return _issue(session, _enabled(session, name), CredentialKind.SESSION, hours)


def close_session(session: Session, secret: str) -> None:
    """Sign a browser out."""
    session.execute(delete(Credential).where(_matches(secret, CredentialKind.SESSION)))


def identify(session: Session, secret: str, kind: CredentialKind) -> User | None:
    """Whose live session or token this is."""
    query = select(Credential, Account, func.clock_timestamp()).join(Account)
    found = session.execute(query.where(_matches(secret, kind), Account.disabled_at.is_(None))).first()
    if found is None:
        return None
    credential, account, now = found
    last = credential.last_used_at
    if kind is CredentialKind.TOKEN and (last is None or now - last > _LAST_USE_STEP):
        credential.last_used_at = now
    return User(account.name, account.role)


def create_token(session: Session, name: str, label: str = "", days: float | None = None) -> str:
    """The secret of a new API token, which acts with its account's role. It cannot be read again."""
    if len(label) > MAX_LABEL_LENGTH or not label.isprintable():
        raise InputError(f"expected a label of up to {MAX_LABEL_LENGTH} printable characters")
    if days is not None and not 0 < days <= 36500:
        raise InputError(f"expected a life of over 0 and up to 36500 days; got {days}")
    return _issue(session, _enabled(session, name), CredentialKind.TOKEN, days and 24 * days, label)


def list_tokens(session: Session, name: str | None = None) -> list[TokenRow]:
    """The API tokens of one account or of all, oldest first."""
    query = (
        select(Credential.id, Account.name.label("user"), Credential.label, _LIVE.label("active"))
        .add_columns(Credential.created_at, Credential.expires_at)
        .add_columns(Credential.last_used_at, Credential.revoked_at)
        .join_from(Credential, Account)
        .where(Credential.kind == CredentialKind.TOKEN)
        .order_by(Credential.id)
    )
    if name is not None:
        query = query.where(Account.id == _find(session, name).id)
    return [TokenRow(**row._asdict()) for row in session.execute(query)]


def revoke_token(session: Session, token_id: int, owner: str | None = None) -> None:
    """End a token. With an owner, only one of theirs."""
    if token_id not in {token.id for token in list_tokens(session, owner)}:
        raise NotFound(f"no token {token_id}")
    live = update(Credential).where(Credential.id == token_id, Credential.revoked_at.is_(None))
    session.execute(live.values(revoked_at=func.clock_timestamp()))


def create_link(session: Session, name: str | None, hours: float) -> str:
    """The secret of a one-time link that sets this account's password, or with no name makes the first."""
    if name is None:
        if has_accounts(session):
            raise InputError("the first account exists, so a link needs an account's name")
        return _issue(session, None, CredentialKind.LINK, hours)
    account = _enabled(session, name)
    _revoke_all(session, account, CredentialKind.LINK)
    return _issue(session, account, CredentialKind.LINK, hours)


def read_link(session: Session, secret: str) -> Invitation | None:
    """What a link offers, without using it up. None for one that is used, expired or unknown."""
    query = select(Account.name).select_from(Credential).outerjoin(Account)
    found = session.execute(query.where(_matches(secret, CredentialKind.LINK))).first()
    if found is None or (found.name is None and has_accounts(session)):
        return None
    return Invitation(found.name)


def use_link(session: Session, secret: str, name: str, password: str) -> str | None:
    """Take up a link's offer, and return the account's name. `name` counts only for the first account."""
    # Two visitors at once, with one link or with two for the first account, must not both get in.
    session.execute(text("LOCK TABLE accounts IN SHARE ROW EXCLUSIVE MODE"))
    invitation = read_link(session, secret)
    if invitation is None:
        return None
    if invitation.name is None:
        return add_account(session, name, Role.OPERATOR, password).name
    set_password(session, invitation.name, password)
    return invitation.name


def _named(session: Session, name: str) -> Account | None:
    if not _NAME.fullmatch(folded(name)):
        return None
    return session.scalar(select(Account).where(Account.name == folded(name)))


def _find(session: Session, name: str) -> Account:
    account = _named(session, name)
    if account is None:
        raise NotFound(f"no account {name!r}; `trufas users list` shows them")
    return account


def _enabled(session: Session, name: str) -> Account:
    account = _find(session, name)
    if account.disabled_at is not None:
        raise InputError(f"the account {account.name!r} is disabled")
    return account


def _issue(
    session: Session, account: Account | None, kind: CredentialKind, hours: float | None, label: str = ""
) -> str:
    secret = (TOKEN_PREFIX if kind is CredentialKind.TOKEN else "") + secrets.token_urlsafe(32)
    session.execute(
        insert(Credential).values(
            account_id=account.id if account else None,
            kind=kind,
            digest=_digest(secret),
            label=label,
            expires_at=None if hours is None else func.clock_timestamp() + timedelta(hours=hours),
        )
    )
    return secret


def _revoke_all(session: Session, account: Account, *kinds: CredentialKind) -> None:
    theirs = update(Credential).where(Credential.account_id == account.id, Credential.kind.in_(kinds), _LIVE)
    session.execute(theirs.values(revoked_at=func.clock_timestamp()))


def _matches(secret: str, kind: CredentialKind) -> ColumnElement[bool]:
    return (Credential.digest == _digest(secret)) & (Credential.kind == kind) & _LIVE


def _digest(secret: str) -> bytes:
    # With 256 random bits there is nothing to guess, so a fast hash is enough.
    return hashlib.sha256(_encoded(secret)).digest()


def _encoded(secret: str) -> bytes:
    """Keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFKC", secret).encode("utf-8", "surrogatepass")


def _hashed(password: str) -> str:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise InputError(
            f"expected a password of {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters; "
            f"got {len(password)}"
        )
    return _HASHER.hash(_encoded(password))


@cache
def _decoy_hash() -> str:
    return _HASHER.hash(secrets.token_bytes())
