"""A run's folder: the event log, and the tables made from it."""
