"""The one gate that every request passes. A new route is closed unless it is named here."""

import asyncio
import hashlib
import hmac
from dataclasses import dataclass
from urllib.parse import parse_qs, parse_qsl, urlencode

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trufas.console.errors import error_response
from trufas.console.rendering import CONTENT_SECURITY_POLICY, is_from_here, local, redirect, wants_page
from trufas.db.accounts import User, identify
from trufas.db.engine.store import Store, StoreError
from trufas.db.models.accounts import CredentialKind
from trufas.settings.console import ConsoleSettings

OPEN_PATHS = frozenset({"/healthz", "/sign-in"})
SESSION_COOKIE = "trufas_session"
# Before there is a session, the sign-in form's CSRF token is tied to this.
VISITOR_COOKIE = "trufas_visitor"
BODY_TIMEOUT_S = 30
SECURITY_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_READING = frozenset({"GET", "HEAD"})


def csrf_token(cookie: str) -> str:
    """What a form must send beside this cookie. Another site can send the cookie, but cannot read it."""
    return hmac.new(cookie.encode(), b"csrf", hashlib.sha256).hexdigest()


def signed_out() -> Response:
    """The answer that makes a browser forget its session."""
    response = redirect("/sign-in", "You have signed out.")
    response.delete_cookie(SESSION_COOKIE)
    return response


class _Interrupted(Exception):
    """The address and the fields of a form whose sign-in had expired."""


@dataclass(frozen=True)
class Gate:
    """ASGI middleware: sign-in, role, body size and CSRF, in that order, before any route sees a request."""

    app: ASGIApp
    store: Store
    settings: ConsoleSettings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
                # The router's own redirects name the host that was asked, which a proxy may have replaced.
                if (target := headers.get("location", "")).startswith(base := str(request.base_url)):
                    headers["location"] = local(f"/{target.removeprefix(base)}")
            await send(message)

        request = Request(scope, receive)
        try:
            body = await self._admit(request)
        except _Interrupted as form:
            request.state.unsent = form.args
            asking = {**scope, "method": "GET", "path": "/sign-in", "query_string": b""}
            return await self.app(asking, receive, send_with_headers)
        except (HTTPException, StoreError) as refusal:
            return await _refused(request, refusal)(scope, receive, send_with_headers)
        except ClientDisconnect:
            return None
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self.app(scope, replay, send_with_headers)

    async def _admit(self, request: Request) -> bytes:
        """The body of a request that may go on."""
        path, changes = request.scope["path"], request.method not in _READING
        if path in OPEN_PATHS:
            cookie = request.cookies.get(VISITOR_COOKIE, "")
        else:
            try:
                user, cookie = await run_in_threadpool(self._identify, request)
            except HTTPException:
                await self._keep_form(request)
                raise
            request.state.user, request.state.csrf = user, cookie and csrf_token(cookie)
            if changes and not user.is_operator and path != "/sign-out":
                raise HTTPException(403, f"{user.name} is a viewer, and only operators can change anything")
        if b"%00" in request.scope["query_string"]:
            raise HTTPException(400, "the address holds a NUL character, which no name does")
        if not changes:
            return b""
        body = await self._read_body(request)
        # A page that was drawn before the last sign-in has a stale token, and must still sign out.
        if _is_own_sign_out(request):
            return body
        # No browser adds a token by itself, so a request with one cannot be forged.
        if request.headers.get("authorization", "")[:7].lower() != "bearer " or path in OPEN_PATHS:
            _check_csrf(request, body, cookie)
        return body

    async def _keep_form(self, request: Request) -> None:
        """Have the sign-in page carry a form of our own pages. None with a password is sent back."""
        path, ours = (
            request.scope["path"],
            request.headers.get("sec-fetch-site", "same-origin") == "same-origin",
        )
        if (
            request.method == "POST"
            and ours
            and wants_page(request)
            and not path.startswith(("/account", "/sign"))
        ):
            sent = parse_qsl((await self._read_body(request)).decode("latin-1"))
            if "csrf" in dict(sent):
                raise _Interrupted(_address(request), urlencode([pair for pair in sent if pair[0] != "csrf"]))

    def _identify(self, request: Request) -> tuple[User, str]:
        """The user, and their session's cookie unless they sent a token."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        cookie = "" if scheme.lower() == "bearer" else request.cookies.get(SESSION_COOKIE, "")
        secret = token.strip() if scheme.lower() == "bearer" else cookie
        user = None
        if secret:
            with self.store.session() as session:
                user = identify(session, secret, CredentialKind.SESSION if cookie else CredentialKind.TOKEN)
        if user is None:
            advice = "sign in, or send `Authorization: Bearer TOKEN` with one from `trufas tokens create`"
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})
        return user, cookie

    async def _read_body(self, request: Request) -> bytes:
        body = b""
        try:
            async with asyncio.timeout(BODY_TIMEOUT_S):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > self.settings.max_body_bytes:
                        raise HTTPException(413, f"a request may hold {self.settings.max_body_bytes} bytes")
        except TimeoutError:
            raise HTTPException(408, f"the request did not arrive within {BODY_TIMEOUT_S} s") from None
        return body


def _check_csrf(request: Request, body: bytes, cookie: str) -> None:
    sent = parse_qs(body.decode("latin-1")).get("csrf", [""])[0]
    # Cookies know no ports, so another program on this host could plant one. The browser tells on it.
    foreign = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
    if foreign or not cookie or not hmac.compare_digest(sent.encode(), csrf_token(cookie).encode()):
        raise HTTPException(
            403, "this form is stale or came from another site; reload its page and try again"
        )


def _is_own_sign_out(request: Request) -> bool:
    """Whether the browser vouches that our own page sent it. Over plain HTTP it names only the origin."""
    headers, path = request.headers, request.scope["path"]
    is_ours = is_from_here(request, headers.get("origin", "").partition("://")[2])
    site = headers.get("sec-fetch-site", "same-origin" if is_ours else "")
    return (request.method, path, site) == ("POST", "/sign-out", "same-origin")


def _address(request: Request) -> str:
    return request.scope["path"] + (f"?{request.url.query}" if request.url.query else "")


def _refused(request: Request, refusal: Exception) -> Response:
    # Even while the database is away, the browser can forget its session.
    if _is_own_sign_out(request):
        return signed_out()
    if isinstance(refusal, HTTPException) and refusal.status_code == 401 and wants_page(request):
        wanted = _address(request)
        returning = request.method in _READING and wanted != "/"
        return RedirectResponse("/sign-in" + (f"?{urlencode({'next': wanted})}" if returning else ""), 303)
    return error_response(request, refusal)
