"""Turns the EVs' options into an integer assignment that respects stock and that the utility has verified."""
