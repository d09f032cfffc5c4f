"""Requests for observations from the ground."""
