"""Scenario files: their keys, how they are read, and the inputs that they name."""
