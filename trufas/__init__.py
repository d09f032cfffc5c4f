"""TRUFAS: a weekly transit-alarm service for photometric surveys."""
