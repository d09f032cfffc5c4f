"""The `paper` preset: TRUFAS as published, one module a section. Its results never change."""
