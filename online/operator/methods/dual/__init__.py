"""Reasoning from choices and prices alone: the parts of the `dual` method."""
