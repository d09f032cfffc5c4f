"""The console as an ASGI application."""

import gc
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

import numpy as np
from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from trufas.console.api import alarms as api_alarms
from trufas.console.api import corrections as api_corrections
from trufas.console.api import requests as api_requests
from trufas.console.api import stars as api_stars
from trufas.console.api.schemas import Error
from trufas.console.context import Console
from trufas.console.errors import EXPECTED, error_response
from trufas.console.gate import SECURITY_HEADERS, Gate
from trufas.console.pages import (
    alarms,
    corrections,
    deliveries,
    fields,
    follow_ups,
    outbox,
    queue,
    requests,
    runs,
    service,
    sign_in,
    stars,
    week,
)
from trufas.console.pages.places import place_of
from trufas.console.rendering import TEMPLATES, plotly_style_ids, static_url
from trufas.db.engine.store import Store
from trufas.flows.sending.dispatch import dispatch_due
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.plots.evidence import curve_plots
from trufas.pipeline.refit import Guess, refit
from trufas.pipeline.settings import SearchSettings
from trufas.servers.jobs import Job
from trufas.settings.load import Settings

WARM_UP = "console warm-up"
_TAGS = ("Alarms", "Corrections", "Stars", "Requests", "Windows", "Outbox", "Follow-up", "Exports", "Service")
_STOP_WAIT_S = 3.0
TEMPLATES.globals["place_of"] = place_of


def create_app(store: Store, settings: Callable[[], Settings]) -> FastAPI:
    """The pages and the API on one store. `settings` gives those in force; `console.*` is read only once."""
    own = settings().console
    sender = _Sender(lambda: dispatch_due(store, settings()))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        threading.Thread(
            target=Job("warming the console").attempt, args=(_warm,), name=WARM_UP, daemon=True
        ).start()
        sender.start()
        yield
        await run_in_threadpool(sender.stop)

    app = FastAPI(
        title="TRUFAS",
        version=version("trufas"),
        summary="Review alarms, command the 32 s windows and request follow-up.",
        openapi_tags=[{"name": name} for name in _TAGS],
        openapi_url=None,
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    app.state.console = Console(store, own, settings, sender.wake)
    records = (alarms, corrections, stars, fields, deliveries, requests, outbox, follow_ups, runs)
    for pages in (week, queue, *records, sign_in, service):
        app.include_router(pages.router)
    # The gate does the checking. This only tells OpenAPI's readers to send a token.
    bearer = Depends(HTTPBearer(auto_error=False, scheme_name="token"))
    for api in (api_alarms, api_corrections, api_stars, api_requests):
        refusals = {"model": Error, "description": "Refused; nothing has changed."}
        app.include_router(api.router, prefix="/api", dependencies=[bearer], responses={"4XX": refusals})
    for kind in EXPECTED:
        app.add_exception_handler(kind, error_response)
    app.add_exception_handler(Exception, _unexpected)
    app.add_middleware(Gate, store=store, settings=own)
    return app


def _unexpected(request: Request, error: Exception) -> Response:
    """This answer is made outside the gate, and the server then logs the error."""
    response = error_response(request, error)
    response.headers.update(SECURITY_HEADERS)
    return response


def _warm() -> None:
    for name in TEMPLATES.list_templates():
        TEMPLATES.get_template(name)
    # The compiled kernels would otherwise delay the first alarm by seconds.
    time = np.arange(0.0, 14.0, 0.006)
    curve = LightCurve(
        time, 1 + 1e-3 * np.random.default_rng(0).standard_normal(time.size) - 0.01 * (time % 3 < 0.1)
    )
    curve_plots(curve, SearchSettings(), refit(curve, SearchSettings(), Guess(3.0))[0])
    static_url("plotly.min.js")
    plotly_style_ids()
    # A full collection would walk all that numba and astropy have loaded, and stall some page for 0.25 s.
    gc.collect()
    gc.freeze()


class _Sender(threading.Thread):
    """Empties the outbox when woken, so that a slow receiver never holds up a page."""

    def __init__(self, send: Callable[[], object]) -> None:
        super().__init__(name="console outbox", daemon=True)
        self._job, self._send = Job("sending from the console"), send
        self._asked = threading.Event()
        self._ending = False

    def wake(self) -> None:
        self._asked.set()

    def run(self) -> None:
        while self._asked.wait() and not self._ending:
            self._asked.clear()
            self._job.attempt(self._send)

    def stop(self) -> None:
        self._ending = True
        self.wake()
        self.join(_STOP_WAIT_S)
