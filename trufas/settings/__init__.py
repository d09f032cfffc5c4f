"""All that a user can set, one module a table. Every command loads this: no SQLAlchemy, no Prefect."""
