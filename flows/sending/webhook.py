"""To a webhook, signed and under an idempotency key."""

import hashlib
import hmac
import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import httpx
from pydantic import SecretStr

from trufas.db.outbox.messages import Receipt
from trufas.flows.sending.attempt import SENDER_THREAD, Undelivered, within
from trufas.flows.sending.reply import read_reply

_MAX_REPLY_BYTES = 1 << 20
# Besides 5xx, the answers that mean "not now". 409 is "still working on this key".
_PASSING_STATUSES = {408, 409, 425, 429}
# Besides a server's errors, those after which it may have applied the list. 303 is "done, see there".
_UNCLEAR_STATUSES = {303, 409}

# httpx logs each URL, and a webhook's may hold its token.
logging.getLogger("httpx").addFilter(lambda record: record.threadName != SENDER_THREAD)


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
            connected = not isinstance(error, httpx.ConnectError)
            raise Undelivered(
                f"{host}: {error or type(error).__name__}", may_have_arrived=connected
            ) from None
        if "requests" not in payload:
            return Receipt(host)
        return read_reply(host, response.status_code, reply, [each["key"] for each in payload["requests"]])

    return within(timeout_s, host, exchange)


def _check_status(response: httpx.Response, host: str) -> None:
    if response.is_success:
        return
    status = response.status_code
    raise Undelivered(
        f"{host} answered {status} {httpx.codes.get_reason_phrase(status)}".strip(),
        final=not (response.is_server_error or status in _PASSING_STATUSES),
        wait_s=_asked_wait_s(response.headers),
        may_have_arrived=status in _UNCLEAR_STATUSES or (response.is_server_error and status != 503),
    )


def _asked_wait_s(headers: httpx.Headers) -> float:
    """Retry-After, as seconds or as a date. A date is by the receiver's own clock, if it shows that."""

    def moment(name: str) -> float | None:
        parts = parsedate_tz(headers.get(name, ""))
        return mktime_tz(parts) if parts else None

    with suppress(ValueError, OverflowError):
        if until := moment("Retry-After"):
            return max(until - (moment("Date") or time.time()), 0.0)
        return max(0.0, float(headers.get("Retry-After", 0)))
    return 0.0
