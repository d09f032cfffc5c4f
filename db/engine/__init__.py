"""PostgreSQL itself: connections, locks, bulk copies, the version of the schema, and backups."""
