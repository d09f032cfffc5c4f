"""The ways out: a folder, a signed webhook and e-mail. No error raised here holds a secret."""

import hashlib
import hmac
import json
import logging
import os
import smtplib
import ssl
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from email.message import EmailMessage
from email.utils import formatdate
from pathlib import Path
from typing import Any

import httpx
from pydantic import SecretStr

from trufas.db.disk import sync_folder
from trufas.db.outbox import Receipt
from trufas.db.request_settings import NoticeSettings

_MAX_REPLY_BYTES = 1 << 20
_MAX_REASON_LENGTH = 300
# Besides 5xx, the answers that mean "not now". 409 is "still working on this key".
_PASSING_STATUSES = {408, 409, 425, 429}
_SENDER = "trufas-sender"

# httpx logs each URL, and a webhook's may hold its token.
logging.getLogger("httpx").addFilter(lambda record: record.threadName != _SENDER)


class Undelivered(Exception):
    """An attempt failed.

    Attributes:
        final: Trying again would not help until a person has changed something.
        stalled: The receiver never answered, so other messages for it had better wait too.
        wait_s: How long the receiver asked to be left alone.
    """

    def __init__(
        self, cause: str, *, final: bool = False, stalled: bool = False, wait_s: float = 0.0
    ) -> None:
        super().__init__(cause)
        self.final, self.stalled, self.wait_s = final, stalled, wait_s


def draft_of(path: Path) -> Path:
    """The hidden file that becomes `path`."""
    return path.with_name(f".{path.name}.part")


def write_draft(path: Path, content: bytes) -> None:
    """Put a file's whole content on disk, under a name that no reader takes."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        sync_folder(path.parent)
    except OSError as error:
        raise Undelivered(f"cannot write in {path.parent}: {error.strerror}") from error


def reveal_draft(path: Path) -> Receipt:
    """Give a draft its name. If it is gone, an earlier attempt did so, and the file may have been taken."""
    try:
        # Listing fails for a folder that is not there, as when its disk is not mounted.
        if draft_of(path) in path.parent.iterdir():
            draft_of(path).replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise Undelivered(f"cannot write in {path.parent}: {error.strerror}") from error
    return Receipt(str(path))


def post(
    url: SecretStr, secret: SecretStr | None, key: str, payload: Mapping[str, Any], timeout_s: float
) -> Receipt:
    """Post JSON under an idempotency key. Every attempt has the same body. Redirects are not followed."""
    body, stamp = json.dumps(payload, sort_keys=True).encode(), str(int(time.time()))
    headers = {"Content-Type": "application/json", "Idempotency-Key": key, "Trufas-Timestamp": stamp}
    if secret:
        signed = hmac.new(secret.get_secret_value().encode(), f"{stamp}.".encode() + body, hashlib.sha256)
        headers["Trufas-Signature"] = f"sha256={signed.hexdigest()}"
    try:
        address = httpx.URL(url.get_secret_value())
    except httpx.InvalidURL:
        raise Undelivered("the webhook's URL is not valid", final=True) from None
    host = f"{address.scheme}://{address.netloc.decode()}"

    def exchange() -> Receipt:
        # A proxy named in the environment is for other machines.
        local = address.host in ("localhost", "127.0.0.1", "::1")
        deadline, reply = time.monotonic() + timeout_s, b""
        try:
            with (
                httpx.Client(timeout=timeout_s, trust_env=not local) as client,
                client.stream("POST", address, content=body, headers=headers) as response,
            ):
                _check_status(response, host)
                for chunk in response.iter_bytes():
                    reply += chunk
                    if len(reply) > _MAX_REPLY_BYTES or time.monotonic() > deadline:
                        break
        except httpx.TimeoutException:
            raise TimeoutError from None
        except httpx.HTTPError as error:
            raise Undelivered(f"{host}: {error or type(error).__name__}") from None
        return Receipt(host, response.status_code != httpx.codes.ACCEPTED, _refusals(reply))

    return _within(timeout_s, host, exchange)


def _check_status(response: httpx.Response, host: str) -> None:
    if response.is_success:
        return
    status, wait = response.status_code, response.headers.get("Retry-After", "")
    raise Undelivered(
        f"{host} answered {status} {httpx.codes.get_reason_phrase(status)}".strip(),
        final=not (response.is_server_error or status in _PASSING_STATUSES),
        wait_s=float(wait) if wait.isdecimal() else 0.0,
    )


def _refusals(reply: bytes) -> dict[str, str]:
    """What a reply of the form `{"refused": {KEY: REASON}}` refuses. Any other refuses nothing."""
    try:
        return {key: str(why)[:_MAX_REASON_LENGTH] for key, why in json.loads(reply)["refused"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def mail(settings: NoticeSettings, key: str, subject: str, text: str, timeout_s: float) -> Receipt:
    """Send plain text. Every attempt has the same Message-ID, by which mail programs drop a repeat."""
    letter = EmailMessage()
    letter["From"], letter["To"] = settings.email_from, ", ".join(settings.email_to)
    letter["Subject"], letter["Date"] = " ".join(subject.split()), formatdate(usegmt=True)
    letter["Message-ID"], letter["Auto-Submitted"] = f"<{key}@trufas>", "auto-generated"
    letter.set_content(text, cte="quoted-printable")
    host, port = settings.smtp_host, settings.smtp_port

    def exchange() -> Receipt:
        try:
            if settings.smtp_security == "tls":
                context = ssl.create_default_context()
                server: smtplib.SMTP = smtplib.SMTP_SSL(host, port, timeout=timeout_s, context=context)
            else:
                server = smtplib.SMTP(host, port, timeout=timeout_s)
            with server:
                if settings.smtp_security == "starttls":
                    server.starttls(context=ssl.create_default_context())
                if settings.smtp_user and settings.smtp_password:
                    server.login(settings.smtp_user, settings.smtp_password.get_secret_value())
                refused = server.send_message(letter)
        except UnicodeError:
            raise Undelivered(
                f"{host}:{port}: the host, user or password cannot be encoded", final=True
            ) from None
        except OSError as error:
            final = getattr(error, "smtp_code", 0) >= 500 or isinstance(error, smtplib.SMTPNotSupportedError)
            raise Undelivered(f"{host}:{port}: {str(error)[:_MAX_REASON_LENGTH]}", final=final) from None
        reached = ", ".join(each for each in settings.email_to if each not in refused)
        return Receipt(reached + (f" (refused: {', '.join(refused)})" if refused else ""))

    return _within(timeout_s, f"{host}:{port}", exchange)


def _within(timeout_s: float, host: str, exchange: Callable[[], Receipt]) -> Receipt:
    """Sockets time out on silence only. This also ends the wait for a receiver that answers drop by drop."""
    outcome: Future[Receipt] = Future()

    def run() -> None:
        try:
            outcome.set_result(exchange())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=_SENDER, daemon=True).start()
    try:
        return outcome.result(timeout_s)
    except TimeoutError:
        raise Undelivered(f"{host} did not answer within {timeout_s:g} s", stalled=True) from None
