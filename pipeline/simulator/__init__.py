"""Seeded BT1-like stars and fields, for the demo, the tests and the benchmarks."""
