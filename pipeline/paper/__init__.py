"""TRUFAS as published."""
