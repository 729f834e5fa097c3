"""Bundled scenarios and feeder tables."""
