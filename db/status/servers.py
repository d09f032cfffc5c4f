"""Whether the servers that runs depend on answer, beside the store's own findings."""

import os
import socket
from collections.abc import Iterator
from urllib.parse import urlsplit

from trufas.db.engine.schema import SchemaError
from trufas.db.engine.store import StoreError, open_store
from trufas.db.status.finding import Finding, Level
from trufas.db.status.findings import check_disk, diagnose
from trufas.servers.disk import DiskFull
from trufas.servers.shared import ServerError
from trufas.settings.load import Settings

_TIMEOUT_S = 5


def all_findings(settings: Settings, field: str | None = None) -> list[Finding]:
    """Every finding, the gravest first. A store that cannot be reached is one of them."""
    findings = [*server_findings(settings), *_store(settings, field)]
    return sorted(findings, key=lambda each: list(Level).index(each.level))


def server_findings(settings: Settings) -> list[Finding]:
    """Those on an outside Prefect server and on Dask, where they are in use."""
    return [*_prefect(), *_dask(settings.run.dask)]


def _store(settings: Settings, field: str | None) -> list[Finding]:
    try:
        with open_store(settings) as store, store.session() as session:
            findings = diagnose(session, settings, field)
    except (StoreError, ServerError, SchemaError, DiskFull, OSError) as error:
        disk = list(check_disk(settings))
        if isinstance(error, SchemaError):
            fix = "Upgrade TRUFAS."
        elif settings.database_url:
            fix = "Start PostgreSQL, or correct TRUFAS_DATABASE_URL."
        elif any(each.level is Level.ERROR for each in disk):
            fix = "It starts again once the disk has room. Nothing that was stored is lost."
        else:
            log = settings.home / "postgres" / "server.log"
            fix = f"See {log}. If the data is lost, `trufas restore` a backup."
        problem = f"The store cannot be opened: {error}" if isinstance(error, OSError) else str(error)
        return [*disk, Finding(Level.ERROR, None, "database", problem, fix)]
    place = "The outside PostgreSQL" if settings.database_url else f"The store in {settings.home}"
    findings.insert(0, Finding(Level.OK, None, "database", f"{place} answers."))
    if not any(each.field for each in findings):
        fix = f"Put deliveries in {settings.home / 'inbox'}/FIELD, and start `trufas serve`."
        findings.append(Finding(Level.OK, None, "no_field", "It holds no field yet.", fix))
    return findings


def _prefect() -> Iterator[Finding]:
    if not (url := os.environ.get("PREFECT_API_URL")):
        return
    import httpx

    try:
        httpx.get(f"{url.rstrip('/')}/health", timeout=_TIMEOUT_S).raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's own text repeats the URL, which may hold a password.
        problem = f"The Prefect server of PREFECT_API_URL does not answer ({type(error).__name__})."
        yield Finding(
            Level.ERROR, None, "prefect", problem, "Start it, or unset that to use the embedded one."
        )
    else:
        yield Finding(Level.OK, None, "prefect", "The outside Prefect server answers.")


def _dask(address: str | None) -> Iterator[Finding]:
    if address is None or address == "local":
        return
    try:
        place = urlsplit(address if "://" in address else f"tcp://{address}")
        socket.create_connection((place.hostname, place.port or 0), _TIMEOUT_S).close()
    except (OSError, ValueError) as error:
        problem = f"The Dask scheduler at {address} does not answer ({error})."
        yield Finding(
            Level.ERROR, None, "dask", problem, "Start it, or unset run.dask to search on this machine."
        )
    else:
        yield Finding(Level.OK, None, "dask", f"The Dask scheduler at {address} answers.")
