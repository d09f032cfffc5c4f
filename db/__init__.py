"""The store: models, operations and the embedded PostgreSQL."""
