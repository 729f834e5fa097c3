"""Convex optimisation, which the utility and the operator each use on their own data."""
