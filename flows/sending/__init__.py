"""Carrying messages out of the outbox, with no Prefect: `dispatch`, and one module a kind of destination."""
