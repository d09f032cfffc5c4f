"""Health, metrics, static files and the API's own description."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST

from trufas.console.context import Context
from trufas.console.rendering import render, static_files
from trufas.db.status.metrics import render_metrics

router = APIRouter(include_in_schema=False)
# Not left to `mimetypes`, whose answers depend on the machine. Browsers refuse a module of the wrong type.
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript"}


@router.api_route("/healthz", methods=["GET", "HEAD"])
def healthz(context: Context) -> dict[str, str]:
    """It says no more than that the database answers, because anyone may ask."""
    with context.store.session() as session:
        session.connection()
    return {"status": "ok"}


@router.get("/metrics")
def metrics(context: Context) -> Response:
    return Response(context.read(render_metrics), media_type=CONTENT_TYPE_LATEST)


@router.get("/static/{name}")
def static_file(name: str, v: str = "") -> Response:
    """One script imports another without its version `v`, and must then get today's."""
    if (path := static_files().get(name)) is None:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=31536000, immutable" if v else "private, no-cache"}
    return FileResponse(path, media_type=_MEDIA_TYPES.get(path.suffix), headers=headers)


@router.get("/openapi.json")
def openapi(request: Request) -> Response:
    return JSONResponse(request.app.openapi())


@router.get("/docs")
def docs(request: Request, context: Context) -> Response:
    """FastAPI's own page of this name loads its scripts from the internet."""
    document = request.app.openapi()
    groups: dict[str, list[tuple[str, str, dict[str, Any]]]] = {tag["name"]: [] for tag in document["tags"]}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            groups[operation["tags"][0]].append((method.upper(), path, operation))
    schemas = document["components"]["schemas"]
    origin = f"{context.settings.url()}/" if context.settings.public_url else str(request.base_url)
    return render(request, "docs.html", groups=groups, schemas=schemas, origin=origin)
