"""Seeded BT1-like stars and fields."""
