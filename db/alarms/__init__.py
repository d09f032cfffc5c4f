"""Alarms as the runs found them. What people decide about them is in `review`."""
