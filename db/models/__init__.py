"""The tables, one module a domain. Importing this package registers all of them with `Base.metadata`."""

from trufas.db.models import alarms, base, deliveries, fields, requests, runs

__all__ = ["alarms", "base", "deliveries", "fields", "requests", "runs"]
