"""How the service is doing, for `trufas status` and for Prometheus. Nothing here writes."""
