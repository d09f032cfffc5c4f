"""Templates, and what all pages share. Jinja escapes every value, so users' text stays text."""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Generic, Self, TypeVar
from urllib.parse import parse_qsl, quote, unquote, urlencode

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from trufas.db.models.reviews import Reason
from trufas.pipeline.results import provisional_note
from trufas.words import chance, error_digits, in_weeks

Row = TypeVar("Row")
MISSING = "–"
NOTICE_COOKIE, UNDO_COOKIE = "trufas_notice", "trufas_undo"
# A cookie holds 4 kB.
MOST_UNDONE = 200
_HERE = Path(__file__).parent
# Pages that need no sign-in cannot fetch the style sheet, so they carry it.
_STYLES = (_HERE / "static" / "console.css").read_text("utf-8")
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")


def _allowed(style: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()}'"


# Plotly adds its rules to an empty <style> element.
CONTENT_SECURITY_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_allowed(_STYLES)} {_allowed('')}; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


@cache
def static_files() -> dict[str, Path]:
    """Every file that `/static/` serves, by name."""
    plotly = find_spec("plotly")
    assert plotly is not None
    assert plotly.origin is not None
    own = {path.name: path for path in (_HERE / "static").iterdir()}
    return own | {"plotly.min.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


@cache
def static_url(name: str) -> str:
    """An address that changes with the file, so that browsers may keep it for ever."""
    return f"/static/{name}?v={hashlib.sha256(static_files()[name].read_bytes()).hexdigest()[:12]}"


@cache
def plotly_style_ids() -> list[str]:
    """Plotly inlines its maps' styles, which our policy refuses, unless it finds elements with these ids."""
    return re.findall(
        r'getElementById\("([0-9a-f]{64})"\)', static_files()["plotly.min.js"].read_text("utf-8")
    )


def url(path: str, *queries: dict[str, Any], **query: object) -> str:
    """A path with a query, less its empty values. Later values overrule earlier ones."""
    merged = {name: value for each in (*queries, query) for name, value in each.items()}
    given = {name: value for name, value in merged.items() if value not in (None, "", False)}
    return f"{path}?{urlencode(given)}" if given else path


def number(value: float | None, digits: int = 0) -> str:
    """A figure that may be unknown."""
    return MISSING if value is None else f"{value:,.{digits}f}".replace(",", "\u202f")


def moment(value: datetime | None) -> str:
    """A time in UTC, to the minute."""
    return MISSING if value is None else f"{value:%Y-%m-%d %H:%M}"


def words(value: object) -> str:
    """A state or other identifier of ours, as it is spoken."""
    return MISSING if value is None else str(value).replace("follow_up", "follow-up").replace("_", " ")


def counted(count: int, noun: str) -> str:
    """A count and its noun."""
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """A message of the store, which starts in lower case, as a sentence."""
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


@dataclass(frozen=True)
class Page(Generic[Row]):
    """One page of a list. `number` counts from 1, and `start` is the rows before it."""

    rows: Sequence[Row]
    number: int
    last: int
    start: int
    total: int

    @classmethod
    def of(cls, rows: Sequence[Row], number: int, size: int) -> Self:
        """The page of that number, or the last one if the list has shrunk."""
        last = max(math.ceil(len(rows) / size), 1)
        start = (min(number, last) - 1) * size
        return cls(rows[start : start + size], min(number, last), last, start, len(rows))


TEMPLATES = Environment(
    loader=FileSystemLoader(_HERE / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters.update(
    number=number,
    moment=moment,
    words=words,
    counted=counted,
    sentence=sentence,
    provisional_note=provisional_note,
    chance=partial(chance, unknown=MISSING),
    in_weeks=in_weeks,
)
TEMPLATES.globals.update(
    url=url,
    static_url=static_url,
    plotly_style_ids=plotly_style_ids,
    inline_styles=Markup(_STYLES),
    version=version("trufas"),
    missing=MISSING,
    reasons=Reason,
    error_digits=error_digits,
)


def wants_page(request: Request) -> bool:
    """Whether a person is looking. The API answers in JSON even then."""
    return "text/html" in request.headers.get("accept", "") and not request.scope["path"].startswith("/api/")


def is_from_here(request: Request, host: str) -> bool:
    """Whether a host that the browser names is ours. Behind a proxy, the request's own may not be."""
    public = request.app.state.console.settings.public_url
    return host in (request.url.netloc, public and public.split("/")[2])


def render(request: Request, template: str, status: int = 200, /, **values: object) -> Response:
    """A page. It shows the notice that the last redirect left, once."""
    query: dict[str, Any] = dict(request.query_params)
    # A record's own field overrules the one in its address.
    if values.get("field"):
        query["field"] = values["field"]
    shared = {
        "user": getattr(request.state, "user", None),
        "csrf": getattr(request.state, "csrf", ""),
        "path": request.scope["path"],
        "query": query,
        "here": url(request.scope["path"], query),
        "field": query.get("field") or None,
        "notice": unquote(request.cookies.get(NOTICE_COOKIE, "")),
        "undo": re.findall(r"\d+:\d+", request.cookies.get(UNDO_COOKIE, "")),
        "problem": None,
    }
    response = HTMLResponse(TEMPLATES.get_template(template).render(shared | values), status)
    if shared["notice"]:
        response.delete_cookie(NOTICE_COOKIE)
        response.delete_cookie(UNDO_COOKIE)
    return response


def numbers(plots: Mapping[str, Any]) -> Response:
    """What a script draws. Python's own encoder takes five times as long over a history."""
    return Response(to_json(plots, inf_nan_mode="null"), media_type="application/json")


def local(target: str) -> str:
    """The address if it is within the console, or else the queue's."""
    return target if _LOCAL_PATH.fullmatch(target) else "/"


def field_in(address: str) -> str | None:
    """The field that one of our addresses keeps to, if any."""
    return dict(parse_qsl(address.partition("#")[0].partition("?")[2])).get("field")


def redirect(target: str, notice: str = "", undo: Sequence[str] = ()) -> Response:
    """Send the browser on within the console, with a line for the next page and decisions to `undo` there."""
    response = RedirectResponse(local(target), 303)
    if notice:
        response.set_cookie(NOTICE_COOKIE, quote(notice[:300]), max_age=30, httponly=True, samesite="strict")
        offered = "|".join(undo) if len(undo) <= MOST_UNDONE else ""
        response.set_cookie(UNDO_COOKIE, offered, max_age=30, httponly=True, samesite="strict")
    return response


def tabs(views: Mapping[Any, Sequence[Any]], view: str, number: int, size: int) -> dict[str, Any]:
    """For a list with a tab for each view: the open `view`, each one's `counts`, the `page`."""
    counts = {name: len(rows) for name, rows in views.items()}
    return {"view": view, "counts": counts, "page": Page.of(views[view], number, size)}


def by_state(rows: Sequence[Any], states: Iterable[str]) -> dict[str, Sequence[Any]]:
    """The views of all rows, and of those in each state."""
    return {"all": rows} | {state: [row for row in rows if row.state is state] for state in states}
