"""Alarms and requests in the formats that astronomers exchange."""
