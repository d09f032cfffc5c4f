"""The console as an ASGI application."""

from fastapi import FastAPI

from trufas.db.settings import Settings
from trufas.db.store import Store


def create_app(store: Store, settings: Settings) -> FastAPI:
    """The pages and the API on one store."""
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None)

    @app.get("/healthz")
    def healthz() -> dict[str, str]:
        return {"status": "ok"}

    return app
