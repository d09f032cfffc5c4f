"""People's decisions, kept apart from a run's findings."""
