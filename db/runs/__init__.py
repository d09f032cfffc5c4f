"""A run's life and what it staged, before any of that is an alarm; and when the next run is due."""
