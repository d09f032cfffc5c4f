"""The tables, one module a subject. Importing this package registers all of them with `Base.metadata`."""

# ruff: noqa: F401
from trufas.db.models import (
    accounts,
    alarms,
    corrections,
    deliveries,
    fields,
    follow_ups,
    outbox,
    requests,
    reviews,
    runs,
)
