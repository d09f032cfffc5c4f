"""The model of a star without its transits: bins, noise, systematics and stellar variability."""
