"""The default preset: TRUFAS plus what flight data needs."""
