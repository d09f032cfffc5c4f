"""What a successful answer to a list says of each request. A proxy's sign-in page is a 200 too."""

import json
import re
from collections.abc import Collection
from http import HTTPStatus

from trufas.db.outbox.messages import Receipt
from trufas.flows.sending.attempt import MAX_REASON_LENGTH, Undelivered

_HTML = re.compile(r"<(!doctype html|html|head|body|form|meta|script|title|div|p|a|h[1-6])\b", re.IGNORECASE)
_PLAIN_OK = ("", "ok")


def read_reply(host: str, status: int, body: bytes, keys: Collection[str]) -> Receipt:
    """No body, `OK` or JSON acknowledges a list, but for the keys in its `refused`. Other text does not.

    Raises:
        Undelivered: It is a web page, or JSON that is broken or refuses what the list does not hold.
    """

    def unreadable(what: str) -> Undelivered:
        return Undelivered(f"{host} answered {status} with {what}", may_have_arrived=True)

    is_final, text = status != HTTPStatus.ACCEPTED, body.decode("utf-8-sig", "replace").strip()
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        if _HTML.search(text):
            raise unreadable("a web page, such as one for signing in") from None
        if text.startswith(("{", "[", '"')):
            raise unreadable("JSON that does not parse") from None
        return Receipt(host, is_final and text.lower().rstrip(".!") in _PLAIN_OK)
    refused = (answer.get("refused") if isinstance(answer, dict) else None) or {}
    if isinstance(refused, list):
        refused = dict.fromkeys(map(str, refused), "no reason given")
    if not isinstance(refused, dict) or not refused.keys() <= set(keys):
        raise unreadable(f"a refusal of no key of the list: {str(refused)[:MAX_REASON_LENGTH]}")
    return Receipt(host, is_final, {key: str(why)[:MAX_REASON_LENGTH] for key, why in refused.items()})
