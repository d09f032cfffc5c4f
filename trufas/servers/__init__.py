"""The processes that a command starts, and the machine under them: PostgreSQL, Prefect, workers, disk."""
