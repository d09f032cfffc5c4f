"""The Prefect flows, kept thin. Start at `weekly`."""
