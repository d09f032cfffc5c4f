"""A failure as a status with its cause: a page for a browser, and `{"detail": ...}` for anything else."""

import logging
from http import HTTPStatus
from urllib.parse import urlsplit, urlunsplit

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from trufas.console.rendering import field_in, is_from_here, render, wants_page
from trufas.console.typed import in_the_forms_words
from trufas.db.engine.bulk import storable
from trufas.db.engine.store import NotFound, StoreError
from trufas.pipeline.errors import InputError, TrufasError

EXPECTED = (HTTPException, RequestValidationError, TrufasError)
_ADVICE = {
    403: ("Not allowed", "Nothing has changed."),
    404: ("Not found", "Check the address, or look for the star."),
    409: ("That no longer fits", "Nothing has changed. Go back and reload to see how things stand."),
    422: ("That cannot be used", "Nothing has changed. Go back and mend it."),
    500: ("The console failed", "Nothing was lost. Tell whoever runs the service what you did, and when."),
    503: ("The database is away", "Nothing was lost. On the server, `trufas status` says what is wrong."),
}
_log = logging.getLogger(__name__)


def status_and_cause(error: Exception) -> tuple[int, str]:
    """The HTTP status of an error, and what its user may be told."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 422, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    if isinstance(error, StoreError):
        # The message names the database's host, and this client may not have signed in.
        _log.warning("%s", error)
        return 503, "the database cannot be reached; try again shortly"
    if isinstance(error, NotFound):
        return 404, str(error)
    if isinstance(error, InputError):
        return 422, str(error)
    if isinstance(error, TrufasError):
        return 409, str(error)
    return 500, "the console failed; the server's log has the cause"


def error_response(request: Request, error: Exception) -> Response:
    """The answer to a request that failed."""
    status, cause = status_and_cause(error)
    if isinstance(error, RequestValidationError) and not request.scope["path"].startswith("/api/"):
        cause = in_the_forms_words(error.errors())
    if wants_page(request):
        title, advice = _ADVICE.get(status, (HTTPStatus(status).phrase, "Nothing has changed."))
        # The page that led here, where the browser says that it was one of ours.
        came = urlsplit(request.headers.get("referer", ""))
        earlier = is_from_here(request, came.netloc) and not came.path.startswith(("//", "/\\"))
        response = render(
            request,
            "error.html",
            status,
            field=field_in(came.geturl()) if earlier else None,
            title=title,
            advice=advice,
            status=status,
            cause=storable("no page has this address" if cause == "Not Found" else cause),
            earlier=earlier and urlunsplit(("", "", *came[2:])),
        )
    else:
        response = JSONResponse({"detail": storable(cause)}, status)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response
