"""Signing in and out, and the page of one's own account."""

import secrets
import threading
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import APIRouter, Form, HTTPException, Request, Response

from trufas.console.context import Console, Context, FormNumber, Id, Me, Ticked
from trufas.console.errors import status_and_cause
from trufas.console.gate import SESSION_COOKIE, VISITOR_COOKIE, csrf_token, signed_out
from trufas.console.rendering import counted, redirect, render
from trufas.db import accounts
from trufas.db.attempts import begin_attempt, forget_attempts
from trufas.pipeline.errors import InputError

router = APIRouter(include_in_schema=False)
Text = Annotated[str, Form()]
FIRST_PAGE = "/week"
# Each check of a password takes 64 MiB.
_HASHING = threading.BoundedSemaphore(2)
_SPENT_LINK = "this link has been used or has expired; `trufas users link NAME` prints a new one"


@router.get("/sign-in")
def sign_in_page(request: Request, context: Context, link: str = "", next: str = FIRST_PAGE) -> Response:
    """Opening a link does not use it up, because chat programs open links by themselves."""
    if interrupted := getattr(request.state, "unsent", None):
        expired = HTTPException(401, "your sign-in has expired; what you entered is kept for after this")
        return _form(request, context, "", interrupted[0], error=expired, unsent=interrupted[1])
    return _form(request, context, link, next)


@router.post("/sign-in")
def sign_in(
    request: Request,
    context: Context,
    name: Text = "",
    password: Text = "",
    repeat: Text = "",
    link: Text = "",
    next: Text = FIRST_PAGE,
    unsent: Text = "",
) -> Response:
    try:
        if link:
            name = _use_link(context, link, name, _repeated(password, repeat))
        else:
            name = _check_password(request, context, name, password)
    except (HTTPException, InputError) as error:
        response = _form(request, context, link, next, name, error, unsent)
        response.headers.update(getattr(error, "headers", None) or {})
        return response
    secret = _open_session(request, context, name)
    response = redirect(next)
    if unsent:
        # It is shown and not carried out: it came without a valid token, so another site may have made it.
        action, fields = response.headers["location"], parse_qsl(unsent)
        response = render(request, "unsent.html", csrf=csrf_token(secret), action=action, fields=fields)
    return _signed_in(request, context, secret, response)


@router.post("/sign-out")
def sign_out(request: Request, context: Context) -> Response:
    context.read(accounts.close_session, request.cookies.get(SESSION_COOKIE, ""))
    return signed_out()


@router.get("/account")
def account_page(request: Request, context: Context, me: Me) -> Response:
    return _account(request, context, me)


@router.post("/account/password")
def change_password(
    request: Request,
    context: Context,
    me: Me,
    current: Text = "",
    password: Text = "",
    repeat: Text = "",
    revoke: Ticked = False,
) -> Response:
    try:
        _check_password(request, context, me.name, current)
        with _HASHING, context.store.session() as session:
            accounts.set_password(session, me.name, _repeated(password, repeat))
            tokens = [each.id for each in accounts.list_tokens(session, me.name) if revoke and each.active]
            for each in tokens:
                accounts.revoke_token(session, each, me.name)
    except (HTTPException, InputError) as error:
        status, cause = status_and_cause(error)
        return _account(request, context, me, status, problem=cause)
    revoked = f" Revoked {counted(len(tokens), 'token')}." if tokens else ""
    done = redirect("/account", f"Your password is changed, and your other browsers are signed out.{revoked}")
    return _signed_in(request, context, _open_session(request, context, me.name), done)


@router.post("/account/tokens")
def create_token(
    request: Request,
    context: Context,
    me: Me,
    label: Text = "",
    days: FormNumber = None,
    seen: FormNumber = None,
) -> Response:
    """The form says how many tokens its page had `seen`, so that reloading the answer makes no second one."""
    if not request.state.csrf:
        raise HTTPException(403, "a token cannot make another, which would outlive its revocation")
    if seen not in (None, len(context.read(accounts.list_tokens, me.name))):
        return redirect("/account", "No token was made, for one has been made since that form was drawn.")
    secret = context.read(accounts.create_token, me.name, label, days)
    return _account(request, context, me, secret=secret)


@router.post("/account/tokens/{token_id}/revoke")
def revoke_token(context: Context, me: Me, token_id: Id) -> Response:
    context.read(accounts.revoke_token, token_id, me.name)
    return redirect("/account", f"Token {token_id} is revoked.")


def _account(
    request: Request, context: Console, me: accounts.User, status: int = 200, **values: str
) -> Response:
    tokens = context.read(accounts.list_tokens, me.name)
    shown = {"secret": None, "shortest": accounts.MIN_PASSWORD_LENGTH} | values
    return render(request, "account.html", status, tokens=tokens[::-1], **shown)


def _form(
    request: Request,
    context: Console,
    link: str,
    next: str,
    name: str = "",
    error: Exception | None = None,
    unsent: str = "",
) -> Response:
    with context.store.session() as session:
        invitation = accounts.read_link(session, link) if link else None
        has_accounts = accounts.has_accounts(session)
    if link and invitation is None:
        error = HTTPException(403, _SPENT_LINK)
    status, problem = status_and_cause(error) if error else (200, None)
    visitor = request.cookies.get(VISITOR_COOKIE) or secrets.token_urlsafe(32)
    response = render(
        request,
        "sign_in.html",
        status,
        csrf=csrf_token(visitor),
        invitation=invitation,
        has_accounts=has_accounts,
        link=link,
        next=next,
        unsent=unsent,
        name=name,
        problem=problem,
        shortest=accounts.MIN_PASSWORD_LENGTH,
    )
    _set_cookie(request, context, response, VISITOR_COOKIE, visitor)
    return response


def _repeated(password: str, repeat: str) -> str:
    if password != repeat:
        raise InputError("the two passwords differ")
    return password


def _use_link(context: Console, link: str, name: str, password: str) -> str:
    with _HASHING, context.store.session() as session:
        # Only the holder of a live link gets as far as locking the accounts.
        owner = accounts.read_link(session, link) and accounts.use_link(session, link, name, password)
    if not owner:
        raise HTTPException(403, _SPENT_LINK)
    return owner


def _check_password(request: Request, context: Console, name: str, password: str) -> str:
    who = (request.client.host if request.client else "", accounts.folded(name)[:100])
    if wait_s := context.read(
        begin_attempt, *who, context.settings.sign_in_attempts, context.settings.sign_in_wait_s
    ):
        raise HTTPException(429, f"too many attempts; try again in {wait_s} s", {"Retry-After": str(wait_s)})
    with _HASHING, context.store.session() as session:
        user = accounts.check_password(session, name, password)
    if user is None:
        raise HTTPException(401, "wrong name or password")
    context.read(forget_attempts, *who)
    return user.name


def _open_session(request: Request, context: Console, name: str) -> str:
    with context.store.session() as session:
        accounts.close_session(session, request.cookies.get(SESSION_COOKIE, ""))
        return accounts.open_session(session, name, context.settings.session_hours)


def _signed_in(request: Request, context: Console, secret: str, response: Response) -> Response:
    _set_cookie(
        request, context, response, SESSION_COOKIE, secret, round(3600 * context.settings.session_hours)
    )
    return response


def _set_cookie(
    request: Request, context: Console, response: Response, name: str, value: str, age_s: int | None = None
) -> None:
    secure = request.url.scheme == "https" or context.settings.url().startswith("https:")
    response.set_cookie(name, value, max_age=age_s, httponly=True, samesite="lax", secure=secure)
