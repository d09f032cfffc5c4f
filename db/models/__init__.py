"""The tables, one module a domain. Importing this package registers all of them with `Base.metadata`."""

from trufas.db.models import (
    accounts,
    alarms,
    base,
    deliveries,
    fields,
    follow_ups,
    outbox,
    requests,
    reviews,
    runs,
)

__all__ = [
    "accounts",
    "alarms",
    "base",
    "deliveries",
    "fields",
    "follow_ups",
    "outbox",
    "requests",
    "reviews",
    "runs",
]
